//! One processor: its queue, whether it is on, and the job that it is running.
//!
//! The running job stays in the queue. Its work there is reduced only by `charge`, so a reader who
//! needs the exact slack calls that first.

use super::conditions::ProcessorConditions;
use super::job::{Job, JobKey};
use super::queue::{Queue, QueueStock};
use super::residency::{ProcessorState, Residency};
use super::time::{Span, Time};

pub(crate) struct Processor<T> {
    /// Every unfinished job placed here, the running and the preempted included.
    pub(super) queue: Queue<T>,
    pub(super) on_since: Option<Time>,
    pub(super) running: Option<Running>,
    /// When the queue last became empty.
    pub(super) idle_since: Time,
    pub(super) conditions: ProcessorConditions,
    pub(super) residency: Residency,
    /// Whether the driver has yet to hear of a change here.
    pub(super) changed: bool,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Running {
    pub key: JobKey,
    /// The job's `work` in the queue is what it had left at this time.
    pub charged_to: Time,
}

impl<T> Processor<T> {
    pub(super) fn new(residency: Residency) -> Self {
        Self {
            queue: Queue::new(),
            on_since: None,
            running: None,
            idle_since: Time::ZERO,
            conditions: ProcessorConditions::default(),
            residency,
            changed: false,
        }
    }

    pub fn is_on(&self) -> bool {
        self.on_since.is_some()
    }

    pub fn conditions(&self) -> &ProcessorConditions {
        &self.conditions
    }

    pub fn is_closed(&self) -> bool {
        self.conditions.is_closed
    }

    pub fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    /// Whether the queue has not been empty since `time`. The processor may have been off meanwhile.
    pub fn is_busy_since(&self, time: Time) -> bool {
        !self.is_empty() && self.idle_since <= time
    }

    pub fn queue(&self) -> &Queue<T> {
        &self.queue
    }

    /// The job that should be running now.
    pub fn due(&self) -> Option<&Job<T>> {
        self.queue.head().filter(|_| self.is_on())
    }

    pub fn running(&self) -> Option<JobKey> {
        self.running.map(|running| running.key)
    }

    pub(super) fn state(&self) -> ProcessorState {
        if self.running.is_some() || self.conditions.demoted_jobs > 0 {
            ProcessorState::Busy
        } else if self.is_on() {
            ProcessorState::Standby
        } else {
            ProcessorState::Off
        }
    }

    /// Brings the running job's remaining work up to date.
    pub(super) fn charge(&mut self, now: Time, stock: &mut QueueStock<T>) {
        if let Some(running) = &mut self.running
            && running.charged_to < now
        {
            let done = now - running.charged_to;
            let reduce = |job: &mut Job<T>| job.work = (job.work - done).max(Span::ZERO);
            self.queue.edit(running.key, stock, reduce);
            running.charged_to = now;
        }
    }
}
