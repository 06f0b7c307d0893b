//! Which of a processor's lanes exist while it has no job for them.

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

pub(super) struct Retention {
    id: ProcessorId,
    off: Off,
    break_even: Span,
    state: State,
    /// Whether its latest work came soon after the last. `Off::Auto` expects the same again.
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

    /// Calls the idle lanes that are not to stay as they are.
    pub fn recall<H: Host>(
        &self,
        queues: &Queues<H>,
        tasks: &Tasks<H>,
        pool: &mut Pool,
        lanes: &mut Lanes<H>,
    ) {
        if !pool.has_idle() {
            return;
        }
        let (now, is_on) = (queues.now(), queues.processor(self.id).is_on());
        let keeps = self.keeps_lanes(queues, tasks);
        let thins = self.is_surplus(tasks, pool);
        pool.recall(lanes, now, |wait, since| match wait {
            _ if !keeps => true,
            Wait::Spinning => !is_on,
            _ => thins && now - since >= LONG_GAP,
        });
    }

    /// Under `Off::Auto`, whether a lane beside another one is not needed.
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
        let (schedule, timetable) = (queues.schedule(), tasks.timetable());
        let soon = queues.now() + LONG_GAP;
        let has_work_soon = || {
            let first_choice = || Some(schedule.first_choice(timetable.first()?.stream));
            schedule.wake_time(self.id).is_some_and(|wake| wake < soon)
                || (timetable.wake_behind(Span::ZERO) < soon && first_choice() == Some(self.id))
        };
        match (self.off, self.state) {
            _ if queues.processor(self.id).is_closed() => Time::ZERO,
            (off, _) if off == Off::Park || tasks.any_tight() => Time::NEVER,
            (Off::TearDown, _) => Time::ZERO,
            _ if has_work_soon() => Time::NEVER,
            (_, State::Working) if self.was_gap_short => soon,
            (_, State::IdleSince(since)) if self.was_gap_short => since + LONG_GAP,
            _ => Time::ZERO,
        }
    }

    /// Whether a lane should be started ahead of any job.
    pub fn needs_spare<H: Host>(&self, queues: &Queues<H>, tasks: &Tasks<H>, pool: &Pool) -> bool {
        let (policy, is_tight) = (queues.schedule().policy(), tasks.any_tight());
        let is_wanted = match is_tight {
            // A tight release may have to preempt.
            true => pool.len() < 2 || !pool.has_free(),
            false => pool.len() == 0 && (self.off == Off::Park || policy == Policy::AlwaysOn),
        };
        if !is_wanted || !pool.may_start() || pool.is_failing() || tasks.phase() > Phase::Open {
            return false;
        }
        // Under `packed` most processors may never be used, and must cost nothing until then.
        let is_in_use = policy != Policy::Packed
            || self.state != State::Unused
            || self.id.0 <= usize::from(is_tight);
        // Starting a thread takes the core from the jobs that are on it.
        let started = queues.now() + queues.costs().start;
        is_in_use
            && !queues.processor(self.id).is_closed()
            && started <= queues.demand(self.id).guarded_start
    }

    /// When idle lanes are to exit, or to stop spinning. And until when the processor stands by so
    /// that a release should run as it arrives, if it does.
    pub fn next_wake<H: Host>(
        &self,
        queues: &mut Queues<H>,
        tasks: &Tasks<H>,
        pool: &Pool,
    ) -> (Time, Option<Time>) {
        let processor = queues.processor(self.id);
        if !pool.has_idle() || processor.due().is_some() {
            return (Time::NEVER, None);
        }
        let (is_on, stays_until) = (processor.is_on(), self.stays_until(queues, tasks));
        let (standby_ends, spins) = (queues.schedule().timer_of(self.id), pool.has_spinner());
        // A parked lane that stays parked need not hear that its processor is off.
        let outstays = stays_until > queues.now() + self.break_even && !spins;
        // A user who asks for a long standby wants jobs run at once, even from a parked lane.
        let is_short = self.break_even <= DEFAULT_BREAK_EVEN;
        (queues.schedule_mut()).set_parked(self.id, outstays && is_short);
        let is_woken = is_on && !outstays;
        let at = if is_woken { standby_ends } else { stays_until };
        (at, (is_on && (spins || !is_short)).then_some(standby_ends))
    }
}
