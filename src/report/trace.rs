//! A bounded record of every job and every change of a processor's state.

use std::time::Duration;

use super::counts::MissCause;
use crate::schedule::{JobId, ProcessorState, StateChange};

/// A job changes a processor's state at most this often: on, busy, standby, off.
const CHANGES_PER_JOB: usize = 4;

/// What happened when, up to a limit. Times count from the start of the run.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Trace {
    /// Jobs in the order in which they ended, were refused or were cancelled.
    pub jobs: Vec<JobRecord>,
    /// State changes in order of time. Every processor begins off; it wakes up when it leaves off.
    pub states: Vec<StateRecord>,
    /// When the limit was reached. Nothing later is recorded.
    pub full_at: Option<Duration>,
    limit: usize,
}

/// One job in a [`Trace`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct JobRecord {
    /// The id of the job, or of the periodic task that released it.
    pub id: JobId,
    /// Its index in [`Report::streams`](super::Report::streams).
    pub stream: usize,
    /// When it arrived.
    pub arrival: Duration,
    /// When it was due.
    pub deadline: Duration,
    /// What became of it.
    pub outcome: JobOutcome,
}

/// What became of a job.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum JobOutcome {
    /// It ran.
    #[non_exhaustive]
    Ran {
        /// Its processor's index in [`Report::processors`](super::Report::processors).
        processor: usize,
        /// When it first ran.
        start: Duration,
        /// When it ended.
        finish: Duration,
        /// Why it missed its deadline, if it did.
        missed: Option<MissCause>,
        /// Whether it went past its budget.
        overran: bool,
        /// Whether it panicked.
        panicked: bool,
    },
    /// It was refused or skipped.
    Rejected,
    /// It was cancelled before it started.
    Cancelled,
}

/// A processor entering a state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct StateRecord {
    /// The processor's index in [`Report::processors`](super::Report::processors).
    pub processor: usize,
    /// When it entered the state.
    pub at: Duration,
    /// The state.
    pub state: ProcessorState,
}

impl Trace {
    /// A trace of at most `limit` jobs, which grows as it fills.
    pub(crate) fn growing(limit: usize) -> Self {
        Self {
            jobs: Vec::new(),
            states: Vec::new(),
            full_at: None,
            limit,
        }
    }

    /// A trace that never allocates again. `None` if there is not that much memory.
    pub(crate) fn preallocated(limit: usize) -> Option<Self> {
        let mut trace = Self::growing(limit);
        trace.jobs.try_reserve_exact(limit).ok()?;
        trace.states.try_reserve_exact(trace.state_limit()).ok()?;
        Some(trace)
    }

    pub(super) fn push_job(&mut self, record: JobRecord, now: Duration) {
        if self.has_room(self.jobs.len() < self.limit, now) {
            self.jobs.push(record);
        }
    }

    pub(super) fn push_state(&mut self, change: StateChange) {
        let at = change.at.since_start().duration();
        if self.has_room(self.states.len() < self.state_limit(), at) {
            self.states.push(StateRecord {
                processor: change.processor.0,
                at,
                state: change.state,
            });
        }
    }

    fn has_room(&mut self, below_limit: bool, now: Duration) -> bool {
        if !below_limit {
            self.full_at.get_or_insert(now);
        }
        self.full_at.is_none()
    }

    fn state_limit(&self) -> usize {
        // The constant covers processors that are on from the start, and those woken beside another.
        let per_job = self.limit.saturating_mul(CHANGES_PER_JOB + 1);
        per_job.saturating_add(4096)
    }
}
