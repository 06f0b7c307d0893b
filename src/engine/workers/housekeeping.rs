//! When to wake or start a housekeeper: an ordinary thread, for user code that has no budget.
//!
//! The driver keeps the chores. One housekeeper does them all, unless a chore blocks it: if chores wait
//! and none has been taken up for a while, another housekeeper starts. If no thread can be started,
//! the chores wait and the supervisor tries again. It never does them itself.
//!
//! While a chore waits, either a wake is owed or a check is planned, so no chore is forgotten.

use super::lanes::Effect;
use super::supervisor::Duty;
use crate::engine::tuning::{
    CHORE_BUNDLING, CHORE_TIMEOUT, CHORE_TIMEOUT_A_THREAD, FAILED_STARTS_TO_STRAND, LONG_GAP,
    MOST_HOUSEKEEPERS, SLOWEST_HOUSEKEEPER_RETRY, URGENT_CHORE_TIMEOUT,
};
use crate::schedule::{Span, Time};

/// The state of the driver's queue of chores.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Chores {
    pub any_waiting: bool,
    /// Whether threads that the engine does not know of may yet leave some, even after a shutdown.
    pub more_may_come: bool,
    /// How many have ever been taken up. It may wrap.
    pub taken: u32,
}

/// How soon a housekeeper must come for a chore.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ChoreUrgency {
    /// The engine may wait a little for further chores, so that they share a wake-up.
    Normal,
    /// A job or a future is waiting for the chore.
    Urgent,
}

/// Chores for which no housekeeper has been woken or started yet.
#[derive(Clone, Copy)]
struct Owed {
    since: Time,
    /// Whether somebody is waiting for one of them.
    is_urgent: bool,
}

/// The supervisor's next check of whether the chores are moving.
#[derive(Clone, Copy)]
struct Check {
    at: Time,
    /// Whether any chore that still waits by then is reason enough for another housekeeper.
    is_urgent: bool,
    /// How many chores had been taken up at the check before, if there was one.
    taken_before: Option<u32>,
}

pub(in crate::engine) struct Housekeeping {
    /// At most one housekeeper waits for chores. Any other that finds none exits.
    has_idle: bool,
    /// How many are starting, woken or at a chore.
    active: usize,
    most_active: usize,
    /// Since when a thread has been wanted, until the supervisor goes to start it.
    wanted_since: Option<Time>,
    owed: Option<Owed>,
    check: Option<Check>,
    /// How many starts have failed in a row.
    failed_starts: u64,
    /// When a housekeeper last found no chore.
    last_idle: Option<Time>,
}

impl Default for Housekeeping {
    fn default() -> Self {
        Self {
            has_idle: false,
            active: 0,
            most_active: MOST_HOUSEKEEPERS,
            wanted_since: None,
            owed: None,
            check: None,
            failed_starts: 0,
            last_idle: None,
        }
    }
}

impl Housekeeping {
    pub fn is_gone(&self) -> bool {
        !self.has_idle && self.active == 0 && self.owed.is_none()
    }

    /// Whether chores wait with no housekeeper there, and none can be started.
    pub fn is_stranded(&self) -> bool {
        self.active == 0 && self.failed_starts >= FAILED_STARTS_TO_STRAND
    }

    pub fn active(&self) -> usize {
        self.active
    }

    /// Starts no further housekeeper while `most` are active. Two are always allowed, so that one
    /// blocked chore does not hold up all others.
    pub fn set_limit(&mut self, most: usize) {
        self.most_active = most.clamp(2, MOST_HOUSEKEEPERS);
    }

    #[inline]
    pub fn wanted_since(&self) -> Option<Time> {
        self.wanted_since
    }

    #[inline]
    pub fn next_wake(&self) -> Time {
        self.check.map_or(Time::NEVER, |check| check.at)
    }

    /// Hears of new chores.
    pub fn handle_chores(&mut self, urgency: ChoreUrgency, now: Time) {
        let owed = self.owed.get_or_insert(Owed {
            since: now,
            is_urgent: false,
        });
        owed.is_urgent |= urgency == ChoreUrgency::Urgent;
    }

