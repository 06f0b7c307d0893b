//! Trying an operation on a descriptor, and waiting with whichever executor polls it.

use std::io;
use std::os::fd::RawFd;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, ready};
use std::time::Instant;

use crate::platform::{Direction, Lock, unread_bytes};
use crate::runtime::job::{Waits, YieldPoint, count_completion};
use crate::runtime::threads::{
    Blocked, Descriptor, Shared, cancel_wait, current_executor, note_prompt, stop_watching,
    wait_for_event,
};

/// Half of a pipe, or of a new connection's window. With so much unread, its writer may be waiting.
const FULL_BUFFER: usize = 32 << 10;

/// Numbers descriptors and operations alike.
static NEXT_NUMBER: AtomicUsize = AtomicUsize::new(0);

/// It must be dropped while its descriptor is open.
pub(super) struct Source {
    descriptor: Descriptor,
    /// Those that know of it.
    executors: Lock<Vec<Weak<Shared>>>,
    /// For the polls of `AsyncRead` and `AsyncWrite`, which have no future to keep them in.
    #[cfg(feature = "futures-io")]
    standing: crate::platform::BothWays<Operation>,
}

struct Operation {
    number: usize,
    direction: Direction,
    /// Whether an executor may have a waiter for it. Its polls never overlap, and order this.
    has_waited: AtomicBool,
    yield_point: YieldPoint,
}

impl Operation {
    fn new(direction: Direction) -> Self {
        Self {
            number: NEXT_NUMBER.fetch_add(1, Relaxed),
            direction,
            has_waited: AtomicBool::new(false),
            yield_point: YieldPoint::default(),
        }
    }
}

impl Source {
    pub fn new(raw: RawFd) -> Self {
        let token = NEXT_NUMBER.fetch_add(1, Relaxed);
        Self {
            descriptor: Descriptor { raw, token },
            executors: Lock::default(),
            #[cfg(feature = "futures-io")]
            standing: [Direction::Read, Direction::Write].map(Operation::new),
        }
    }

    pub fn raw(&self) -> RawFd {
        self.descriptor.raw
    }

    #[cfg(feature = "futures-io")]
    pub fn poll<R>(
        &self,
        direction: Direction,
        context: &mut Context<'_>,
        attempt: impl FnMut() -> io::Result<R>,
    ) -> Poll<io::Result<R>> {
        self.poll_transfer(&self.standing[direction as usize], context, attempt)
    }

    /// Most flushes send nothing, so none is taken for a write that may be answered.
    #[cfg(feature = "futures-io")]
    pub fn poll_flush(
        &self,
        context: &mut Context<'_>,
        flush: impl FnMut() -> io::Result<()>,
    ) -> Poll<io::Result<()>> {
        self.poll_attempts(&self.standing[Direction::Write as usize], context, flush)
    }

    fn poll_transfer<R>(
        &self,
        operation: &Operation,
        context: &mut Context<'_>,
        attempt: impl FnMut() -> io::Result<R>,
    ) -> Poll<io::Result<R>> {
        ready!(operation.yield_point.poll_proceed(context));
        let prompts_peer = match operation.direction {
            Direction::Read => {
                operation.has_waited.load(Relaxed) && unread_bytes(self.raw()) >= FULL_BUFFER
            }
            Direction::Write => true,
        };
        let result = ready!(self.poll_attempts(operation, context, attempt));
        if prompts_peer
            && result.is_ok()
            && let Some((shared, Some(_))) = current_executor()
        {
            self.join(&shared);
            note_prompt(&shared, self.descriptor);
        }
        Poll::Ready(result)
    }

    fn poll_attempts<R>(
        &self,
        operation: &Operation,
        context: &mut Context<'_>,
        mut attempt: impl FnMut() -> io::Result<R>,
    ) -> Poll<io::Result<R>> {
        let result = loop {
            let tried_at = Instant::now();
            match attempt() {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    match self.wait(operation, context, tried_at) {
                        Ok(true) => return Poll::Pending,
                        Ok(false) => {}
                        Err(error) => break Err(error),
                    }
                }
                result => {
                    count_completion(tried_at);
                    break result;
                }
            }
        };
        self.withdraw(operation);
        Poll::Ready(result)
    }

    fn wait(
        &self,
        operation: &Operation,
        context: &Context<'_>,
        tried_at: Instant,
    ) -> io::Result<bool> {
        let (Some(waits), Some((shared, _))) = (Waits::current(), current_executor()) else {
            return Err(io::Error::other(
                "drowse::io::Async can wait only in a future from `spawn_future`",
            ));
        };
        self.join(&shared);
        operation.has_waited.store(true, Relaxed);
        let blocked = Blocked {
            descriptor: self.descriptor,
            direction: operation.direction,
            operation: operation.number,
            tried_at,
        };
        wait_for_event(&shared, &blocked, waits, context.waker()).map_err(explain)
    }

    fn join(&self, shared: &Arc<Shared>) {
        let mut executors = self.executors.lock();
        if !executors
            .iter()
            .any(|it| it.as_ptr() == Arc::as_ptr(shared))
        {
            executors.retain(|it| it.strong_count() > 0);
            executors.push(Arc::downgrade(shared));
        }
    }

    fn withdraw(&self, operation: &Operation) {
        if operation.has_waited.swap(false, Relaxed) {
            // Withdrawing drops wakers, which are user code.
            let executors = self.executors.lock().clone();
            for shared in living(&executors) {
                cancel_wait(&shared, self.descriptor.token, operation.number);
            }
        }
    }
}

impl Drop for Source {
    fn drop(&mut self) {
        for shared in living(self.executors.get_mut()) {
            stop_watching(&shared, self.descriptor.token);
        }
    }
}

/// One operation, from its first attempt until it is dropped.
pub(super) struct Attempts<'a>(&'a Source, Operation);

impl<'a> Attempts<'a> {
    pub fn new(source: &'a Source, direction: Direction) -> Self {
        Self(source, Operation::new(direction))
    }

    pub fn poll<R>(
        &self,
        context: &mut Context<'_>,
        attempt: impl FnMut() -> io::Result<R>,
    ) -> Poll<io::Result<R>> {
        self.0.poll_transfer(&self.1, context, attempt)
    }
}

impl Drop for Attempts<'_> {
    fn drop(&mut self) {
        self.0.withdraw(&self.1);
    }
}

/// A forked child shares its parent's set of descriptors, and must leave that alone.
fn living(executors: &[Weak<Shared>]) -> impl Iterator<Item = Arc<Shared>> {
    (executors.iter().filter_map(Weak::upgrade)).filter(|it| !it.is_inherited())
}

fn explain(error: io::Error) -> io::Error {
    let advice = match error.kind() {
        io::ErrorKind::AlreadyExists => "; another `Async` has it, so give this one a `try_clone`",
        _ => "",
    };
    let text = format!("the descriptor cannot be watched: {error}{advice}");
    // The kind of a failed thread start, but a caller would take it to mean "try again".
    match error.kind() {
        io::ErrorKind::WouldBlock => io::Error::other(text),
        kind => io::Error::new(kind, text),
    }
}
