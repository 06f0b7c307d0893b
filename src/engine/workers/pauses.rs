//! When a processor pauses, to stay under the kernel's limit. `pace.rs` has the arithmetic.

use super::context::Context;
use super::lanes::{Class, Run};
use super::pace::Bucket;
use super::stack::Stack;
use super::watchdog::reserve_rest;
use crate::engine::host::Host;
use crate::schedule::{ProcessorId, Span, Time};

const SHORTEST_PAUSE: Span = Span::from_micros(200);
/// Of one within a job.
const LONGEST_PAUSE: Span = Span::from_millis(3);
/// A job with less than this left is not paused within itself.
const SHORTEST_REST: Span = Span::from_millis(1);

pub(super) struct Pauses {
    id: ProcessorId,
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
            bucket: Bucket::default(),
            until: None,
            not_before: Time::ZERO,
        }
    }

    pub fn handle_timeout<H: Host>(&mut self, cx: &mut Context<H>, stack: &mut Stack) {
        match self.until {
            _ if self.next_wake(cx, stack) > cx.now() => {}
            Some(_) => self.end(cx, stack),
            None => self.begin(cx, stack),
        }
    }

    #[inline]
    pub fn account<H: Host>(&mut self, cx: &mut Context<H>, stack: &Stack) {
        let Some(pacing) = cx.pacing else { return };
        let is_limited = |top: &Run| top.class != Class::Normal || cx.config.levels.is_none();
        let is_drawing = self.until.is_none() && stack.top().is_some_and(is_limited);
        self.bucket.account(pacing, is_drawing, cx.now());
        if let Some(until) = self.bucket.strained_until(pacing) {
            cx.jobs.queues_mut().set_strained_until(until);
        }
    }

    /// Between jobs: until when to pause, as far as the waiting jobs' guards allow.
    #[inline]
    pub fn between_jobs<H: Host>(&mut self, cx: &mut Context<H>, stack: &Stack) -> Time {
        let Some(pacing) = cx.pacing.filter(|_| stack.is_empty()) else {
            return Time::ZERO;
        };
        self.bucket.account(pacing, false, cx.now());
        let wanted = self.bucket.pause(pacing);
        if wanted <= cx.now() {
            cx.schedule_mut().hold_back(self.id, Span::ZERO);
            return Time::ZERO;
        }
        let demand = cx.schedule().processor(self.id).queue().demand();
        let start = cx.jobs.queues().costs().start();
        let until = wanted.min(demand.guarded_start - start);
        // Each job leaves its part of a pause as slack, which arrivals would take before it added up.
        let needed = match until < wanted && self.bucket.is_overdrawn(pacing) {
            true => start + SHORTEST_PAUSE.times(2),
            false => Span::ZERO,
        };
        cx.schedule_mut().hold_back(self.id, needed);
        if until > cx.now() + SHORTEST_PAUSE {
            until
        } else {
            Time::ZERO
        }
    }

    /// When `handle_timeout` is next needed: to pause the running job within itself, or to end that.
    #[inline]
    pub fn next_wake<H: Host>(&self, cx: &Context<H>, stack: &Stack) -> Time {
        match (self.until, cx.pacing.filter(|_| cx.config.levels.is_some())) {
            (Some(until), _) => until,
            (None, Some(pacing)) => {
                let at = self.bucket.overdrawn_at(pacing).max(self.not_before);
                let is_worthwhile = at + SHORTEST_REST < stack.next_turn();
                if is_worthwhile { at } else { Time::NEVER }
            }
            (None, None) => Time::NEVER,
        }
    }

    /// Pauses the running job, for as long as its own inflation or the queue's slack pays for.
    fn begin<H: Host>(&mut self, cx: &mut Context<H>, stack: &mut Stack) {
        let now = cx.now();
        self.not_before = now + LONGEST_PAUSE;
        cx.schedule_mut().charge(self.id);
        let queue = cx.schedule().processor(self.id).queue();
        let is_first = |top: &&mut Run| queue.head().is_some_and(|head| head.key == top.entry);
        let (Some(top), Some(head)) = (stack.top_mut().filter(is_first), queue.head()) else {
            return;
        };
        let own = head.work - (top.expiry() - now);
        let length = own
            .max(queue.demand().guarded_start - now)
            .min(LONGEST_PAUSE);
        if length >= SHORTEST_PAUSE {
            top.stop_clock(now);
            top.since = now + length;
            reserve_rest(cx, self.id, top, length);
            self.until = Some(now + length);
            cx.schedule_mut().hold_back(self.id, Span::ZERO);
            for run in stack.runs() {
                cx.lanes.set_class(run.lane, Class::Normal);
            }
        }
    }

    #[inline]
    pub fn end<H: Host>(&mut self, cx: &mut Context<H>, stack: &mut Stack) {
        if self.until.take().is_some() {
            if let Some(top) = stack.top_mut() {
                top.since = top.since.min(cx.now());
            }
            for run in stack.runs() {
                cx.lanes.set_class(run.lane, run.class);
            }
        }
    }
}
