//! What a run of jobs in EDF order demands of a processor.

use crate::schedule::{Job, Span, Time};

/// Summaries of neighbouring runs combine in O(1), which is what makes slack queries O(log n).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Summary {
    pub work: Span,
    /// The last time at which the run can start and still meet every deadline in it.
    pub latest_start: Time,
}

impl Summary {
    pub const EMPTY: Self = Self {
        work: Span::ZERO,
        latest_start: Time::NEVER,
    };

    pub fn of<T>(job: &Job<T>) -> Self {
        Self {
            work: job.work,
            latest_start: job.key.deadline - job.work,
        }
    }

    pub fn of_all<T>(jobs: &[Job<T>]) -> Self {
        jobs.iter()
            .fold(Self::EMPTY, |sum, job| sum.then(Self::of(job)))
    }

    /// This run followed by `later`.
    pub fn then(self, later: Self) -> Self {
        Self {
            work: self.work + later.work,
            latest_start: self.latest_start.min(later.latest_start - self.work),
        }
    }
}

/// A run cut in two at some key.
#[derive(Clone, Copy, Debug)]
pub(super) struct Cut {
    pub work_before: Span,
    pub after: Summary,
}

impl Cut {
    pub fn all_before(whole: Summary) -> Self {
        Self {
            work_before: whole.work,
            after: Summary::EMPTY,
        }
    }

    pub fn within<T>(jobs: &[Job<T>], at: usize) -> Self {
        Self {
            work_before: Summary::of_all(&jobs[..at]).work,
            after: Summary::of_all(&jobs[at..]),
        }
    }

    /// The same cut, once the runs `earlier` and `later` are put around this one.
    pub fn between(self, earlier: Span, later: Summary) -> Self {
        Self {
            work_before: earlier + self.work_before,
            after: self.after.then(later),
        }
    }
}
