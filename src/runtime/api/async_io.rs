//! The public type of a descriptor that futures can wait for. `source.rs` does the waiting.

use std::future::poll_fn;
use std::os::fd::{AsFd, BorrowedFd};
use std::{fmt, io};

use super::source::{Operation, Source};
use crate::engine::Direction;
use crate::platform::set_nonblocking;

/// A socket, pipe, serial port or other descriptor that futures can wait for.
///
/// Make it on any thread. It joins the executor that polls it, and can be moved to another. Any number
/// of futures can wait for it at once, if they share it in an `Arc`.
///
/// If a future's deadline is 50 ms, it is polled within 50 ms of the data's arrival, so the system's
/// buffer must hold that much traffic. With the feature `futures-io`, an `Async` is `AsyncRead` and
/// `AsyncWrite`.
///
/// ```
/// use std::io::{Read, Write};
/// use std::os::unix::net::UnixStream;
/// use std::time::Duration;
/// use drowse::{Deadline, Executor, io::Async};
///
/// let executor = Executor::new()?;
/// let (ours, mut theirs) = UnixStream::pair()?;
/// let socket = Async::new(ours)?;
/// let timing = Deadline::within(Duration::from_millis(50)).learned_budget();
/// let length = executor.spawn_future(timing, async move {
///     let mut buffer = [0; 16];
///     socket.read_with(|mut stream| stream.read(&mut buffer)).await
/// })?;
/// theirs.write_all(b"hello")?;
/// assert_eq!(length.join()??, 5);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
/// Beside its own errors, an operation that must wait fails if it is polled outside a future from
/// [`spawn_future`](crate::Stream::spawn_future), or if the system will not watch the descriptor. Give
/// each descriptor to only one `Async`.
pub struct Async<T> {
    /// This field comes first, so that it is dropped while the descriptor is open.
    source: Source,
    inner: T,
}

impl<T: AsFd> Async<T> {
    /// Takes `inner`, and makes its descriptor non-blocking, for its duplicates too.
    ///
    /// # Errors
    /// If the system refuses that.
    pub fn new(inner: T) -> io::Result<Self> {
        set_nonblocking(inner.as_fd())?;
        let source = Source::new(inner.as_fd());
        Ok(Self { source, inner })
    }
}

impl<T> Async<T> {
    /// The value that was given to [`new`](Self::new).
    pub fn get_ref(&self) -> &T {
        &self.inner
    }

    /// Gives that value back. Its descriptor is no longer watched, but stays non-blocking.
    pub fn into_inner(self) -> T {
        self.inner
    }

    /// Calls `read` until it gives anything but `WouldBlock` or `Interrupted`, and waits in between for
    /// the descriptor to be readable. This also serves for `accept` and `recv_from`.
    ///
    /// Dropping the future loses no data. Once a poll has completed 128 operations, or has gone on
    /// completing them for a millisecond, the next operation makes the future yield. So a flood cannot
    /// keep a poll from ending.
    ///
    /// # Errors
    /// Those of `read`, and [those of waiting](Self#errors).
    pub async fn read_with<R>(&self, mut read: impl FnMut(&T) -> io::Result<R>) -> io::Result<R> {
        self.perform(Direction::Read, || read(&self.inner)).await
    }

    /// Like [`read_with`](Self::read_with), for writing. It also tells the executor to listen for an
    /// answer, which a write through [`get_ref`](Self::get_ref) does not.
    ///
    /// # Errors
    /// Those of `write`, and [those of waiting](Self#errors).
    pub async fn write_with<R>(&self, mut write: impl FnMut(&T) -> io::Result<R>) -> io::Result<R> {
        self.perform(Direction::Write, || write(&self.inner)).await
    }

    /// Waits until a read would not block: there is data, an end or an error.
    ///
    /// # Errors
    /// [Those of waiting](Self#errors).
    pub async fn readable(&self) -> io::Result<()> {
        self.ready(Direction::Read).await
    }

    /// Waits until a write would not block, as when a connection has been made or has failed.
    ///
    /// # Errors
    /// [Those of waiting](Self#errors).
    pub async fn writable(&self) -> io::Result<()> {
        self.ready(Direction::Write).await
    }

    async fn ready(&self, direction: Direction) -> io::Result<()> {
        let check = || self.source.check_ready(direction);
        self.perform(direction, check).await
    }

    async fn perform<R>(
        &self,
        direction: Direction,
        mut transfer: impl FnMut() -> io::Result<R>,
    ) -> io::Result<R> {
        let mut operation = Operation::new(&self.source, direction);
        poll_fn(|context| operation.poll(context, &mut transfer)).await
    }
}

impl<T: AsFd> AsFd for Async<T> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.inner.as_fd()
    }
}

/// Nothing of `T` is ever pinned.
impl<T> Unpin for Async<T> {}

impl<T: fmt::Debug> fmt::Debug for Async<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Async").field(&self.inner).finish()
    }
}

#[cfg(feature = "futures-io")]
mod traits {
    use std::io::{IoSlice, IoSliceMut, Read, Result, Write};
    use std::os::fd::AsFd;
    use std::pin::Pin;
    use std::task::{Context, Poll, ready};

    use futures_io::{AsyncRead, AsyncWrite};

    use super::Async;
    use crate::platform::shut_down_writing;

    /// Implements both traits for `$target`. `$inner` is its reader and writer, whose type is `$access`.
    macro_rules! implement {
        ($target:ty, $access:ty, |$this:ident| $inner:expr) => {
            impl<'a, T> AsyncRead for $target
            where
                $access: Read,
            {
                fn poll_read(
                    self: Pin<&mut Self>,
                    context: &mut Context<'_>,
                    buffer: &mut [u8],
                ) -> Poll<Result<usize>> {
                    let $this = self.get_mut();
                    $this.source.poll_read(context, || $inner.read(buffer))
                }

                fn poll_read_vectored(
                    self: Pin<&mut Self>,
                    context: &mut Context<'_>,
                    buffers: &mut [IoSliceMut<'_>],
                ) -> Poll<Result<usize>> {
                    let $this = self.get_mut();
                    $this
                        .source
                        .poll_read(context, || $inner.read_vectored(buffers))
                }
            }

            /// Closing flushes, and shuts a socket down for writing.
            impl<'a, T: AsFd> AsyncWrite for $target
            where
                $access: Write,
            {
                fn poll_write(
                    self: Pin<&mut Self>,
                    context: &mut Context<'_>,
                    buffer: &[u8],
                ) -> Poll<Result<usize>> {
                    let $this = self.get_mut();
                    $this.source.poll_write(context, || $inner.write(buffer))
                }

                fn poll_write_vectored(
                    self: Pin<&mut Self>,
                    context: &mut Context<'_>,
                    buffers: &[IoSlice<'_>],
                ) -> Poll<Result<usize>> {
                    let $this = self.get_mut();
                    let write = || $inner.write_vectored(buffers);
                    $this.source.poll_write(context, write)
                }

                fn poll_flush(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<()>> {
                    let $this = self.get_mut();
                    $this.source.poll_flush(context, || $inner.flush())
                }

                fn poll_close(
                    mut self: Pin<&mut Self>,
                    context: &mut Context<'_>,
                ) -> Poll<Result<()>> {
                    ready!(self.as_mut().poll_flush(context))?;
                    Poll::Ready(shut_down_writing(self.inner.as_fd()))
                }
            }
        };
    }

    implement!(Async<T>, T, |this| this.inner);
    implement!(&'a Async<T>, &'a T, |this| (&this.inner));
}
