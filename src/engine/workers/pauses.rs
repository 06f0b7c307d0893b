//! When a processor pauses, to stay under the kernel's limit. `pace.rs` has the arithmetic.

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
    /// Whether only real-time work counts, so that a job can pause by going on without it.
    is_real_time: bool,
    /// Until when the running job pauses so.
    until: Option<Time>,
    /// Such a pause is not tried again before this.
    not_before: Time,
}

impl Pauses {
    pub fn set_limit(&mut self, id: ProcessorId, bucket: Option<Bucket>, is_real_time: bool) {
        (self.id, self.bucket, self.is_real_time) = (id, bucket, is_real_time);
    }

    pub fn account<H: Host>(&mut self, queues: &mut Queues<H>, stack: &Stack) {
        let is_limited = |top: &Run| top.class != Class::Normal || !self.is_real_time;
        let is_drawing = self.until.is_none() && stack.top().is_some_and(is_limited);
        if let Some(bucket) = &mut self.bucket {
            bucket.account(is_drawing, queues.now());
            (bucket.strained_until()).inspect(|it| queues.inflation_mut().strain_until(*it));
        }
    }

    /// Between jobs: until when to pause, as far as the waiting jobs' guards allow.
    pub fn between_jobs<H: Host>(&mut self, queues: &mut Queues<H>, stack: &Stack) -> Time {
        let Some(bucket) = self.bucket.as_mut().filter(|_| stack.is_empty()) else {
            return Time::ZERO;
        };
        bucket.account(false, queues.now());
        let wanted = bucket.pause();
        if wanted <= queues.now() || (queues.is_prompt(self.id) && bucket.can_put_off()) {
            queues.schedule_mut().hold_back(self.id, Span::ZERO);
            return Time::ZERO;
        }
        let start = queues.costs().start;
        let until = wanted.min(queues.demand(self.id).guarded_start - start);
        // Arrivals would take the slack that each job leaves for a pause, before it added up.
        let is_owed = until < wanted && bucket.overdraft_left() < Span::ZERO;
        let needed = (start + (wanted - queues.now())).times(is_owed.into());
        queues.schedule_mut().hold_back(self.id, needed);
        if until <= queues.now() + SHORTEST_PAUSE {
            return Time::ZERO;
        }
        bucket.handle_pause();
        until
    }

    pub fn is_resting(&self, now: Time) -> bool {
        self.bucket.is_some_and(|bucket| bucket.is_resting(now))
    }

    /// When a pause within the running job is next to begin or end.
    pub fn next_wake(&self, stack: &Stack) -> Time {
        let bucket = self.bucket.as_ref().filter(|_| self.is_real_time);
        let begins = || Some(bucket?.overdrawn_at()?.max(self.not_before));
        let is_worthwhile = |at: &Time| *at + LONGEST_GRACE < stack.next_turn();
        let next = self.until.or_else(|| begins().filter(is_worthwhile));
        next.unwrap_or(Time::NEVER)
    }

    /// Ends the running job's pause, or begins one that its inflation or the queue's slack pays for.
    pub fn flip<H: Host>(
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
        queues.schedule_mut().charge(self.id);
        let queue = queues.processor(self.id).queue();
        let Some(top) = stack.top_mut() else { return };
        // A more urgent job that waits for a lane has not reserved this one's pauses.
        let entry = queue.head().filter(|head| head.key == top.entry);
        let own = entry.map_or(Span::ZERO, |it| it.work - (top.expiry() - now));
        let demand = queue.demand();
        let own = own - (now - demand.latest_start).or_zero();
        // It ends only once the supervisor has woken.
        let most = own.max(demand.guarded_start - now) - queues.costs().unpark;
        let length = most.min(LONGEST_PAUSE);
        if length >= SHORTEST_PAUSE {
            top.stop_clock(now);
            top.since = now + length;
            top.paused += length;
            reserve_rest(queues, top, length);
            self.until = Some(now + length);
            queues.schedule_mut().hold_back(self.id, Span::ZERO);
            for run in stack.runs() {
                lanes.set_class(run.lane, Class::Normal);
            }
        }
    }

    pub fn end<H: Host>(&mut self, lanes: &mut Lanes<H>, stack: &mut Stack, now: Time) {
        if self.until.take().is_some() {
            if let Some(top) = stack.top_mut() {
                top.paused -= (top.since - now).or_zero().min(top.paused);
                top.since = top.since.min(now);
            }
            for run in stack.runs() {
                lanes.set_class(run.lane, run.class);
            }
        }
    }
}
