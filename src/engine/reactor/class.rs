//! One class of descriptors: whether it is armed or polled, and when its next look is due.
//!
//! After `poll_look`, a class is always armed or has a look planned. While it is polled, an event may
//! have come just after the last look. So the next look, and every poll that it finds, counts its
//! deadline from then.

use super::driver::Findings;
use super::listening::{Detection, Listening, Peer, Volume};
use super::tolerance::{ClassId, Tolerances};
use crate::engine::jobs::Wake;
use crate::engine::tuning::reactor::{
    BREAK_EVENS_TO_POLL, BURST_MEMORY, LEAST_BREAK_EVEN, LONGEST_LOOK_SPACING, LOOKS_PER_PERIOD,
};
use crate::schedule::{Span, Time};

/// A job that asks the system for a class's events.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Look {
    pub class: ClassId,
    /// The job's arrival. From then on it shares any wake-up. `None` if events are known to be waiting, so
    /// that it arrives at once.
    pub start: Option<Time>,
    /// The job is not delayed past this.
    start_by: Time,
    pub deadline: Time,
}

impl Look {
    /// The longest that its job may be delayed after it has arrived.
    pub fn start_within(self) -> Span {
        self.start.map_or(Span::ZERO, |start| self.start_by - start)
    }
}

/// How a class learns of its events.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mode {
    /// The next event wakes a thread.
    Armed,
    /// Planned looks find the events.
    Polled,
    /// Looks go on, but the next event also wakes a thread.
    Listening,
}

pub(super) struct Class {
    id: ClassId,
    break_even: Span,
    /// The executor's margin. `None` if the executor never delays a job.
    margin: Option<Span>,
    tolerances: Tolerances,
    listening: Listening,
    /// Whether events come often enough, and may wait long enough, for polling to pay.
    is_polled: bool,
    last_event: Option<Time>,
    /// The earliest time at which an event may have come unseen. `None` while any event would wake a thread.
    unseen_since: Option<Time>,
    planned: Option<Look>,
    /// Whether the last look left events behind, so that the next one continues it.
    has_more: bool,
    /// Whether the class was listening when the present look's events came.
    detection: Detection,
    /// The budgets of the polls that the present look has found.
    work_found: Span,
    /// The most work that a recent look has found.
    most_work_found: Span,
}

impl Class {
    /// `has_watcher` tells whether the watcher thread has started. Until it has, events can come unseen.
    pub fn new(id: ClassId, now: Time, break_even: Span, has_watcher: bool) -> Self {
        Self {
            id,
            break_even: break_even.max(LEAST_BREAK_EVEN),
            margin: None,
            tolerances: Tolerances::default(),
            listening: Listening::new(now, break_even),
            is_polled: false,
            last_event: None,
            unseen_since: (!has_watcher).then_some(now),
            planned: None,
            has_more: false,
            detection: Detection::default(),
            work_found: Span::ZERO,
            most_work_found: Span::ZERO,
        }
    }

    pub fn set_margin(&mut self, margin: Option<Span>) {
        self.margin = margin;
    }

    pub fn tolerances_mut(&mut self) -> &mut Tolerances {
        &mut self.tolerances
    }

    pub fn mode(&self) -> Mode {
        if !self.is_polled {
            Mode::Armed
        } else if self.listening.is_on() {
            Mode::Listening
        } else {
            Mode::Polled
        }
    }

    /// Whether an event may have come, at a time that nobody knows.
    pub fn may_have_unseen_events(&self) -> bool {
        self.unseen_since.is_some()
    }

    /// The earliest time of an event that is seen `now`, for an operation that was last `tried_at`.
    pub fn earliest_event(&self, now: Time, tried_at: Time) -> Time {
        self.unseen_since.unwrap_or(now).max(tried_at)
    }

    pub fn handle_write(&mut self, now: Time, peer: &mut Peer) {
        self.listening.handle_write(now, peer);
    }

    pub fn handle_drained(&mut self, now: Time, peer: &mut Peer, volume: Volume) {
        self.listening
            .handle_drained(now, peer, volume, self.period());
    }

    pub fn begin_look(&mut self, now: Time) {
        if !self.has_more {
            self.detection = self.listening.begin_look(now, self.period());
        }
    }

    /// Hears that the present look has found an event that somebody waits for.
    pub fn handle_event(&mut self, now: Time, peer: &mut Peer) {
        self.listening
            .handle_event(now, peer, self.detection, self.period());
    }

