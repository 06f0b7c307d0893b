//! Trying an operation on a descriptor, and waiting with whichever executor polls it.
//!
//! An operation is always tried before it waits, so a result that is ready wins. A waiter is withdrawn only
//! when its own operation completes or is dropped, so no operation can make another miss its wake.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, RawFd};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::task::{Context, Poll, ready};
use std::time::Instant;

use super::registrations::Registrations;
use crate::engine::{Direction, Entered, Volume};
use crate::platform::{DescriptorKind, check_readable, check_writable, unread_bytes};
use crate::runtime::job::{FutureState, YieldPoint, count_completion};
use crate::runtime::threads::{
    BlockedOperation, OperationId, cancel_wait, current_executor, note_write, wait_for_event,
};

/// The state behind one `Async`. It must be dropped while its descriptor is open.
pub(super) struct Source {
    raw: RawFd,
    kind: DescriptorKind,
    /// Whether a read must wait for readiness first. A FIFO that has had no writer yet, or a terminal with no
    /// input, can read as an end of file.
    may_give_false_eof: AtomicBool,
    registrations: Registrations,
    /// What has been transferred since an operation last blocked. These counts only guide the choice
    /// of when to listen, so it does no harm if racing operations miscount.
    bytes_read: AtomicU64,
    bytes_written: AtomicU64,
    /// The calls of `AsyncRead` and `AsyncWrite` yield here, since they have no future of their own.
    #[cfg(feature = "futures-io")]
    read_yield: YieldPoint,
    #[cfg(feature = "futures-io")]
    write_yield: YieldPoint,
}

impl Source {
    pub fn new(descriptor: BorrowedFd<'_>) -> Self {
        let kind = DescriptorKind::of(descriptor);
        let may_give_false_eof = matches!(kind, DescriptorKind::Terminal | DescriptorKind::Other);
        Self {
            raw: descriptor.as_raw_fd(),
            kind,
            may_give_false_eof: AtomicBool::new(may_give_false_eof),
            registrations: Registrations::default(),
            bytes_read: AtomicU64::new(0),
            bytes_written: AtomicU64::new(0),
            #[cfg(feature = "futures-io")]
            read_yield: YieldPoint::default(),
            #[cfg(feature = "futures-io")]
            write_yield: YieldPoint::default(),
        }
    }

    /// Fails with `WouldBlock` if an operation in this direction would.
    pub fn check_ready(&self, direction: Direction) -> io::Result<()> {
        match direction {
            Direction::Read => check_readable(self.raw),
            Direction::Write => check_writable(self.raw),
        }
    }

    /// Tries a transfer whose result does not tell its size. It counts as one message, but a first read from
    /// a byte stream counts as all the bytes that are waiting.
    fn try_unsized<R>(
        &self,
        direction: Direction,
        transfer: impl FnOnce() -> io::Result<R>,
    ) -> io::Result<R> {
        let mut bytes = Volume::MESSAGE.bytes;
        if direction == Direction::Read {
            self.rule_out_false_eof()?;
            if self.kind != DescriptorKind::MessageSocket && self.bytes_read.load(Relaxed) == 0 {
                bytes = bytes.max(unread_bytes(self.raw));
            }
        }
        let result = transfer()?;
        self.count(direction, bytes);
        Ok(result)
    }

    fn rule_out_false_eof(&self) -> io::Result<()> {
        if self.may_give_false_eof.load(Relaxed) {
            check_readable(self.raw)?;
            // A FIFO that has been readable has had a writer, so its next end is a true one.
            let is_terminal = self.kind == DescriptorKind::Terminal;
            self.may_give_false_eof.store(is_terminal, Relaxed);
        }
        Ok(())
    }

    fn bytes(&self, direction: Direction) -> &AtomicU64 {
        match direction {
            Direction::Read => &self.bytes_read,
            Direction::Write => &self.bytes_written,
        }
    }

    fn count(&self, direction: Direction, bytes: u64) {
        let total = self.bytes(direction);
        total.store(total.load(Relaxed).saturating_add(bytes), Relaxed);
    }

