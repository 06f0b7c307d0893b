//! The same hyper service on each runtime.

use std::convert::Infallible;
use std::io::Result;
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use drowse::Deadline;
use drowse::hyper::Socket;
use drowse::io::Async;
use hyper::rt::{self, Executor as _};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use crate::suite::reactors::Running;

pub const DEADLINE: Duration = Duration::from_millis(50);
pub const BODY: &str = "hello\n";

/// Serves for as long as the runtime runs. Returns where.
pub fn serve_on(running: &Running) -> SocketAddr {
    let listener = Async::<TcpListener>::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    let address = listener.get_ref().local_addr().unwrap();
    match running {
        Running::Drowse(executor) => {
            let timing = Deadline::within(DEADLINE).learned_budget();
            let spawner = drowse::hyper::Executor::new(executor.default_stream(), timing);
            spawner.execute(on_drowse(listener, spawner.clone()));
        }
        Running::Tokio(tokio) => tokio.spawn(on_tokio(listener.into_inner())),
    }
    address
}

async fn serve(socket: impl rt::Read + rt::Write + Unpin) {
    let greet = |_| async { Ok::<_, Infallible>(hyper::Response::new(BODY.to_owned())) };
    _ = (http1::Builder::new().serve_connection(socket, service_fn(greet))).await;
}

async fn on_drowse(listener: Async<TcpListener>, spawner: drowse::hyper::Executor) -> Result<()> {
    loop {
        let (socket, _) = listener.accept().await?;
        spawner.execute(serve(Socket::new(socket)));
    }
}

async fn on_tokio(listener: TcpListener) -> Result<()> {
    let listener = tokio::net::TcpListener::from_std(listener)?;
    loop {
        tokio::spawn(serve(TokioSocket(listener.accept().await?.0)));
    }
}

/// Like drowse's socket for hyper, copy and all.
struct TokioSocket(tokio::net::TcpStream);

impl rt::Read for TokioSocket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        mut cursor: rt::ReadBufCursor<'_>,
    ) -> Poll<Result<()>> {
        let mut buffer = [0; 8 << 10];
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