    /// The wake for one of that event's waiters. `is_awake` tells whether a processor is on anyway.
    pub fn wake_for(&mut self, now: Time, tried_at: Time, budget: Span, is_awake: bool) -> Wake {
        self.work_found += budget;
        Wake {
            since: self.earliest_event(now, tried_at),
            is_undelayed: is_awake || self.listening.is_on(),
        }
    }

    /// Chooses the mode. Two events within a period start the polling, and half a period of silence ends it.
    /// An event counts even if nobody waits for it, since its future may be about to run.
    pub fn end_look(&mut self, now: Time, found: &Findings<'_>) {
        let silence = self.last_event.map_or(Span::HORIZON, |last| now - last);
        if !found.events.is_empty() {
            self.last_event = Some(now);
            self.is_polled = silence < self.period();
        } else if silence >= self.period().halved() {
            self.is_polled = false;
        }

        self.has_more = found.has_more;
        if found.has_more {
            self.unseen_since.get_or_insert(now);
            return;
        }
        self.unseen_since = None;
        self.listening.end_look();
        let work_found = std::mem::take(&mut self.work_found);
        if work_found > Span::ZERO {
            let faded = self.most_work_found - self.most_work_found.divided_by(BURST_MEMORY);
            self.most_work_found = work_found.max(faded);
        }
    }

    /// Hears that a look's job has started.
    pub fn handle_look_start(&mut self, look: Look) {
        self.planned.take_if(|planned| *planned == look);
    }

    /// Hears that a look's job will not run, so that the watcher thread must look instead.
    pub fn handle_look_refusal(&mut self, look: Look) {
        if self.planned.take_if(|planned| *planned == look).is_some() {
            self.is_polled = false;
            self.has_more = false;
        }
    }

    /// Brings `mode` up to date after a change, and returns a new look if one must be planned.
    pub fn poll_look(&mut self, now: Time) -> Option<Look> {
        if !self.can_sleep_between_looks() {
            self.is_polled = false;
        }
        if !self.is_polled {
            self.listening.forget_failures();
            if !self.has_more {
                return None;
            }
        }
        let unseen_since = *self.unseen_since.get_or_insert(now);
        // With a look planned, only a descriptor that has just begun to wait can need an earlier one.
        let since = if self.planned.is_some() {
            now
        } else {
            unseen_since
        };
        let needed = self.look_for_events(now, since);
        if self
            .planned
            .is_some_and(|planned| self.serves(planned, needed))
        {
            return None;
        }
        self.planned = Some(needed);
        self.planned
    }

    /// The look that is needed if events may have come at any time from `since` on.
    fn look_for_events(&self, now: Time, since: Time) -> Look {
        let class = self.id;
        let deadline = since + self.look_window();
        if self.has_more {
            return Look {
                class,
                start: None,
                start_by: now,
                deadline,
            };
        }
        let start_by = since + self.tolerances.least_start_within();
        let spacing = self.period().divided_by(LOOKS_PER_PERIOD);
        Look {
            class,
            start: Some(start_by.min(now + spacing.min(LONGEST_LOOK_SPACING))),
            start_by,
            deadline,
        }
    }

    /// Whether the `planned` look can stand in for the `needed` one. The margin covers a small
    /// difference, which would otherwise have looks planned again and again.
    fn serves(&self, planned: Look, needed: Look) -> bool {
        let is_immediate = |look: Look| look.start.is_none();
        if is_immediate(planned) {
            return true;
        }
        !is_immediate(needed)
            && planned.deadline <= needed.deadline + self.break_even
            && planned.start_by <= needed.start_by + self.break_even
    }

    /// How soon after an event its look must be over. That leaves time for as many polls as recent looks have
    /// found, up to half of the slack.
    fn look_window(&self) -> Span {
        let slack = self.tolerances.least_slack();
        slack - self.most_work_found.min(slack.halved())
    }

    /// The longest that the class delays an event, give or take the margin.
    fn period(&self) -> Span {
        let by_start = self.tolerances.least_start_within() + self.margin.unwrap_or_default();
        self.tolerances.least_slack().min(by_start).or_zero()
    }

    /// Whether polling would let a processor sleep for long enough to save energy.
    fn can_sleep_between_looks(&self) -> bool {
        let Some(margin) = self.margin else {
            return false;
        };
        let sleep = (self.look_window() - margin).min(self.tolerances.least_start_within());
        sleep > self.break_even.times(BREAK_EVENS_TO_POLL)
    }
}
