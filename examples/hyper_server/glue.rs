//! All that hyper needs of a runtime: a way to spawn, a timer, and a socket.

use std::io::Result;
use std::net::TcpStream;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use drowse::io::Async;
use drowse::{Stream, Timing};
use futures::io::{AsyncRead, AsyncWrite};
use hyper::rt;

#[derive(Clone)]
pub struct Spawner(pub Stream, pub Timing);

impl<F: Future<Output: Send> + Send + 'static> rt::Executor<F> for Spawner {
    fn execute(&self, future: F) {
        if let Err(refused) = self.0.spawn_future(self.1, future) {
            eprintln!("a connection is dropped: {refused}");
        }
    }
}

pub struct Timer;

impl rt::Timer for Timer {
    fn sleep(&self, duration: Duration) -> Pin<Box<dyn rt::Sleep>> {
        Box::pin(Sleep(drowse::time::sleep(duration)))
    }

    fn sleep_until(&self, end: Instant) -> Pin<Box<dyn rt::Sleep>> {
        Box::pin(Sleep(drowse::time::sleep_until(end)))
    }
}

struct Sleep(drowse::time::Sleep);

impl rt::Sleep for Sleep {}

impl Future for Sleep {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        Pin::new(&mut self.0).poll(cx)
    }
}

pub struct Socket(pub Async<TcpStream>);

impl rt::Read for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        mut cursor: rt::ReadBufCursor<'_>,
    ) -> Poll<Result<()>> {
        let mut buffer = [0; 4096];
        let room = buffer.len().min(cursor.remaining());
        let length = ready!(Pin::new(&mut self.0).poll_read(cx, &mut buffer[..room]))?;
        cursor.put_slice(&buffer[..length]);
        Poll::Ready(Ok(()))
    }
}

impl rt::Write for Socket {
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
        Pin::new(&mut self.0).poll_close(cx)
    }
}
