//! What a sequence of jobs in EDF order demands of a processor.

use crate::schedule::job::{Job, JobKey};
use crate::schedule::time::{Span, Time};
use crate::schedule::tree::{Item, Summary};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Demand {
    pub work: Span,
    /// The last time at which the sequence can start and still meet every deadline in it.
    pub latest_start: Time,
    /// The same, with every job keeping its guard.
    pub guarded_start: Time,
    /// The same, with every job keeping its lead.
    pub wake_by: Time,
}

impl Demand {
    /// The demand of the same sequence, if `work` must be done before it.
    pub(super) fn behind(self, work: Span) -> Self {
        Self {
            work: self.work + work,
            latest_start: self.latest_start - work,
            guarded_start: self.guarded_start - work,
            wake_by: self.wake_by - work,
        }
    }
}

impl Summary for Demand {
    const EMPTY: Self = Self {
        work: Span::ZERO,
        latest_start: Time::NEVER,
        guarded_start: Time::NEVER,
        wake_by: Time::NEVER,
    };

    #[inline]
    fn then(self, later: Self) -> Self {
        let later = later.behind(self.work);
        Self {
            work: later.work,
            latest_start: self.latest_start.min(later.latest_start),
            guarded_start: self.guarded_start.min(later.guarded_start),
            wake_by: self.wake_by.min(later.wake_by),
        }
    }
}

impl<T> Item for Job<T> {
    type Summary = Demand;
    const IS_NUMEROUS: bool = true;

    #[inline]
    fn key(&self) -> JobKey {
        self.key
    }

    #[inline]
    fn summary(&self) -> Demand {
        let latest_start = self.key.deadline - self.work;
        Demand {
            work: self.work,
            latest_start,
            guarded_start: latest_start - self.guard(),
            wake_by: latest_start - self.lead(),
        }
    }
}
