//! The handle to one job.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker, ready};
use std::time::{Duration, Instant};

use super::JoinError;
use super::cell::{End, Outcome};
use super::state::Shared;
use crate::platform::thread;
use crate::report::MissCause;
use crate::schedule::{JobId, JobKey};

/// Waits for a job, cancels it, or tells how it went. Dropping the handle lets the job run on.
///
/// Waiting does not hurry a job: it still starts as late as its deadline allows, unless
/// [`Executor::flush`](crate::Executor::flush) is called.
///
/// The handle is also a [`Future`] with the same output as [`join`](Self::join), on any runtime.
pub struct JobHandle<T> {
    pub(super) outcome: Arc<dyn Outcome<T>>,
    pub(super) shared: Arc<Shared>,
    pub(super) key: JobKey,
}

impl<T> JobHandle<T> {
    /// The id that names this job in events, traces and reports.
    pub fn id(&self) -> JobId {
        self.key.id
    }

    /// Waits for the job and returns its result.
    ///
    /// # Errors
    /// If the job panicked, was cancelled, or was refused at a later start time.
    pub fn join(mut self) -> Result<T, JoinError> {
        self.wait();
        self.take_result()
    }

    /// Waits for the job but keeps the handle, to ask [`on_time`](Self::on_time) before joining.
    pub fn wait(&mut self) {
        self.wait_timeout(Duration::MAX);
    }

    /// Waits for the job for at most `timeout`. Returns whether it has ended.
    pub fn wait_timeout(&mut self, timeout: Duration) -> bool {
        self.is_finished()
            || block_on(timeout, |waker| {
                self.outcome.poll_end(Some(waker)).is_ready()
            })
    }

    /// Whether the job has ended, so that `join` would not wait.
    pub fn is_finished(&self) -> bool {
        self.outcome.poll_end(None).is_ready()
    }

    /// Whether the job ended by its deadline. `None` until it has run, and if it never does.
    pub fn on_time(&self) -> Option<bool> {
        self.verdict().map(|missed| missed.is_none())
    }

    /// Why the job was late, if it has ended and was.
    pub fn miss_cause(&self) -> Option<MissCause> {
        self.verdict().flatten()
    }

    /// Cancels the job if it has not started, and drops its closure. Returns whether it did.
    pub fn cancel(&self) -> bool {
        let work = self.shared.step(|state| state.cancel(self.key));
        work.map(|work| work.discard(JoinError::Cancelled))
            .is_some()
    }

    fn verdict(&self) -> Option<Option<MissCause>> {
        match self.outcome.poll_end(None) {
            Poll::Ready(End::Ran { missed }) => Some(missed),
            _ => None,
        }
    }

    fn take_result(&mut self) -> Result<T, JoinError> {
        let result = self.outcome.leave();
        result.expect("a JobHandle was asked for its result twice")
    }
}

impl<T> Future for JobHandle<T> {
    type Output = Result<T, JoinError>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        ready!(self.outcome.poll_end(Some(context.waker())));
        Poll::Ready(self.get_mut().take_result())
    }
}

impl<T> Drop for JobHandle<T> {
    fn drop(&mut self) {
        // A stored result is dropped here, so that its destructor never runs between two jobs.
        if std::mem::needs_drop::<T>() {
            drop(self.outcome.leave());
        }
    }
}

impl<T> fmt::Debug for JobHandle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JobHandle")
            .field("id", &self.id())
            .field("finished", &self.is_finished())
            .finish()
    }
}

struct Unpark(thread::Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

/// Parks until `is_done`, which keeps the waker for when that may have changed, or until `timeout`.
pub(super) fn block_on(timeout: Duration, mut is_done: impl FnMut(&Waker) -> bool) -> bool {
    let waker = Waker::from(Arc::new(Unpark(thread::current())));
    let give_up = Instant::now().checked_add(timeout);
    while !is_done(&waker) {
        match give_up.map(|at| at.saturating_duration_since(Instant::now())) {
            None => thread::park(),
            Some(Duration::ZERO) => return false,
            Some(left) => thread::park_timeout(left),
        }
    }
    true
}
