//! Two times that tell that a processor is full without a search of its queue.
//!
//! The pool fills from the front, so under a heavy load most of a job's candidates are full.

use crate::schedule::job::Job;
use crate::schedule::processor::Processor;
use crate::schedule::time::{Span, Time};

/// It stays true as time passes, until the queue changes.
#[derive(Clone, Copy, Default)]
pub(super) struct Backlog {
    last_deadline: Time,
    /// The queue cannot be worked off before this.
    earliest_end: Time,
}

impl Backlog {
    pub fn of<T>(processor: &Processor<T>, now: Time) -> Self {
        let work_as_of = processor.running.map_or(now, |running| running.charged_to);
        Self {
            last_deadline: processor.queue.last_key().map_or(now, |key| key.deadline),
            earliest_end: work_as_of + processor.queue.demand().work,
        }
    }

    /// The slack that `job` would leave at the last deadline, which its least slack cannot exceed.
    pub fn most_slack_with<T>(self, job: &Job<T>) -> Span {
        self.last_deadline.max(job.key.deadline) - self.earliest_end - job.work
    }
}
