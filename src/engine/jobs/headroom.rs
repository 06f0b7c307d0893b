//! Admitting a run of jobs together.
//!
//! Releases that have all arrived, and the polls that a batch has woken, meet admission in one step
//! and mostly in deadline order. The policy places the first. If that processor has slack beyond
//! every guard, the jobs that follow join it for as long as their sum fits, with no search of any
//! queue. A job that does not fit goes through the policy, as the first did.
//!
//! This is safe because the slack is the least at any deadline from the second job's on, and only
//! jobs that are due no earlier use it. It is forgotten at the end of the step, and whenever the
//! policy places another job.

use crate::engine::leeway::Margin;
use crate::engine::tuning::MOST_ADMITTED_TOGETHER;
use crate::schedule::{Dispatcher, Job, JobKey, Placement, ProcessorId, Span, StreamId};

/// Where the policy has placed the last job, and how much more may follow it there.
#[derive(Clone, Copy)]
pub(super) struct Headroom {
    processor: ProcessorId,
    stream: StreamId,
    placement: Placement,
    /// Only jobs that come after this may follow.
    from: JobKey,
    /// `None` until a second job asks, since most steps admit only one.
    left: Option<Span>,
}

impl Headroom {
    pub fn behind(key: JobKey, stream: StreamId, placement: Placement, id: ProcessorId) -> Self {
        Self {
            processor: id,
            stream,
            placement,
            from: key,
            left: None,
        }
    }

    /// Takes the job's work from the headroom, and returns the processor that the job may join.
    #[inline]
    pub fn claim<T: Send + 'static, U>(
        &mut self,
        schedule: &mut Dispatcher<T>,
        job: &Job<U>,
        placement: Placement,
        margin: Margin,
    ) -> Option<ProcessorId> {
        if job.stream() != self.stream || placement != self.placement || job.key < self.from {
            return None;
        }
        let left = self.left.unwrap_or_else(|| {
            self.from = job.key;
            let largest_guard = margin.guard(Span::HORIZON);
            let room = schedule.room_from(self.processor, job, largest_guard);
            room.min(MOST_ADMITTED_TOGETHER)
        });
        let fits = job.work <= left;
        // After one job that does not fit, all the rest go through the policy.
        self.left = Some(if fits { left - job.work } else { Span::ZERO });
        fits.then_some(self.processor)
    }
}
