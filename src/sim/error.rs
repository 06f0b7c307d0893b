//! Why a workload cannot be simulated or checked.

use std::time::Duration;

use crate::engine::Refusal;
use crate::schedule::SettingsError;

/// Why a workload cannot be simulated or checked. An `index` is a job's or task's place in it.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting is out of range.
    #[error(transparent)]
    Settings(#[from] SettingsError),
    /// A task has a period of zero.
    #[error("task {index} has a period of zero; give it a longer one")]
    #[non_exhaustive]
    ZeroPeriod {
        /// The task.
        index: usize,
    },
    /// A time or the duration is beyond 30 years.
    #[error("a time is beyond 30 years; check its unit")]
    TooLong,
    /// There are no streams, or more than 65,536.
    #[error("{0} streams are out of range; use from 1 to 65,536")]
    Streams(usize),
    /// The `unit` policy was given a job with another budget, or a time off the grid.
    #[error(
        "the `unit` policy needs one budget above zero, here {unit:?}, and times that are multiples \
         of it; use `paired` for other jobs"
    )]
    #[non_exhaustive]
    NotUnit {
        /// The first job or task that does not comply.
        index: usize,
        /// The budget of the first in the workload.
        unit: Duration,
    },
    /// The live executor would not start a task.
    #[error("task {index} cannot run live: {reason}")]
    #[non_exhaustive]
    TaskRefused {
        /// The task.
        index: usize,
        /// Why not.
        reason: Refusal,
    },
    /// The optimum was asked for, but one processor cannot meet all the deadlines.
    #[error("one processor cannot hold the jobs due by {deadline:?}, so they have no optimum")]
    #[non_exhaustive]
    NotPackable {
        /// The first deadline that cannot be met.
        deadline: Duration,
    },
    /// The optimum was asked for, but would take too long to find.
    #[error(
        "the optimum is limited to {limit} jobs with different windows between two pauses of a \
         break-even time, and to a million jobs in such stretches; use a shorter duration"
    )]
    #[non_exhaustive]
    OptimumTooLarge {
        /// The most jobs in one stretch.
        limit: usize,
    },
}