    /// Repeats `attempt` until it completes or waits. `operation` is asked for an id only if it waits.
    /// The result comes with the time of the last attempt.
    fn poll_attempts<R>(
        &self,
        direction: Direction,
        mut operation: impl FnMut() -> Option<OperationId>,
        context: &Context<'_>,
        mut attempt: impl FnMut() -> io::Result<R>,
    ) -> Poll<io::Result<(R, Instant)>> {
        loop {
            let tried_at = Instant::now();
            match attempt() {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    if self.wait(direction, operation(), tried_at, context)? == Entered::Waiting {
                        return Poll::Pending;
                    }
                }
                result => return Poll::Ready(result.map(|value| (value, tried_at))),
            }
        }
    }

    /// Like `poll_attempts`, for a read or a write. It counts against the poll's quota, and after a write the
    /// executor listens for an answer.
    fn poll_transfer<R>(
        &self,
        direction: Direction,
        yield_point: &YieldPoint,
        operation: impl FnMut() -> Option<OperationId>,
        context: &Context<'_>,
        attempt: impl FnMut() -> io::Result<R>,
    ) -> Poll<io::Result<R>> {
        ready!(yield_point.poll_proceed(context));
        match ready!(self.poll_attempts(direction, operation, context, attempt)) {
            Ok((value, tried_at)) => {
                count_completion(tried_at);
                if direction == Direction::Write {
                    self.expect_answer(tried_at);
                }
                Poll::Ready(Ok(value))
            }
            Err(error) => {
                count_completion(Instant::now());
                Poll::Ready(Err(error))
            }
        }
    }

    fn wait(
        &self,
        direction: Direction,
        operation: Option<OperationId>,
        tried_at: Instant,
        context: &Context<'_>,
    ) -> io::Result<Entered> {
        let (Some(future_state), Some((shared, _))) = (FutureState::current(), current_executor())
        else {
            return Err(io::Error::other(
                "drowse::io::Async can wait only in a future from `spawn_future`",
            ));
        };
        let key = self
            .registrations
            .key_for(&shared, self.raw)
            .map_err(explain)?;
        let bytes = self.bytes(direction).swap(0, Relaxed);
        let blocked = BlockedOperation {
            direction,
            operation,
            tried_at,
            volume: Volume { bytes },
        };
        wait_for_event(&shared, key, &blocked, future_state, context.waker()).map_err(explain)
    }

    /// Tells the executor of a write, so that it listens for the peer's answer.
    fn expect_answer(&self, written_at: Instant) {
        // If the descriptor cannot be watched, its first wait says why.
        if let (Some(future_state), Some((shared, _))) =
            (FutureState::current(), current_executor())
            && let Ok(key) = self.registrations.key_for(&shared, self.raw)
        {
            note_write(&shared, key, &future_state, written_at);
        }
    }
}

#[cfg(feature = "futures-io")]
impl Source {
    /// Does one call of `AsyncRead`.
    pub fn poll_read(
        &self,
        context: &Context<'_>,
        mut read: impl FnMut() -> io::Result<usize>,
    ) -> Poll<io::Result<usize>> {
        let attempt = || {
            self.rule_out_false_eof()?;
            let length = read()?;
            self.count(Direction::Read, length as u64);
            Ok(length)
        };
        self.poll_transfer(Direction::Read, &self.read_yield, || None, context, attempt)
    }

    /// Does one call of `AsyncWrite`.
    pub fn poll_write(
        &self,
        context: &Context<'_>,
        mut write: impl FnMut() -> io::Result<usize>,
    ) -> Poll<io::Result<usize>> {
        let attempt = || {
            let length = write()?;
            self.count(Direction::Write, length as u64);
            Ok(length)
        };
        self.poll_transfer(
            Direction::Write,
            &self.write_yield,
            || None,
            context,
            attempt,
        )
    }

    /// Most flushes send nothing, so a flush uses no quota and expects no answer.
    pub fn poll_flush(
        &self,
        context: &Context<'_>,
        flush: impl FnMut() -> io::Result<()>,
    ) -> Poll<io::Result<()>> {
        let outcome = ready!(self.poll_attempts(Direction::Write, || None, context, flush));
        Poll::Ready(outcome.map(|((), _)| ()))
    }
}

/// One operation, from its first attempt until it is dropped, which withdraws its waiters.
pub(super) struct Operation<'a> {
    source: &'a Source,
    direction: Direction,
    yield_point: YieldPoint,
    /// The operation gets an id when it first waits.
    id: Option<OperationId>,
}

impl<'a> Operation<'a> {
    pub fn new(source: &'a Source, direction: Direction) -> Self {
        Self {
            source,
            direction,
            yield_point: YieldPoint::default(),
            id: None,
        }
    }

    pub fn poll<R>(
        &mut self,
        context: &Context<'_>,
        mut transfer: impl FnMut() -> io::Result<R>,
    ) -> Poll<io::Result<R>> {
        let source = self.source;
        let direction = self.direction;
        let id = || Some(*self.id.get_or_insert_with(OperationId::next));
        let attempt = || source.try_unsized(direction, &mut transfer);
        source.poll_transfer(direction, &self.yield_point, id, context, attempt)
    }
}

impl Drop for Operation<'_> {
    fn drop(&mut self) {
        if let Some(id) = self.id {
            let registrations = &self.source.registrations;
            registrations.for_each(|shared, key| cancel_wait(shared, key, self.direction, id));
        }
    }
}

/// Turns the system's refusal to watch a descriptor into an error that says what to do.
fn explain(error: io::Error) -> io::Error {
    let advice = match error.kind() {
        io::ErrorKind::AlreadyExists => "; another `Async` has it, so share that one in an `Arc`",
        io::ErrorKind::InvalidInput => {
            "; Linux watches at most 500 duplicates of a descriptor, so share one `Async` in an `Arc`"
        }
        _ => "",
    };
    let text = format!("the descriptor cannot be watched: {error}{advice}");
    match error.kind() {
        // A failed thread start gives `WouldBlock`, which a caller would take to mean "try again".
        io::ErrorKind::WouldBlock => io::Error::other(text),
        kind => io::Error::new(kind, text),
    }
}
