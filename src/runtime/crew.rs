//! A processor's lanes: how they are called, parked and torn down.
//!
//! A lane is a thread pinned to the processor's core. Jobs that have started and are within their
//! budgets form a *stack*, latest deadline at the bottom, each on its own lane and a priority above
//! the last, so the kernel does the preempting. A lane takes a *turn* under the executor's lock,
//! which gives it one order: run this job, wait at this post, or exit. After a job or a wait, it
//! takes another turn.
//!
//! ```text
//! Vacant -> Wanted -> Starting -> (turn) -> Working ---------------> (turn)
//!                                       \-> Idle -> Called or timer -> (turn)
//!                                       \-> Vacant
//! ```
//!
//! # Why no job is stranded
//!
//! Every step ends with [`State::direct`] on each processor that changed, and every turn counts as
//! a change. It leaves one of these true of a processor whose first job has not started:
//!
//! 1. A lane is *coming* (`Wanted`, `Starting` or `Called`), so it will take a turn.
//! 2. A timer is set for the time by which one must come: the sentry's, if the stack is empty and
//!    a lane waits on the processor's alarm, and otherwise the dispatcher's.
//! 3. No lane or level is free, so some lane is `Working` and will take a turn after its job.
//!
//! Duties change only under the lock, and each of the three rests on a thread that will take it:
//!
//! - **Parking.** A lane becomes `Idle` in its turn and waits after unlocking. Every bell keeps a
//!   ring that comes in between. A spurious wake-up is just another turn. The alarm has one waiter:
//!   `sentry` is cleared only by the sentry's own next turn.
//! - **Waking.** `Idle` becomes `Called` and the bell is rung in the same step, or just after its
//!   unlock for a lane on the caller's own core. If the caller is preempted there, the watchdog
//!   rings again.
//! - **Teardown.** Nobody stops a lane; it is called, and finds in its own turn that it is not
//!   needed. A job that arrives before that turn finds it coming, and is run by it. One that arrives
//!   after finds the slot `Vacant`, and has a thread started.
//! - **Starting.** `Wanted` is set together with a call to the dispatcher, which looks for such
//!   slots in every turn. If the start fails, the slot is `Vacant` again and a retry is timed.
//! - **Shutdown.** See `shutdown.rs`. It turns on every processor that has work, and lanes exit
//!   only when theirs has none for them.
//!
//! `model_tests.rs` runs this very code under a model checker.

use std::ops::Range;
use std::sync::Arc;

use super::budget::Started;
use super::config::{START_COST, UNPARK_COST};
use super::lane::{Bell, Duty, Lane, LaneId, Post};
use super::priority::{LEVELS, Level};
use super::state::{Phase, State};
use super::timer::Timer;
use super::watchdog::Disturbance;
use super::{Off, Standby};
use crate::platform::{Alarm, Class, os};
use crate::schedule::{JobKey, Policy, ProcessorId, Span, Time};

/// The most threads that one processor has, those stuck in overrunning jobs included.
const MOST_LANES: usize = 128;
/// The longest that a job with time to spare waits for a parked worker on a processor that is on.
const LONGEST_DWELL: Span = Span::from_millis(1);
/// In best-effort mode, how much nicer a preempted lane gets, and those below it. At nice 19 it
/// would yield a little more, but then starve beside any other thread once it is resumed.
const PREEMPTED: Class = Class::Nicer(10);
const BURIED: Class = Class::Nicer(15);

pub(super) struct Crew {
    pub lanes: Vec<Lane>,
    /// The jobs within budget, most urgent last.
    pub stack: Vec<Started>,
    /// The jobs that overran and are still running.
    pub stragglers: Vec<Started>,
    pub sentry: Option<LaneId>,
    pub timer: Timer,
    /// When a job last ended or was demoted here.
    pub vacated_at: Time,
    /// When the sentry is to take up jobs that came during standby.
    pub dwell_until: Time,
    /// Whether the jobs now queued were flushed, and so must not dwell.
    pub hurried: bool,
    /// When the watchdog looks at this processor.
    pub watch_at: Time,
    /// When to try again to start a thread.
    pub retry_at: Time,
    /// From the first to the latest of the failures to start one, if the latest attempt failed.
    pub failing: Option<Range<Time>>,
    /// The earliest time at which this processor needs the dispatcher's thread.
    pub dispatcher_at: Time,
    pub disturbance: Disturbance,
}

impl Crew {
    pub fn new(alarm: Alarm) -> Self {
        Self {
            lanes: Vec::new(),
            stack: Vec::with_capacity(LEVELS.into()),
            stragglers: Vec::new(),
            sentry: None,
            timer: Timer::new(alarm),
            vacated_at: Time::ZERO,
            dwell_until: Time::NEVER,
            hurried: false,
            watch_at: Time::NEVER,
            retry_at: Time::NEVER,
            failing: None,
            dispatcher_at: Time::NEVER,
            disturbance: Disturbance::default(),
        }
    }