    /// Calls a housekeeper for the chores that are owed one, unless they can wait for a later step.
    #[inline]
    pub fn wake_for_chores(
        &mut self,
        has_step_by: impl Fn(Time) -> bool,
        now: Time,
    ) -> Option<Effect> {
        let owed = self.owed?;
        let latest = owed.since + CHORE_BUNDLING;
        if !owed.is_urgent && now <= latest && has_step_by(latest) {
            return None;
        }
        self.owed = None;
        let can_start_first = self.active == 0 && self.failed_starts == 0;
        if self.has_idle || can_start_first {
            self.plan_check(now + CHORE_TIMEOUT);
            return self.add_one(now);
        }
        // An active housekeeper takes these up next, unless its present chore is slow.
        if owed.is_urgent && self.failed_starts == 0 {
            self.plan_check(now + URGENT_CHORE_TIMEOUT).is_urgent = true;
        } else {
            self.plan_check(now + CHORE_TIMEOUT);
        }
        None
    }

    /// The supervisor's check of the chores, in each of its steps.
    pub fn check(&mut self, chores: Chores, now: Time) -> Option<Effect> {
        if self.check.is_none() && chores.any_waiting {
            self.handle_chores(ChoreUrgency::Normal, now);
        }
        let check = self.check.take_if(|check| check.at <= now)?;
        if !chores.any_waiting {
            self.failed_starts = 0;
            return None;
        }
        let has_moved = check
            .taken_before
            .is_some_and(|taken| taken != chores.taken);
        if has_moved {
            self.failed_starts = 0;
        }
        self.check = Some(Check {
            at: now + self.time_between_checks(),
            is_urgent: false,
            taken_before: Some(chores.taken),
        });
        let is_stuck = check.is_urgent || check.taken_before == Some(chores.taken);
        if is_stuck || self.active == 0 {
            self.add_one(now)
        } else {
            None
        }
    }

    pub fn poll_duty(&mut self) -> Option<Duty> {
        self.wanted_since.take().map(|_| Duty::StartHousekeeper)
    }

    pub fn handle_failed_start(&mut self) {
        self.active -= 1;
        self.failed_starts += 1;
        if let Some(check) = &mut self.check {
            check.at += CHORE_TIMEOUT
                .times(self.failed_starts)
                .min(SLOWEST_HOUSEKEEPER_RETRY);
        }
    }

    /// Hears that a housekeeper has found no chore. Returns whether it is to wait, and not exit. One
    /// waits while chores are frequent.
    pub fn handle_idle(&mut self, may_stay: bool, now: Time) -> bool {
        self.owed = None;
        self.check = None;
        self.active -= 1;
        self.failed_starts = 0;
        let is_frequent = self.last_idle.is_some_and(|last| now - last < LONG_GAP);
        self.last_idle = Some(now);
        let stays = may_stay && is_frequent && !self.has_idle;
        self.has_idle |= stays;
        stays
    }

    /// Hears that the idle housekeeper's wait has ended.
    pub fn handle_awake(&mut self) {
        self.has_idle = false;
        self.active += 1;
    }

    pub fn wake_idle(&mut self) -> Option<Effect> {
        if !self.has_idle {
            return None;
        }
        self.handle_awake();
        Some(Effect::WakeHousekeeper)
    }

    /// Wakes the idle housekeeper, or else asks for a new one.
    fn add_one(&mut self, now: Time) -> Option<Effect> {
        if self.has_idle {
            return self.wake_idle();
        }
        if self.wanted_since.is_none() && self.active < self.most_active {
            self.wanted_since = Some(now);
            self.active += 1;
        }
        None
    }

    /// Sees that there is a check by `at`.
    fn plan_check(&mut self, at: Time) -> &mut Check {
        let check = self.check.get_or_insert(Check {
            at,
            is_urgent: false,
            taken_before: None,
        });
        check.at = check.at.min(at);
        check
    }

    fn time_between_checks(&self) -> Span {
        let for_crowd = CHORE_TIMEOUT_A_THREAD.times(self.active as u64);
        CHORE_TIMEOUT + for_crowd
    }
}
