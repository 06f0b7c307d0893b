//! What the engine says of a job that did not go well.

use std::time::Duration;

use crate::report::MissCause;

/// Why a job was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// Not even an idle processor could wake and run its budget by its deadline.
    #[error("its deadline is {short_by:?} too close for its budget and a wake-up; allow more time")]
    #[non_exhaustive]
    DeadlineTooClose {
        /// The time that is lacking.
        short_by: Duration,
    },
    /// Jobs already accepted leave it no room.
    #[error(
        "accepted jobs leave it {short_by:?} short; try again later, or allow more time{}",
        if *.cores_unused { ", or use the idle cores with the `packed` policy" } else { "" }
    )]
    #[non_exhaustive]
    Overloaded {
        /// The time that is lacking on the processor with most room.
        short_by: Duration,
        /// Whether there are cores that the policy does not let this stream use, and that
        /// [`Policy::Packed`](crate::Policy::Packed) would.
        cores_unused: bool,
    },
    /// The limit set by [`Builder::max_queued`](crate::Builder::max_queued) has been reached, or
    /// what is left of it is kept for other streams.
    #[error("{limit} jobs are already waiting; try again later, or raise `max_queued`")]
    #[non_exhaustive]
    QueueFull {
        /// The limit.
        limit: usize,
    },
    /// The executor has begun to shut down.
    #[error("the executor is shutting down")]
    ShuttingDown,
    /// Under [`Policy::Unit`](crate::Policy::Unit), its budget differs from the first job's.
    #[error("the `unit` policy takes only budgets of {unit:?}; use that, or the `paired` policy")]
    #[non_exhaustive]
    NotUnit {
        /// The budget that all jobs must have.
        unit: Duration,
    },
    /// A periodic task's period is below 10 µs.
    #[error("its period is below 10 µs; do several steps in each release")]
    PeriodTooShort,
    /// A periodic task or a future was given [`Deadline::at`](crate::Deadline::at).
    #[error("a periodic task or a future needs a relative deadline; use `Deadline::within`")]
    FixedDeadline,
    /// A periodic release came up too late to be on time, or while its task was still overrunning.
    #[error("the release was skipped: its time had passed, or its task was still overrunning")]
    Skipped,
    /// The executor was built before a `fork`, and this is the child.
    #[error("the executor belongs to the process that this one was forked from; build a new one")]
    Forked,
}

/// What an [`Event`](crate::Event) is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum EventKind {
    /// The job ended after its deadline.
    #[non_exhaustive]
    Missed {
        /// By how much.
        late_by: Duration,
        /// Why.
        cause: MissCause,
    },
    /// The job went past its budget. It may still be running.
    #[non_exhaustive]
    Overran {
        /// The budget that it declared.
        budget: Duration,
        /// Whether it was waiting for something, rather than computing.
        blocked: bool,
    },
    /// The job was refused. One [`Refusal::Skipped`] can stand for a run of releases.
    Refused(Refusal),
}
