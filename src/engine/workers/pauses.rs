//! When a processor pauses, to stay under the kernel's limit. `pace.rs` has the arithmetic.

use super::lanes::{Class, Lanes, Run};
use super::pace::{Bucket, Pacing};
use super::stack::Stack;
use super::watchdog::reserve_rest;
use crate::engine::host::Host;
use crate::engine::jobs::Queues;
use crate::engine::tuning::{LONGEST_GRACE, LONGEST_PAUSE, SHORTEST_PAUSE};
use crate::schedule::{ProcessorId, Span, Time};

pub(super) struct Pauses {
    id: ProcessorId,
    pacing: Option<Pacing>,
    bucket: Bucket,
    /// Until when the running job pauses, by going on at ordinary priority.
    until: Option<Time>,
    /// Such a pause is not tried again before this.
    not_before: Time,
}

impl Pauses {
    pub fn new(id: ProcessorId) -> Self {
        Self {
            id,
            pacing: None,
            bucket: Bucket::default(),
            until: None,
            not_before: Time::ZERO,
        }
    }

    pub fn set_pacing(&mut self, pacing: Option<Pacing>) {
        self.pacing = pacing;
    }

    pub fn handle_timeout<H: Host>(
        &mut self,
        queues: &mut Queues<H>,
        lanes: &mut Lanes<H>,
        stack: &mut Stack,
    ) {
        match self.until {
            _ if self.next_wake(stack) > queues.now() => {}
            Some(_) => self.end(lanes, stack, queues.now()),
            None => self.begin(queues, lanes, stack),
        }
    }

    pub fn account<H: Host>(&mut self, queues: &mut Queues<H>, stack: &Stack) {
        let Some(pacing) = self.pacing else { return };
        let is_limited = |top: &Run| top.class != Class::Normal || !pacing.is_real_time();
        let is_drawing = self.until.is_none() && stack.top().is_some_and(is_limited);
        self.bucket.account(pacing, is_drawing, queues.now());
        if let Some(until) = self.bucket.strained_until(pacing) {
            queues.inflation_mut().strain_until(until);
        }
    }

    /// Between jobs: until when to pause, as far as the waiting jobs' guards allow.
    pub fn between_jobs<H: Host>(&mut self, queues: &mut Queues<H>, stack: &Stack) -> Time {
        let Some(pacing) = self.pacing.filter(|_| stack.is_empty()) else {
            return Time::ZERO;
        };
        self.bucket.account(pacing, false, queues.now());
        let wanted = self.bucket.pause(pacing);
        if wanted <= queues.now() || (queues.is_prompt(self.id) && self.bucket.can_put_off(pacing))
        {
            queues.schedule_mut().hold_back(self.id, Span::ZERO);
            return Time::ZERO;
        }
        let demand = queues.demand(self.id);
        let start = queues.costs().start();
        let until = wanted.min(demand.guarded_start - start);
        // Arrivals would take the slack that each job leaves for a pause, before it added up.
        let needed = match until < wanted && self.bucket.is_overdrawn(pacing) {
            true => start + (wanted - queues.now()),
            false => Span::ZERO,
        };
        queues.schedule_mut().hold_back(self.id, needed);
        let is_worthwhile = until > queues.now() + SHORTEST_PAUSE;
        if is_worthwhile { until } else { Time::ZERO }
    }

    pub fn is_resting(&self, now: Time) -> bool {
        (self.pacing).is_some_and(|pacing| self.bucket.is_resting(pacing, now))
    }

    /// When `handle_timeout` is next needed: to begin or end a pause within the running job.
    pub fn next_wake(&self, stack: &Stack) -> Time {
        match (self.until, self.pacing.filter(|it| it.is_real_time())) {
            (Some(until), _) => until,
            (None, Some(pacing)) => {
                let at = self.bucket.overdrawn_at(pacing).max(self.not_before);
                let is_worthwhile = at + LONGEST_GRACE < stack.next_turn();
                if is_worthwhile { at } else { Time::NEVER }
            }
            (None, None) => Time::NEVER,
        }
    }

    /// Pauses the running job, for as long as its own inflation or the queue's slack pays for.
    fn begin<H: Host>(&mut self, queues: &mut Queues<H>, lanes: &mut Lanes<H>, stack: &mut Stack) {
        let now = queues.now();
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
        let most = own.max(demand.guarded_start - now) - queues.costs().unpark();
        let length = most.min(LONGEST_PAUSE);
        if length >= SHORTEST_PAUSE {
            top.stop_clock(now);
            top.since = now + length;
            reserve_rest(queues, self.id, top, length);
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
                top.since = top.since.min(now);
            }
            for run in stack.runs() {
                lanes.set_class(run.lane, run.class);
            }
        }
    }
}
