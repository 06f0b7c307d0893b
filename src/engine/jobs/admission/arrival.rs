//! A job on its way to a queue, with all that admission needs to know of it.

use crate::engine::jobs::entry::{Entry, KindId};
use crate::schedule::{JobKey, Placement, Span, Time};

pub(in crate::engine::jobs) struct Arrival<W> {
    pub key: JobKey,
    pub entry: Entry<W>,
    pub via: Via,
    /// The job's guard is for the time from here to its deadline.
    pub since: Time,
    /// The job is not delayed past this.
    pub start_by: Time,
    /// The work of its task's backlog by its deadline, which no queue holds yet.
    pub backlog: Span,
    pub placement: Placement,
}

/// How a job comes to admission.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::engine::jobs) enum Via {
    /// Straight from its spawner, so it cannot have lost time to the executor.
    Spawn,
    /// From the timetable or from a wake.
    Release,
    /// From a periodic task whose last release has run, so that its estimate is fresh.
    Recurrence,
}

/// All that a job's reservation depends on, within one step.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Likeness {
    kind: KindId,
    budget: Span,
    window: Span,
    guarded_window: Span,
    start_within: Span,
    backlog: Span,
}

impl<W> Arrival<W> {
    pub fn new(key: JobKey, entry: Entry<W>, start_by: Time) -> Self {
        Self {
            key,
            entry,
            via: Via::Release,
            since: key.arrival,
            start_by,
            backlog: Span::ZERO,
            placement: Placement::ByPolicy,
        }
    }

    #[inline]
    pub(super) fn likeness(&self) -> Likeness {
        Likeness {
            kind: self.entry.spec.kind,
            budget: self.entry.spec.budget,
            window: self.key.deadline - self.key.arrival,
            guarded_window: self.key.deadline - self.since,
            start_within: self.start_by - self.key.arrival,
            backlog: self.backlog,
        }
    }
}
