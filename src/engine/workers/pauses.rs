//! When a processor pauses, to stay under the kernel's limit. `pace.rs` has the arithmetic.
//!
//! A pause between jobs leaves the core idle. A pause within a job takes the real-time priority from
//! every job on the stack, and their clocks stand still meanwhile. Either kind lasts only as long as
//! the jobs have reserved for it, or as the queue can afford without giving up a guard.

use super::lanes::{Class, Lanes, Run};
use super::pace::Bucket;
use super::stack::Stack;
use super::watchdog::reserve_rest;
use crate::engine::host::Host;
use crate::engine::jobs::Queues;
use crate::engine::tuning::{LONGEST_GRACE, LONGEST_PAUSE, SHORTEST_PAUSE};
use crate::schedule::{ProcessorId, Span, Time};

#[derive(Default)]
pub(super) struct Pauses {
    id: ProcessorId,
    bucket: Option<Bucket>,
    /// Whether only real-time work counts, so that a job can pause by going on without priority.
    is_real_time: bool,
    /// When the pause within the running job ends, if there is one.
    until: Option<Time>,
    /// A pause within a job is not tried again before this.
    not_before: Time,
}

impl Pauses {
    pub fn set_limit(&mut self, id: ProcessorId, bucket: Option<Bucket>, is_real_time: bool) {
        self.id = id;
        self.bucket = bucket;
        self.is_real_time = is_real_time;
    }

    /// Brings the bucket up to date, and tells admission if it is low.
    pub fn account<H: Host>(&mut self, queues: &mut Queues<H>, stack: &Stack) {
        let is_limited = |top: &Run| top.class != Class::Normal || !self.is_real_time;
        let is_drawing = self.until.is_none() && stack.top().is_some_and(is_limited);
        if let Some(bucket) = &mut self.bucket {
            bucket.account(is_drawing, queues.now());
            if let Some(until) = bucket.strained_until() {
                queues.inflation_mut().strain_until(until);
            }
        }
    }

    /// Between jobs: until when to pause, as far as the waiting jobs' guards allow. A time in the
    /// past means that there is no pause.
    pub fn between_jobs<H: Host>(&mut self, queues: &mut Queues<H>, stack: &Stack) -> Time {
        let Some(bucket) = self.bucket.as_mut().filter(|_| stack.is_empty()) else {
            return Time::ZERO;
        };
        bucket.account(false, queues.now());
        let wanted = bucket.pause();
        if wanted <= queues.now() || (queues.is_prompt(self.id) && bucket.can_put_off()) {
            queues.adjust(self.id, |conditions| conditions.owed_pause = Span::ZERO);
            return Time::ZERO;
        }
        let start = queues.costs().start;
        let until = wanted.min(queues.demand(self.id).guarded_start - start);
        // If the pause is overdue and does not fit, arrivals must leave room for it. They would
        // otherwise take the slack that each job reserved for pauses, before it added up to one.
        let is_owed = until < wanted && bucket.overdraft_left() < Span::ZERO;
        // That room is at most the queue's own work, since a light load is not what emptied the bucket.
        let owed_pause = if is_owed {
            start + (wanted - queues.now()).min(queues.demand(self.id).work)
        } else {
            Span::ZERO
        };
        queues.adjust(self.id, |conditions| conditions.owed_pause = owed_pause);
        if until <= queues.now() + SHORTEST_PAUSE {
            return Time::ZERO;
        }
        bucket.handle_pause();
        until
    }

    /// Whether the bucket was empty when it was last brought up to date.
    pub fn is_due(&self) -> bool {
        self.bucket.as_ref().is_some_and(Bucket::is_empty)
    }

    pub fn is_resting(&self, now: Time) -> bool {
        self.bucket.is_some_and(|bucket| bucket.is_resting(now))
    }

    /// When a pause within the running job is next to begin or end.
    pub fn next_wake(&self, stack: &Stack) -> Time {
        let bucket = self.bucket.as_ref().filter(|_| self.is_real_time);
        let begins = || Some(bucket?.overdrawn_at()?.max(self.not_before));
        // A job that is about to end, and has no other below it, can pause after that.
        let is_worthwhile = |at: &Time| match stack.runs() {
            [only] => only.since.max(*at) + LONGEST_GRACE < only.expiry(),
            _ => *at + LONGEST_GRACE < stack.next_turn(),
        };
        let next = self.until.or_else(|| begins().filter(is_worthwhile));
        next.unwrap_or(Time::NEVER)
    }

    /// Ends the running job's pause, or begins one that its inflation or the queue's slack pays for.
    pub fn begin_or_end<H: Host>(
        &mut self,
        queues: &mut Queues<H>,
        lanes: &mut Lanes<H>,
        stack: &mut Stack,
    ) {
        let now = queues.now();
        if self.until.is_some() {
            return self.end(lanes, stack, now);
        }
        self.not_before = now + LONGEST_PAUSE;
        queues.charge(self.id);
        let Some(top) = stack.top_mut() else { return };
        let length = self.affordable_within(top, queues).min(LONGEST_PAUSE);
        if length >= SHORTEST_PAUSE {
            top.stop_clock(now);
            top.since = now + length;
            top.paused += length;
            reserve_rest(queues, top, length);
            self.until = Some(now + length);
            queues.adjust(self.id, |conditions| conditions.owed_pause = Span::ZERO);
            for run in stack.runs() {
                lanes.set_class(run.lane, Class::Normal);
            }
        }
    }

    /// How long the running job can pause: for what it has reserved, or for the queue's free slack.
    fn affordable_within<H: Host>(&self, top: &Run, queues: &Queues<H>) -> Span {
        let now = queues.now();
        let queue = queues.processor(self.id).queue();
        let demand = queue.demand();
        let reserved = match queue.head() {
            Some(first) if first.key == top.entry => first.work - (top.expiry() - now),
            // A more urgent job waits for a lane, and its admission did not reckon with this pause.
            _ => Span::ZERO,
        };
        let behind_by = (now - demand.latest_start).or_zero();
        let free_slack = demand.guarded_start - now;
        // The pause ends only once the supervisor has woken.
        (reserved - behind_by).max(free_slack) - queues.costs().unpark
    }

    /// Ends the pause within the running job, if there is one.
    pub fn end<H: Host>(&mut self, lanes: &mut Lanes<H>, stack: &mut Stack, now: Time) {
        if self.until.take().is_some() {
            if let Some(top) = stack.top_mut() {
                top.paused -= (top.since - now).or_zero().min(top.paused);
                top.since = top.since.min(now);
            }
            stack.restore_priorities(lanes);
        }
    }
}
