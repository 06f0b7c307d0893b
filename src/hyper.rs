//! What [hyper](https://hyper.rs) needs of a runtime: an executor, a timer and a socket. Only with the
//! feature `hyper`. The `hyper_server` example is a whole server.
//!
//! ```
//! # #[cfg(unix)] {
//! use std::convert::Infallible;
//! use std::net::TcpListener;
//!
//! use drowse::hyper::{Executor, Socket, Timer};
//! use drowse::io::Async;
//! use hyper::rt::Executor as _;
//! use hyper::server::conn::http1;
//!
//! async fn serve(listener: Async<TcpListener>, connections: Executor) -> std::io::Result<()> {
//!     let mut http = http1::Builder::new();
//!     http.timer(Timer::new());
//!     loop {
//!         let (socket, _) = listener.accept().await?;
//!         let greet = hyper::service::service_fn(|_| async {
//!             Ok::<_, Infallible>(hyper::Response::new(String::from("hello")))
//!         });
//!         connections.execute(http.serve_connection(Socket::new(socket), greet));
//!     }
//! }
//! # }
//! ```

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use ::hyper::rt;
use futures_io::{AsyncRead, AsyncWrite};

use crate::runtime::{Sleep, Stream, Timing, sleep, sleep_until};

/// The most that one read takes, which is hyper's own first buffer. Its buffer may be uninitialized, so
/// a read goes through one on the stack.
const READ_SIZE: usize = 8 << 10;

/// Spawns hyper's futures on a stream, all with one timing.
///
/// hyper cannot be told of a refusal. So a future that is refused is dropped, which closes its
/// connection or resets its request. That happens during a shutdown, when
/// [too many](crate::Builder::max_queued) jobs are waiting, and always if `timing` is one that
/// [`spawn_future`](Stream::spawn_future) rejects.
#[derive(Clone, Debug)]
pub struct Executor {
    stream: Stream,
    timing: Timing,
}

impl Executor {
    /// Each poll of the futures that it spawns is a job of `stream`, with this `timing`.
    pub fn new(stream: Stream, timing: Timing) -> Self {
        Self { stream, timing }
    }
}

impl<F> rt::Executor<F> for Executor
where
    F: Future + Send + 'static,
    F::Output: Send + 'static,
{
    fn execute(&self, future: F) {
        drop(self.stream.spawn_future(self.timing, future));
    }
}

/// Gives hyper the sleeps of [`time`](crate::time), for its timeouts.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Timer;

impl Timer {
    /// A timer for any executor.
    pub fn new() -> Self {
        Self
    }
}

impl rt::Timer for Timer {
    fn sleep(&self, duration: Duration) -> Pin<Box<dyn rt::Sleep>> {
        Box::pin(sleep(duration))
    }

    fn sleep_until(&self, end: Instant) -> Pin<Box<dyn rt::Sleep>> {
        Box::pin(sleep_until(end))
    }

    fn reset(&self, sleep: &mut Pin<Box<dyn rt::Sleep>>, end: Instant) {
        match sleep.as_mut().downcast_mut_pin::<Sleep>() {
            Some(ours) => ours.get_mut().reset(end),
            None => *sleep = self.sleep_until(end),
        }
    }
}

impl rt::Sleep for Sleep {}

/// Lets hyper use an `io::Async`, or anything else that is `AsyncRead` and `AsyncWrite`, such as a TLS
/// stream around one.
#[derive(Debug)]
pub struct Socket<T>(T);

impl<T> Socket<T> {
    /// Wraps `inner`.
    pub fn new(inner: T) -> Self {
        Self(inner)
    }

    /// What it was made from.
    pub fn get_ref(&self) -> &T {
        &self.0
    }

    /// Gives that back, as after an upgrade to another protocol.
    pub fn into_inner(self) -> T {
        self.0
    }
}

impl<T: AsyncRead + Unpin> rt::Read for Socket<T> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        mut cursor: rt::ReadBufCursor<'_>,
    ) -> Poll<io::Result<()>> {
        let mut buffer = [0; READ_SIZE];
        let buffer = &mut buffer[..READ_SIZE.min(cursor.remaining())];
        let length = ready!(Pin::new(&mut self.0).poll_read(context, buffer))?;
        cursor.put_slice(&buffer[..length]);
        Poll::Ready(Ok(()))
    }
}

impl<T: AsyncWrite + Unpin> rt::Write for Socket<T> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_close(context)
    }
}
