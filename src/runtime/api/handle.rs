//! The handle to one job, future or blocking call.
//!
//! Waiting and reading the result go through the job's cell alone, so they work after the executor is
//! gone. Only `cancel` needs the executor.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use crate::engine::{Fate, TaskId, Ticket};
use crate::platform::thread;
use crate::report::MissCause;
use crate::runtime::job::{End, JoinError, Joinable, Waiter, Work, contain};
use crate::runtime::threads::{Chore, Link, Role, Shared, while_joining};
use crate::schedule::JobId;

/// What kind of work a handle stands for, with the key by which it is cancelled.
#[derive(Clone, Copy)]
pub(super) enum Target {
    Closure(Ticket),
    Future(TaskId),
    Blocking(JobId),
}

/// Waits for a job or a future, cancels it, or tells how it went. Dropping the handle lets it
/// run on.
///
/// Dropping the handle never panics. If it drops a result whose destructor panics, the panic hook
/// shows that panic, and it goes no further.
///
/// Waiting does not hurry a job: it still starts as late as its deadline allows, unless
/// [`Executor::flush`](crate::Executor::flush) is called.
///
/// The handle is also a [`Future`] with the same output as [`join`](Self::join), on any runtime.
pub struct JobHandle<T> {
    cell: Arc<dyn Joinable<T>>,
    link: Link,
    target: Target,
}

impl<T> JobHandle<T> {
    #[inline]
    pub(super) fn new(cell: Arc<dyn Joinable<T>>, link: Link, target: Target) -> Self {
        Self { cell, link, target }
    }

    /// The id that names this job in events, traces and reports.
    pub fn id(&self) -> JobId {
        match self.target {
            Target::Closure(ticket) => ticket.id,
            Target::Future(task) => task.id,
            Target::Blocking(id) => id,
        }
    }

    /// Waits for the job and returns its result.
    ///
    /// # Errors
    /// If the job panicked, was cancelled, or was refused at a later start time.
    ///
    /// # Panics
    /// If the caller is that very job, which would wait for ever. So do `wait` and `.await`.
    pub fn join(mut self) -> Result<T, JoinError> {
        self.wait();
        self.take_result()
    }

    /// Waits for the job but keeps the handle, to ask [`on_time`](Self::on_time) before joining.
    pub fn wait(&mut self) {
        if !self.is_finished() {
            self.link.assert_process();
            self.assert_not_awaiting_itself();
        }
        self.wait_timeout(Duration::MAX);
    }

    /// Waits for the job for at most `timeout`. Returns whether it has ended.
    pub fn wait_timeout(&mut self, timeout: Duration) -> bool {
        let completion = self.cell.completion();
        let me = || Waiter::Thread(thread::current());
        if completion.end_or_register(me).is_some() {
            return true;
        }
        let give_up = Instant::now().checked_add(timeout);
        while_joining(|| {
            while completion.end().is_none() {
                match give_up.map(|at| at.saturating_duration_since(Instant::now())) {
                    None => thread::park(),
                    Some(Duration::ZERO) => return false,
                    Some(left) => thread::park_timeout(left),
                }
            }
            true
        })
    }

    /// Whether the job has ended, so that `join` would not wait.
    pub fn is_finished(&self) -> bool {
        self.cell.completion().end().is_some()
    }

    /// Whether the job ended by its deadline. `None` until it has run, and if it never does. For a
    /// future, this tells of its last poll.
    pub fn on_time(&self) -> Option<bool> {
        match self.cell.completion().end()? {
            End::Ran { missed } => Some(missed.is_none()),
            End::NeverRan => None,
        }
    }

    /// Why the job was late. `None` if it was on time, or has not run.
    pub fn miss_cause(&self) -> Option<MissCause> {
        match self.cell.completion().end()? {
            End::Ran { missed } => missed,
            End::NeverRan => None,
        }
    }

    /// Cancels the job if it has not started, and drops its closure. Returns whether it did.
    ///
    /// A future can be cancelled until it completes. If it is being polled, it is dropped after that.
    pub fn cancel(&self) -> bool {
        let Some(shared) = self.link.executor::<Shared>() else {
            return false;
        };
        match self.target {
            Target::Closure(ticket) => {
                let work = shared.step(Role::Other, |state, now| {
                    state.engine.handle_cancel(now, ticket)
                });
                discard_cancelled(work)
            }
            Target::Blocking(id) => discard_cancelled(shared.blocking_calls.cancel(id)),
            Target::Future(task) => {
                let is_first = self.cell.completion().claim();
                if is_first {
                    shared.step(Role::Canceller, |state, now| {
                        state.engine.handle_task_cancel(now, task);
                    });
                }
                is_first
            }
        }
    }

    fn assert_not_awaiting_itself(&self) {
        let is_caller = self.cell.completion().is_caller();
        assert!(!is_caller, "a job cannot wait for its own end");
    }

    fn take_result(&mut self) -> Result<T, JoinError> {
        let result = self.cell.detach();
        result.expect("a JobHandle was asked for its result twice")
    }
}

/// Drops the closure that a cancellation has taken back, on the calling thread. Returns whether there
/// was one.
fn discard_cancelled(work: Option<Arc<dyn Work>>) -> bool {
    let Some(work) = work else {
        return false;
    };
    Chore::Discard(work, Fate::Cancelled).run();
    true
}

impl<T> Future for JobHandle<T> {
    type Output = Result<T, JoinError>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        self.assert_not_awaiting_itself();
        let waiter = || Waiter::of(context.waker());
        match self.cell.completion().end_or_register(waiter) {
            Some(_) => Poll::Ready(self.get_mut().take_result()),
            None => Poll::Pending,
        }
    }
}

impl<T> Drop for JobHandle<T> {
    fn drop(&mut self) {
        // A stored result is dropped here, so that a lane never runs its destructor between two jobs.
        if std::mem::needs_drop::<T>() {
            contain(|| drop(self.cell.detach()));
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
