//! One processor: its queue, whether it is on, and the job that it is running.

use super::job::{Job, JobKey};
use super::queue::{Queue, QueueStock};
use super::residency::ProcessorState;
use super::residency::Residency;
use super::time::{Span, Time};

pub(crate) struct Processor<T> {
    /// Every unfinished job placed here, the running and the preempted included.
    pub(super) queue: Queue<T>,
    pub(super) on_since: Option<Time>,
    pub(super) running: Option<Running>,
    /// When the queue last became empty.
    pub(super) idle_since: Time,
    /// Jobs that overran and left the queue, but still burn time on this core.
    pub(super) demoted_jobs: usize,
    /// The time that it takes to start a job other than straight after the last. `None` for the
    /// cost that all processors have by default.
    pub(super) wake_cost: Option<Span>,
    /// What the driver is about to take from the running job.
    pub(super) interruption: Span,
    /// Slack that arrivals must leave it beyond their guards, until its queue is empty.
    pub(super) held_back: Span,
    /// Whether its standby is no cheaper to leave than being off.
    pub(super) parked: bool,
    /// Whether it has lost its core, so that no job with a deadline fits it.
    pub(super) closed: bool,
    /// Whether jobs should come here only if they fit nowhere else.
    pub(super) is_last_resort: bool,
    pub(super) residency: Residency,
    /// Whether the driver has yet to hear of a change here.
    pub(super) changed: bool,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Running {
    pub key: JobKey,
    /// The job's `work` in the queue is as of this time.
    pub charged_to: Time,
}

impl<T> Processor<T> {
    pub(super) fn new(residency: Residency) -> Self {
        Self {
            queue: Queue::new(),
            on_since: None,
            running: None,
            idle_since: Time::ZERO,
            demoted_jobs: 0,
            wake_cost: None,
            interruption: Span::ZERO,
            held_back: Span::ZERO,
            parked: false,
            closed: false,
            is_last_resort: false,
            residency,
            changed: false,
        }
    }

    pub fn is_on(&self) -> bool {
        self.on_since.is_some()
    }

    pub fn is_closed(&self) -> bool {
        self.closed
    }

    pub fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    /// Whether it has had work ever since `time`, or has slept on it.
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
        if self.running.is_some() || self.demoted_jobs > 0 {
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
