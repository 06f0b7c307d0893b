//! The same hyper service on each runtime.

use std::convert::Infallible;
use std::io::{self, Result};
use std::net::{SocketAddr, TcpListener};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::thread;
use std::time::Duration;

use drowse::io::Async;
use drowse::{Deadline, Executor};
use hyper::rt::{self, Executor as _};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::glue::{Socket, Spawner};

pub const DEADLINE: Duration = Duration::from_millis(50);
pub const BODY: &str = "hello\n";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Server {
    Drowse,
    /// To be run on a thread without privilege.
    DrowseUnprivileged,
    Tokio,
    /// It sleeps for four fifths of the deadline whenever it has nothing to do.
    TokioNapping,
}

impl Server {
    pub fn name(self) -> &'static str {
        match self {
            Self::Drowse => "drowse",
            Self::DrowseUnprivileged => "drowse, unprivileged",
            Self::Tokio => "tokio, current_thread",
            Self::TokioNapping => "tokio, with a nap",
        }
    }

    /// Serves on other threads while `measure` runs.
    pub fn around<R>(self, measure: impl FnOnce(SocketAddr) -> R) -> R {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        if matches!(self, Self::Drowse | Self::DrowseUnprivileged) {
            let _executor = on_drowse(listener);
            return measure(address);
        }
        let mut builder = tokio::runtime::Builder::new_current_thread();
        if self == Self::TokioNapping {
            builder.on_thread_park(|| thread::sleep(DEADLINE * 4 / 5));
        }
        let runtime = builder.enable_io().build().unwrap();
        runtime.spawn(on_tokio(listener));
        let (stop, stopped) = tokio::sync::oneshot::channel::<()>();
        let server = thread::spawn(move || _ = runtime.block_on(stopped));
        let result = measure(address);
        drop(stop);
        server.join().unwrap();
        result
    }
}

async fn serve(socket: impl rt::Read + rt::Write + Unpin) {
    let greet = |_| async { Ok::<_, Infallible>(hyper::Response::new(BODY.to_owned())) };
    _ = (http1::Builder::new().serve_connection(socket, service_fn(greet))).await;
}

fn on_drowse(listener: TcpListener) -> Executor {
    let (executor, listener) = (Executor::new().unwrap(), Async::new(listener).unwrap());
    let timing = Deadline::within(DEADLINE).learned_budget();
    let spawner = Spawner(executor.stream("default").unwrap(), timing);
    let accept = async move {
        while let Ok((socket, _)) = listener.read_with(TcpListener::accept).await {
            spawner.execute(serve(Socket(Async::new(socket).unwrap())));
        }
    };
    executor.spawn_future(timing, accept).unwrap();
    executor
}

async fn on_tokio(listener: TcpListener) -> io::Result<()> {
    listener.set_nonblocking(true)?;
    let listener = tokio::net::TcpListener::from_std(listener)?;
    loop {
        tokio::spawn(serve(TokioSocket(listener.accept().await?.0)));
    }
}

/// Like the glue's socket, copy and all.
struct TokioSocket(tokio::net::TcpStream);

impl rt::Read for TokioSocket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        mut cursor: rt::ReadBufCursor<'_>,
    ) -> Poll<Result<()>> {
        let mut buffer = [0; 4096];
        let room = buffer.len().min(cursor.remaining());
        let mut buffer = ReadBuf::new(&mut buffer[..room]);
        ready!(Pin::new(&mut self.0).poll_read(cx, &mut buffer))?;
        cursor.put_slice(buffer.filled());
        Poll::Ready(Ok(()))
    }
}

impl rt::Write for TokioSocket {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<Result<usize>> {
        Pin::new(&mut self.0).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<()>> {
        Pin::new(&mut self.0).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(cx)
    }
}
