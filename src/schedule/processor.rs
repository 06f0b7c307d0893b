//! One processor: its queue, whether it is on, and the job that it is running.

use super::job::{Job, JobKey};
use super::queue::Queue;
use super::residency::ProcessorState;
use super::residency::Residency;
use super::time::{Span, Time};

#[derive(Debug)]
pub(crate) struct Processor<T> {
    /// Every unfinished job placed here, the running and the preempted included.
    pub(super) queue: Queue<T>,
    pub(super) on_since: Option<Time>,
    pub(super) running: Option<Running>,
    /// When the queue last became empty.
    pub(super) idle_since: Time,
    /// Jobs that overran and left the queue, but still burn time on this core.
    pub(super) demoted_jobs: usize,
    /// The time that it takes to start a job other than straight after the last.
    pub(super) wake_cost: Span,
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
    pub(super) fn new(residency: Residency, wake_cost: Span) -> Self {
        Self {
            queue: Queue::new(),
            on_since: None,
            running: None,
            idle_since: Time::ZERO,
            demoted_jobs: 0,
            wake_cost,
            residency,
            changed: false,
        }
    }

    pub fn is_on(&self) -> bool {
        self.on_since.is_some()
    }

    pub fn on_since(&self) -> Option<Time> {
        self.on_since
    }

    pub fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    /// Whether the queue holds more than one job.
    pub fn has_several(&self) -> bool {
        self.queue.head().map(|head| head.key) != self.queue.last_key()
    }

    /// The job that should be running now.
    pub fn due(&self) -> Option<&Job<T>> {
        self.queue.head().filter(|_| self.is_on())
    }

    pub fn running(&self) -> Option<JobKey> {
        self.running.map(|running| running.key)
    }

    /// The last time at which work can begin or go on with every deadline still met.
    pub fn latest_start(&self) -> Time {
        self.queue.latest_start()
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
    pub(super) fn charge(&mut self, now: Time) {
        if let Some(running) = &mut self.running
            && running.charged_to < now
        {
            self.queue.charge(running.key, now - running.charged_to);
            running.charged_to = now;
        }
    }
}
