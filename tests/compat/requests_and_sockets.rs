//! `job::within`, TCP, the module `hyper` and the other small additions for async code, which came
//! after the third release. The rule of `main.rs` holds here too.

use std::fmt::{Debug, Display};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use drowse::time::{Interval, Sleep};
use drowse::{Executor, Report, Stream};

fn functions() {
    let _: fn(&mut Sleep, Instant) = Sleep::reset;
    let _: fn(&mut Interval, &mut Context<'_>) -> Poll<Instant> = Interval::poll_tick;
    let _: fn(&Executor) -> Stream = Executor::default_stream;
    let _: fn(&Report, &mut std::fmt::Formatter<'_>) -> std::fmt::Result = Display::fmt;
}

fn any_request<F: IntoFuture>(request: F) -> impl Future<Output = F::Output> {
    drowse::job::within::<F>(Duration::ZERO, request)
}

fn request_to_spawn<F: Future + Send + 'static>(request: F) -> impl Future + Send + 'static {
    drowse::job::within(Duration::ZERO, request)
}

#[cfg(unix)]
mod tcp {
    use std::io::Result;
    use std::net::{SocketAddr, TcpListener, TcpStream};

    use drowse::io::Async;

    fn bind(address: impl Into<SocketAddr>) -> Result<Async<TcpListener>> {
        Async::<TcpListener>::bind(address)
    }

    fn accept(
        listener: &Async<TcpListener>,
    ) -> impl Future<Output = Result<(Async<TcpStream>, SocketAddr)>> + Send {
        listener.accept()
    }

    fn connect(
        address: impl Into<SocketAddr> + Send,
    ) -> impl Future<Output = Result<Async<TcpStream>>> + Send {
        Async::<TcpStream>::connect(address)
    }
}

#[cfg(feature = "hyper")]
mod with_hyper {
    use drowse::hyper::{Executor, Socket, Timer};
    use drowse::{Stream, Timing};
    use futures::io::{AsyncRead, AsyncWrite};
    use hyper::rt;

    use super::Debug;

    fn functions<T>() {
        let _: fn(Stream, Timing) -> Executor = Executor::new;
        let _: fn() -> Timer = Timer::new;
        let _: fn(T) -> Socket<T> = Socket::new;
        let _: fn(&Socket<T>) -> &T = Socket::get_ref;
        let _: fn(Socket<T>) -> T = Socket::into_inner;
    }

    fn debug<T: Debug>(socket: Socket<T>) -> impl Debug {
        socket
    }

    fn traits<F, R, W>()
    where
        F: Future<Output: Send + 'static> + Send + 'static,
        R: AsyncRead + Unpin,
        W: AsyncWrite + Unpin,
    {
        fn spawns<F, E: rt::Executor<F> + Clone + Debug + Send + Sync + 'static>() {}
        fn times<T: rt::Timer + Copy + Debug + Default + Send + Sync + 'static>() {}
        fn sleeps<S: rt::Sleep>() {}
        fn reads<S: rt::Read + Unpin>() {}
        fn writes<S: rt::Write + Unpin>() {}
        spawns::<F, Executor>();
        times::<Timer>();
        sleeps::<drowse::Sleep>();
        reads::<Socket<R>>();
        writes::<Socket<W>>();
    }
}
