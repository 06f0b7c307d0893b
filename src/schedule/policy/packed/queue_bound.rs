//! An upper bound on the slack in a processor's queue. It shows in O(1) that a processor is full.
//!
//! The pool fills from the front, so under a heavy load most of a job's candidates are full.

use crate::schedule::job::Job;
use crate::schedule::processor::Processor;
use crate::schedule::time::{Span, Time};

/// The bound stays valid as time passes, until the queue changes.
#[derive(Clone, Copy, Default)]
pub(super) struct QueueBound {
    last_deadline: Time,
    /// The queue cannot be worked off before this.
    earliest_end: Time,
}

impl QueueBound {
    pub fn of<T>(processor: &Processor<T>, now: Time) -> Self {
        let work_as_of = processor.running.map_or(now, |running| running.charged_to);
        Self {
            last_deadline: processor.queue.last_key().map_or(now, |key| key.deadline),
            earliest_end: work_as_of + processor.queue.demand().work,
        }
    }

    /// The slack that `job` would leave at the queue's last deadline. The least slack at any deadline cannot
    /// be more than that.
    pub fn most_slack_with<T>(self, job: &Job<T>) -> Span {
        self.last_deadline.max(job.key.deadline) - self.earliest_end - job.work
    }
}