    pub fn has_started(&self, key: JobKey) -> bool {
        self.stack.iter().any(|job| job.key == key)
    }

    pub fn is_vacant(&self) -> bool {
        self.lanes.iter().all(|lane| lane.duty == Duty::Vacant)
    }

    pub fn find(&self, wanted: impl Fn(&Lane) -> bool) -> Option<LaneId> {
        self.lanes.iter().position(wanted).map(LaneId)
    }

    /// The bell for each post, whichever the lane is at.
    pub fn bell(&self, lane: LaneId, post: Post) -> Option<Bell> {
        let thread = self.lanes[lane.0].thread.as_ref()?;
        Some(match post {
            Post::Sentry => Bell::Alarm(Arc::clone(&self.timer.alarm)),
            Post::Parked => Bell::Unpark(thread.parker.clone()),
            Post::Spinning => Bell::Flag(Arc::clone(&thread.signals)),
        })
    }
}

impl State {
    /// Brings a processor's lanes and timers in line with its queue.
    pub fn direct(&mut self, id: ProcessorId) {
        let processor = self.schedule.processor(id);
        match processor.due() {
            Some(job) if job.data.is_waiting() => {
                if !self.dwells(id) {
                    self.summon(id);
                }
            }
            // It is on top of the stack: just started, or resumed now that the job above is gone.
            Some(job) => {
                if processor.running() != Some(job.key) {
                    self.schedule.run_head(id);
                }
            }
            None => self.stand_down(id),
        }
        let crew = &self.crews[id.0];
        let at_hand = crew.find(|lane| lane.is_idle() || lane.duty == Duty::Called);
        self.schedule
            .set_wake_cost(id, at_hand.map_or(START_COST, |_| UNPARK_COST));
        self.watch(id);
        self.set_timers(id);
    }

    /// The level for a job that starts now, if the stack has room for one.
    pub fn next_level(&self, id: ProcessorId) -> Option<Level> {
        let level = self.crews[id.0]
            .stack
            .last()
            .map_or(0, |top| top.level.0 + 1);
        let levels = self.config.ladder.map_or(LEVELS, |ladder| ladder.levels());
        (level < levels).then_some(Level(level))
    }

    pub fn class_at(&self, level: Level) -> Class {
        let ladder = self.config.ladder;
        ladder.map_or(Class::Normal, |ladder| {
            Class::RealTime(ladder.priority(level))
        })
    }

    #[inline]
    pub fn set_class(&mut self, id: ProcessorId, lane: LaneId, class: Class) {
        if !self.crews[id.0].lanes[lane.0].set_class(class) {
            self.tally.priority_denied = true;
        }
    }

    /// Whether a lane with no job stays rather than exits.
    pub fn keeps_lanes(&self, id: ProcessorId) -> bool {
        self.phase == Phase::Open && (self.schedule.processor(id).is_on() || self.parks_when_off())
    }

    /// Makes way for a more urgent lane where priorities cannot: by making the others nicer.
    pub fn lower_stack(&mut self, id: ProcessorId) {
        let depth = self.crews[id.0].stack.len();
        for at in 0..depth {
            let lane = self.crews[id.0].stack[at].lane;
            let buried = at + 1 < depth || self.crews[id.0].lanes[lane.0].class() == Some(BURIED);
            if self.config.ladder.is_some() {
                self.set_class(id, lane, Class::Normal);
            }
            self.set_class(id, lane, if buried { BURIED } else { PREEMPTED });
        }
    }

    fn parks_when_off(&self) -> bool {
        self.config.off == Off::Park || self.tight_tasks > 0
    }

    /// Lets jobs that came during standby wait briefly for the sentry's timer, so that their
    /// `spawn` wakes nobody and a run of them costs one wake-up.
    fn dwells(&mut self, id: ProcessorId) -> bool {
        let now = self.now();
        let crew = &mut self.crews[id.0];
        let parked = crew.stack.is_empty()
            && crew
                .sentry
                .is_some_and(|sentry| crew.lanes[sentry.0].is_idle())
            && crew
                .lanes
                .iter()
                .all(|lane| lane.duty != Duty::Idle(Post::Spinning));
        if !parked || crew.hurried || !self.schedule.policy().delays() {
            return false;
        }
        if crew.dwell_until == Time::NEVER {
            // Riding on the timer that ends the standby saves both a system call and a wake-up.
            let longest = now + LONGEST_DWELL.min(self.config.break_even);
            crew.dwell_until = longest.min(crew.timer.wanted());
        }
        let wake = self.schedule.wake_time(id).unwrap_or(now);
        crew.dwell_until = crew.dwell_until.min(wake);
        crew.dwell_until > now
    }

