//! Which of a processor's lanes exist while it has no job for them.
//!
//! A lane that stays saves a thread start at the next wake-up, and one that exits leaves nothing
//! behind. The user chooses with [`Off`]. Lanes always stay while their processor is on, and while a
//! *tight* task exists, whose releases cannot wait for a thread to start.

use super::lanes::{Lanes, Wait};
use super::pool::Pool;
use crate::engine::config::Off;
use crate::engine::host::Host;
use crate::engine::jobs::{Phase, Queues, Tasks};
use crate::engine::tuning::LONG_GAP;
use crate::schedule::{DEFAULT_BREAK_EVEN, Policy, ProcessorId, Span, Time};

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Unused,
    Working,
    IdleSince(Time),
}

/// What an idle processor's lanes wait for.
pub(super) struct IdlePlan {
    /// When they are to exit, or to stop spinning.
    pub wake_at: Time,
    /// Until when a release should run as it arrives, if the processor stands by for that.
    pub standby_until: Option<Time>,
}

pub(super) struct Retention {
    id: ProcessorId,
    off: Off,
    break_even: Span,
    state: State,
    /// Whether the processor's latest work came soon after the work before it. `Off::Auto` expects the same again.
    was_gap_short: bool,
}

impl Retention {
    pub fn new(id: ProcessorId, off: Off, break_even: Span) -> Self {
        Self {
            id,
            off,
            break_even,
            state: State::Unused,
            was_gap_short: false,
        }
    }

    pub fn handle_work(&mut self, now: Time) {
        if let State::IdleSince(since) = self.state {
            self.was_gap_short = now - since < LONG_GAP;
        }
        self.state = State::Working;
    }

    pub fn handle_idle(&mut self, now: Time) {
        if self.state == State::Working {
            self.state = State::IdleSince(now);
        }
    }

    /// Wakes the idle lanes that should exit or stop spinning. Each decides that in its own turn.
    pub fn wake_unwanted<H: Host>(
        &self,
        queues: &Queues<H>,
        tasks: &Tasks<H>,
        pool: &mut Pool,
        lanes: &mut Lanes<H>,
    ) {
        if !pool.has_idle() {
            return;
        }
        let now = queues.now();
        let is_on = queues.processor(self.id).is_on();
        let keeps_lanes = self.keeps_lanes(queues, tasks);
        let has_surplus = self.is_surplus(tasks, pool);
        pool.wake_idle(lanes, now, |wait, since| {
            if !keeps_lanes {
                true
            } else if wait == Wait::Spinning {
                !is_on
            } else {
                has_surplus && now - since >= LONG_GAP
            }
        });
    }

    /// Whether the timer's owner is the only idle lane that the processor needs.
    pub fn is_surplus<H: Host>(&self, tasks: &Tasks<H>, pool: &Pool) -> bool {
        self.off == Off::Auto && pool.timer_owner().is_some() && !tasks.any_tight()
    }

    /// Whether a lane with no job stays rather than exits.
    pub fn keeps_lanes<H: Host>(&self, queues: &Queues<H>, tasks: &Tasks<H>) -> bool {
        tasks.phase() <= Phase::Closed
            && (queues.processor(self.id).is_on() || self.stays_until(queues, tasks) > queues.now())
    }

    /// Until when idle lanes stay while the processor is off.
    fn stays_until<H: Host>(&self, queues: &Queues<H>, tasks: &Tasks<H>) -> Time {
        if queues.processor(self.id).is_closed() {
            return Time::ZERO;
        }
        if self.off == Off::Park || tasks.any_tight() {
            return Time::NEVER;
        }
        if self.off == Off::TearDown {
            return Time::ZERO;
        }
        let soon = queues.now() + LONG_GAP;
        if self.has_work_before(soon, queues, tasks) {
            return Time::NEVER;
        }
        match self.state {
            State::Working if self.was_gap_short => soon,
            State::IdleSince(since) if self.was_gap_short => since + LONG_GAP,
            _ => Time::ZERO,
        }
    }

    /// Whether the processor is known to wake before `time`, for its queue or for the timetable.
    #[inline]
    fn has_work_before<H: Host>(&self, time: Time, queues: &Queues<H>, tasks: &Tasks<H>) -> bool {
        let schedule = queues.schedule();
        if schedule.wake_time(self.id).is_some_and(|wake| wake < time) {
            return true;
        }
        let timetable = tasks.timetable();
        timetable.wake_behind(Span::ZERO) < time
            && timetable
                .first()
                .is_some_and(|first| schedule.first_choice(first.stream) == self.id)
    }

    /// Whether a lane should be started before any job needs it.
    pub fn wants_lane_in_advance<H: Host>(
        &self,
        queues: &Queues<H>,
        tasks: &Tasks<H>,
        pool: &Pool,
    ) -> bool {
        let policy = queues.schedule().policy();
        let is_wanted = if tasks.any_tight() {
            // A tight release may have to preempt, which takes a second lane.
            pool.len() < 2 || !pool.has_free()
        } else {
            pool.len() == 0 && (self.off == Off::Park || policy == Policy::AlwaysOn)
        };
        if !is_wanted || !pool.may_start() || pool.is_failing() || tasks.phase() > Phase::Open {
            return false;
        }
        // Under `packed` most processors may never be used, and must cost nothing until then.
        let ready_from_the_start = if tasks.any_tight() { 2 } else { 1 };
        let is_in_use = policy != Policy::Packed
            || self.state != State::Unused
            || self.id.0 < ready_from_the_start;
        // Starting a thread takes the core from the jobs that are on it.
        let started = queues.now() + queues.costs().start;
        is_in_use
            && !queues.processor(self.id).is_closed()
            && started <= queues.demand(self.id).guarded_start
    }

    /// Decides what the idle lanes wait for, and tells the schedule whether standby is parked.
    pub fn plan_idle<H: Host>(
        &self,
        queues: &mut Queues<H>,
        tasks: &Tasks<H>,
        pool: &Pool,
    ) -> IdlePlan {
        let processor = queues.processor(self.id);
        if !pool.has_idle() || processor.due().is_some() {
            return IdlePlan {
                wake_at: Time::NEVER,
                standby_until: None,
            };
        }
        let is_on = processor.is_on();
        let stays_until = self.stays_until(queues, tasks);
        let standby_ends = queues.schedule().timer_of(self.id);
        let spins = pool.has_spinner();
        // A parked lane that stays parked need not hear that its processor has turned off.
        let outstays_standby = stays_until > queues.now() + self.break_even && !spins;
        // A user who asks for a long standby wants jobs run at once, even from a parked lane.
        let is_standby_long = self.break_even > DEFAULT_BREAK_EVEN;
        let is_parked = outstays_standby && !is_standby_long;
        queues.adjust(self.id, |conditions| conditions.is_parked = is_parked);
        let runs_arrivals = is_on && (spins || is_standby_long);
        IdlePlan {
            wake_at: if is_on && !outstays_standby {
                standby_ends
            } else {
                stays_until
            },
            standby_until: runs_arrivals.then_some(standby_ends),
        }
    }
}
