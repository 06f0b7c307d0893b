//! Work with no promise: a kind's first runs, polls that do not fit, and jobs that were sent last.
//!
//! It waits in one queue for all processors, in deadline order. A lane takes it when its processor
//! has nothing promised to do. If none has started for too long, an idle processor is *called*. If
//! there is none, the queue is *starved*, and busy processors spend spare slack on it.

use super::entry::{Entry, Queued};
use crate::schedule::{JobKey, Queue, QueueStock, Span, Time};

pub(in crate::engine) struct Background<W> {
    queue: Queue<Entry<W>>,
    waiting: u64,
    running: u64,
    /// When a job last started, or came to an empty queue.
    moved_at: Time,
    /// Processors that have been called, and whose lanes have yet to come.
    called: u64,
    is_starved: bool,
}

impl<W> Background<W> {
    pub(super) fn new() -> Self {
        let mut queue = Queue::new();
        queue.reserve();
        Self {
            queue,
            waiting: 0,
            running: 0,
            moved_at: Time::ZERO,
            called: 0,
            is_starved: false,
        }
    }

    pub fn head(&self) -> Option<&Queued<W>> {
        self.queue.head()
    }

    pub(super) fn get(&self, key: JobKey) -> Option<&Queued<W>> {
        self.queue.get(key)
    }

    pub(super) fn insert(&mut self, job: Queued<W>, stock: &mut QueueStock<Entry<W>>, now: Time) {
        // A new first job may be able to preempt where the last could not.
        if self.head().is_none_or(|head| job.key < head.key) {
            self.is_starved = false;
        }
        if self.waiting == 0 {
            self.moved_at = now;
        }
        self.waiting += 1;
        self.queue.insert(job, stock);
    }

    pub fn remove(&mut self, key: JobKey, stock: &mut QueueStock<Entry<W>>) -> Option<Queued<W>> {
        let job = self.queue.remove(key, stock)?;
        (self.waiting, self.is_starved) = (self.waiting - 1, false);
        Some(job)
    }

    pub(super) fn handle_start(&mut self, now: Time) {
        (self.running, self.moved_at) = (self.running + 1, now);
    }

    pub(super) fn handle_stop(&mut self) {
        self.running -= 1;
    }

    /// When a further processor is needed, unless a job starts before. The time since the last
    /// start is a lower bound on what each waiting job takes, and at that pace they must all fit in
    /// half the time that is left. `is_served` tells whether a busy lane will get to them.
    pub(super) fn needs_help_at(&self, is_served: bool, thread_start: Span) -> Time {
        let may_need = self.called < self.waiting && !self.is_starved;
        let Some(head) = self.head().filter(|_| may_need) else {
            return Time::NEVER;
        };
        let servers = (self.running + self.called).max(is_served.into());
        let left = (head.key.deadline - head.work - self.moved_at).or_zero();
        let pace = left.divided_by(2 * self.waiting).times(servers);
        let least = thread_start.times(servers.min(1));
        self.moved_at + pace.min(left.divided_by(4)).max(least)
    }

    /// Notes the answer to its need: whether any processor was idle.
    pub fn handle_help(&mut self, any_idle: bool, now: Time) {
        (self.is_starved, self.moved_at) = (!any_idle, now);
    }

    pub fn is_starved(&self) -> bool {
        self.is_starved
    }

    /// Whether a busy processor should get a lane for it, if it can spare the time.
    pub fn wants_any(&self) -> bool {
        self.is_starved && self.called == 0
    }

    /// Sets a processor's note of whether it has been called, and keeps count.
    pub fn set_called(&mut self, note: &mut bool, is_called: bool) {
        self.called = self.called + u64::from(is_called) - u64::from(*note);
        *note = is_called;
    }
}