    /// Gets a lane on its way, at a priority above the running job's.
    fn summon(&mut self, id: ProcessorId) {
        let Some(level) = self.next_level(id) else {
            return;
        };
        let class = self.class_at(level);
        let crew = &self.crews[id.0];
        let lane = (crew.find(Lane::is_coming))
            .or_else(|| crew.find(|lane| lane.duty == Duty::Idle(Post::Spinning)))
            .or_else(|| crew.find(|lane| lane.is_idle() && lane.class() == Some(class)))
            .or_else(|| crew.find(Lane::is_idle));
        let Some(lane) = lane.or_else(|| self.request_thread(id)) else {
            return;
        };
        if self.config.ladder.is_none() {
            self.lower_stack(id);
        }
        self.set_class(id, lane, class);
        self.call(id, lane);
    }

    /// With no job to run: dismisses the lanes that are not to stay, or gets one that is to.
    fn stand_down(&mut self, id: ProcessorId) {
        let on = self.schedule.processor(id).is_on();
        let keep = self.keeps_lanes(id);
        let crew = &mut self.crews[id.0];
        crew.dwell_until = Time::NEVER;
        crew.hurried = false;
        crew.disturbance = Disturbance::default();
        for lane in 0..crew.lanes.len() {
            let duty = self.crews[id.0].lanes[lane].duty;
            if !keep || (!on && duty == Duty::Idle(Post::Spinning)) {
                self.call(id, LaneId(lane));
            }
        }
        let resident = self.parks_when_off() || self.schedule.policy() == Policy::AlwaysOn;
        if keep && resident && self.crews[id.0].is_vacant() {
            self.request_thread(id);
        }
    }

    /// Wakes a lane if it is idle.
    fn call(&mut self, id: ProcessorId, lane: LaneId) {
        let crew = &mut self.crews[id.0];
        let Duty::Idle(post) = crew.lanes[lane.0].duty else {
            return;
        };
        crew.lanes[lane.0].duty = Duty::Called;
        let bell = crew.bell(lane, post);
        // A lane on this very core would preempt us, only to find that we hold the lock.
        if self.after_unlock.is_none() && os::current_core() == Some(self.config.cores[id.0]) {
            self.after_unlock = bell;
        } else if let Some(bell) = bell {
            bell.ring();
        }
    }

    fn request_thread(&mut self, id: ProcessorId) -> Option<LaneId> {
        let crew = &mut self.crews[id.0];
        if crew.retry_at < Time::NEVER {
            return None;
        }
        let lane = crew.find(|lane| lane.duty == Duty::Vacant).or_else(|| {
            (crew.lanes.len() < MOST_LANES).then(|| {
                crew.lanes.push(Lane::VACANT);
                LaneId(crew.lanes.len() - 1)
            })
        })?;
        crew.lanes[lane.0].duty = Duty::Wanted;
        self.dispatcher.call();
        Some(lane)
    }

    /// Gives the processor's next timer to its sentry if that is free to keep it, which saves a
    /// wake-up, and otherwise to the dispatcher.
    pub fn set_timers(&mut self, id: ProcessorId) {
        let now = self.now();
        let processor = self.schedule.processor(id);
        let has_timer = match (processor.is_on(), processor.is_empty()) {
            (false, false) => true,
            // A parked lane that stays parked need not hear that its processor is off.
            (true, true) => !self.parks_when_off() || self.config.standby == Standby::Spin,
            _ => false,
        };
        let crew = &mut self.crews[id.0];
        let mut at = if has_timer {
            self.schedule.timer_of(id)
        } else {
            Time::NEVER
        };
        if crew.dwell_until > now {
            at = at.min(crew.dwell_until);
        }
        if self.release_timer.1 == id {
            at = at.min(self.release_timer.0);
        }
        let (for_sentry, for_dispatcher) = match crew.sentry {
            Some(_) if crew.stack.is_empty() => (at, Time::NEVER),
            _ => (Time::NEVER, at),
        };
        crew.timer.ring_by(for_sentry, now);

        let before = crew.dispatcher_at;
        crew.dispatcher_at = for_dispatcher.min(crew.watch_at).min(crew.retry_at);
        if crew.dispatcher_at <= self.dispatcher.due {
            self.dispatcher.due = crew.dispatcher_at;
        } else if before == self.dispatcher.due {
            let all = self.crews.iter().map(|crew| crew.dispatcher_at);
            self.dispatcher.due = all.fold(Time::NEVER, Time::min);
        }
    }
}
