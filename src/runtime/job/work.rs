//! The executor's side of a job, task or future.

use std::sync::Arc;
use std::task::Waker;
use std::time::Instant;

use super::error::JoinError;
use crate::report::MissCause;

/// No method may be called under the executor's lock.
pub(in crate::runtime) trait Work: Send + Sync {
    /// Runs the closure, and whatever destructors must be held against its budget.
    fn run(self: Arc<Self>) -> Exit;

    /// Tells the handle how it went, without waiting or running user code. This comes after the job
    /// has been recorded, so that a report taken after `join` includes it. Returns a waker that is
    /// still to be woken.
    fn publish(&self, missed: Option<MissCause>) -> Option<Waker>;

    /// Drops the closure, which will not run (again), and tells the handle. This runs user code.
    fn discard(&self, why: JoinError);
}

pub(in crate::runtime) struct Exit {
    pub panicked: bool,
    /// For a future that is not done: when it next wants a poll, unless it is woken before.
    pub pending: Option<Option<Instant>>,
    pub remains: Remains,
}

/// What is left after a run.
pub(in crate::runtime) enum Remains {
    /// A handle is waiting to hear from `publish`.
    Result(Arc<dyn Work>),
    /// A task, which also wants to hear.
    Task(Arc<dyn Work>),
    /// Only memory.
    Spent(Arc<dyn Work>),
    Nothing,
}
