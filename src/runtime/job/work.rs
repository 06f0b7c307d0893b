//! The executor's side of a job, task or future.
//!
//! A job or a future ends in one of two ways: its last `run` is followed by `publish`, or it gets a
//! `discard`. A periodic task always ends with `discard`.

use std::any::TypeId;
use std::sync::Arc;
use std::task::Waker;
use std::time::{Duration, Instant};

use super::error::JoinError;
use crate::report::MissCause;

/// No method may be called under the executor's lock.
pub(in crate::runtime) trait Work: Send + Sync + 'static {
    /// Runs the closure or polls the future once, with the destructors that count against its budget.
    /// The caller passes a default `outcome`, which this fills in with how the run went. Returns the cell,
    /// unless the run has freed it.
    fn run(self: Arc<Self>, outcome: &mut RunOutcome) -> Option<Arc<dyn Work>>;

    /// Tells the handle how the run went, without waiting or running user code. This comes after the job
    /// has been recorded, so that a report taken after `join` includes it. Returns a waker that is
    /// still to be woken.
    fn publish(&self, missed: Option<MissCause>) -> Option<Waker>;

    /// Drops the closure, which will not run (again), and tells the handle. This runs user code.
    fn discard(&self, why: JoinError);

    /// Prefetches what the next run needs from outside the cell.
    fn prefetch_contents(&self) {}

    /// Tells the handle of a cancellation ahead of `discard`. Like `publish`, it runs no user code.
    fn publish_cancellation(&self) -> Option<Waker> {
        None
    }

    /// Identifies the type of the closure or future.
    fn kind(&self) -> TypeId {
        TypeId::of::<Self>()
    }
}

/// When a sleeping future wants its next poll.
#[derive(Clone, Copy, Debug)]
pub(in crate::runtime) struct SleepEnd {
    /// The poll arrives at this time.
    pub at: Instant,
    /// The poll is not delayed past this time.
    pub latest: Instant,
}

/// How one run has ended.
#[derive(Default)]
pub(in crate::runtime) struct RunOutcome {
    pub panicked: bool,
    pub contents: CellContents,
    /// This is `Some` only for a future that is not done.
    pub pending: Option<Pending>,
    /// If the poll has ended a request later than it was due: when it was due. The report counts
    /// the poll as a miss.
    pub missed_request: Option<Instant>,
}

/// What a future that is not done asks of its next poll.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::runtime) struct Pending {
    /// When the future wants that poll, unless it is woken before.
    pub sleep: Option<SleepEnd>,
    pub limit: Option<NextPollLimit>,
}

/// Bounds on a future's next poll, whatever wakes it.
#[derive(Clone, Copy, Debug)]
pub(in crate::runtime) struct NextPollLimit {
    /// The longest that the poll may be delayed after its arrival.
    pub start_within: Duration,
    /// The poll is due by then at the latest, unless it only arrives after that.
    pub due_by: Option<Instant>,
}

/// What a cell holds after a run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(in crate::runtime) enum CellContents {
    /// Nothing: the cell is only memory to free, or has been freed already.
    #[default]
    Spent,
    /// A result, whose handle is waiting to hear from `publish`.
    Result,
    /// A periodic task's closure. Its handles need `publish` only to count a miss.
    Task,
    /// A future that will be polled again.
    Future,
}
