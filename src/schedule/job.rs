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

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ProcessorId(pub usize);

/// A job's place in EDF order: by deadline, then arrival, then input order. No two jobs share one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct JobKey {
    pub deadline: Time,
    pub arrival: Time,
    pub id: JobId,
}

impl JobKey {
    /// A key that comes after every job that is due by `deadline`, and before the rest.
    pub fn past(deadline: Time) -> Self {
        Self {
            deadline,
            arrival: Time::NEVER,
            id: JobId(0),
        }
    }

    /// A key that comes before this one, and that no job has.
    pub fn just_before(self) -> Self {
        Self {
            deadline: self.deadline - Span::from_nanos(1),
            ..self
        }
    }
}

/// A guard is stored as a 16-bit number of these steps, so the longest is about a second.
const GUARD_STEP: Span = Span::from_micros(16);

/// An unfinished job. `data` belongs to the driver. Millions can wait, so the rest is kept small.
#[derive(Clone, Debug)]
pub(crate) struct Job<T> {
    pub key: JobKey,
    /// What is left of its budget (the paper's c′).
    pub work: Span,
    lead_ns: f32,
    guard_steps: u16,
    stream: u16,
    pub data: T,
}

impl<T> Job<T> {
    /// A job as on the paper's machine, with no guard and no lead.
    #[inline]
    pub fn new(key: JobKey, work: Span, stream: StreamId, data: T) -> Self {
        Self {
            key,
            work,
            lead_ns: 0.0,
            guard_steps: 0,
            stream: stream.0 as u16,
            data,
        }
    }

    /// A job with the same key, work and stream, and other data. It has no guard and no lead.
    pub fn without_reservation<U>(self, data: U) -> Job<U> {
        Job::new(self.key, self.work, self.stream(), data)
    }

    /// The same job with other data.
    #[inline]
    pub fn with_data<U>(&self, data: U) -> Job<U> {
        Job {
            key: self.key,
            work: self.work,
            lead_ns: self.lead_ns,
            guard_steps: self.guard_steps,
            stream: self.stream,
            data,
        }
    }

    #[inline]
    pub fn stream(&self) -> StreamId {
        StreamId(self.stream.into())
    }

    pub fn set_stream(&mut self, stream: StreamId) {
        self.stream = stream.0 as u16;
    }

    /// The slack that the admission of later jobs must leave this one.
    #[inline]
    pub fn guard(&self) -> Span {
        Span::from_nanos(GUARD_STEP.nanos() as i64 * i64::from(self.guard_steps))
    }

    /// Rounds down.
    #[inline]
    pub fn set_guard(&mut self, guard: Span) {
        self.guard_steps = (guard.nanos() / GUARD_STEP.nanos())
            .try_into()
            .unwrap_or(u16::MAX);
    }

    /// The job's processor must be on when the job has this much slack left, even if the policy would wait.
    #[inline]
    pub fn lead(&self) -> Span {
        Span::from_nanos(self.lead_ns as i64)
    }

    /// Rounds up.
    #[inline]
    pub fn set_lead(&mut self, lead: Span) {
        self.lead_ns = (lead.nanos() as f32).next_up();
    }

    /// The time at which the job's lead wakes its processor, if no other job is queued there.
    #[inline]
    pub fn wake_by(&self) -> Time {
        self.key.deadline - self.work - self.lead()
    }

    /// Whether its work fits between its arrival and its deadline.
    pub fn fits_alone(&self) -> bool {
        self.key.arrival + self.work <= self.key.deadline
    }
}

/// A job that was not admitted, handed back.
#[derive(Debug)]
pub(crate) enum Refused<T> {
    /// The job fits on no processor that the policy allows it. The roomiest lacks `short_by`.
    NoRoom { job: Job<T>, short_by: Span },
    /// The policy is `unit`, and the job's work is not the `unit` that the first job has set.
    NotUnit { job: Job<T>, unit: Span },
}

impl<T> Refused<T> {
    pub fn into_job(self) -> Job<T> {
        let (Self::NoRoom { job, .. } | Self::NotUnit { job, .. }) = self;
        job
    }
}
