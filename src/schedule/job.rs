//! A job as the scheduler sees it, and the ids around it.

use std::fmt;

use super::time::{Span, Time};

/// Names a job, or a periodic task together with all its releases.
///
/// An executor numbers them from 0 in the order of spawning; a simulation, in input order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct JobId(pub(crate) u64);

impl JobId {
    /// The id as a number.
    pub fn get(self) -> u64 {
        self.0
    }
}

impl From<u64> for JobId {
    fn from(number: u64) -> Self {
        Self(number)
    }
}

impl fmt::Display for JobId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct StreamId(pub usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ProcessorId(pub usize);

/// A job's place in EDF order: by deadline, then arrival, then input order. No two jobs share one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct JobKey {
    pub deadline: Time,
    pub arrival: Time,
    pub id: JobId,
}

impl JobKey {
    /// Comes after every job that is due by `deadline`, and before the rest.
    pub fn past(deadline: Time) -> Self {
        Self {
            deadline,
            arrival: Time::NEVER,
            id: JobId(0),
        }
    }
}

/// An unfinished job. `data` belongs to the driver.
#[derive(Clone, Debug)]
pub(crate) struct Job<T> {
    pub key: JobKey,
    /// What is left of its budget (the paper's c′).
    pub work: Span,
    /// The slack that admission must leave it. Zero on the paper's machine.
    pub guard: Span,
    /// The slack at which it wants its processor on, if that is sooner than the policy's rule
    /// would have it. Zero on the paper's machine.
    pub lead: Span,
    pub stream: StreamId,
    pub data: T,
}

impl<T> Job<T> {
    /// A job as on the paper's machine.
    #[inline]
    pub fn new(key: JobKey, work: Span, stream: StreamId, data: T) -> Self {
        Self {
            key,
            work,
            guard: Span::ZERO,
            lead: Span::ZERO,
            stream,
            data,
        }
    }

    pub fn with<U>(self, data: U) -> Job<U> {
        Job {
            key: self.key,
            work: self.work,
            guard: self.guard,
            lead: self.lead,
            stream: self.stream,
            data,
        }
    }

    /// When it wants its processor on, if no other job is there.
    #[inline]
    pub fn wake_by(&self) -> Time {
        self.key.deadline - self.work - self.lead
    }

    /// Whether its work fits between its arrival and its deadline.
    pub fn fits_alone(&self) -> bool {
        self.key.arrival + self.work <= self.key.deadline
    }
}

/// A job that was not admitted, handed back.
#[derive(Debug)]
pub(crate) enum Refused<T> {
    /// It fits no processor open to it; the best of them was `short_by` this much.
    NoRoom { job: Job<T>, short_by: Span },
    /// The `unit` policy has settled on another length.
    NotUnit { job: Job<T>, unit: Span },
}

impl<T> Refused<T> {
    pub fn into_job(self) -> Job<T> {
        let (Self::NoRoom { job, .. } | Self::NotUnit { job, .. }) = self;
        job
    }
}
