//! When to wake or start a housekeeper: an ordinary thread, for user code that has no budget.
//!
//! The driver keeps the chores. One housekeeper does them all, unless one blocks it: if chores wait
//! and none has been taken up for a while, another is started.

use super::lanes::Effect;
use super::supervisor::Duty;
use crate::engine::tuning::LONG_GAP;
use crate::schedule::{Span, Time};

pub(crate) const MOST_HOUSEKEEPERS: usize = 512;
/// How long chores may wait for the others of their bundle.
const LONGEST_WAIT: Span = Span::from_millis(1);
/// How long they may wait for a housekeeper that is at a chore, or for one behind the starts of lanes.
pub(in crate::engine) const PATIENCE: Span = Span::from_millis(4);

/// The state of the driver's queue of chores.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Chores {
    pub any_waiting: bool,
    /// How many have ever been taken up. It may wrap.
    pub taken: u32,
}

#[derive(Default)]
pub(in crate::engine) struct Housekeeping {
    idle: usize,
    /// Those that are starting, woken or at a chore.
    active: usize,
    wanted_since: Option<Time>,
    /// Since when chores have been waiting for a housekeeper to be called.
    owed_since: Option<Time>,
    check_at: Option<Time>,
    taken_at_check: Option<u32>,
    failed_starts: u32,
    last_idle: Option<Time>,
}

impl Housekeeping {
    pub fn is_gone(&self) -> bool {
        self.idle + self.active == 0 && self.owed_since.is_none()
    }

    /// Since when a thread has been wanted.
    #[inline]
    pub fn wanted_since(&self) -> Option<Time> {
        self.wanted_since
    }

    #[inline]
    pub fn next_wake(&self) -> Time {
        self.check_at.unwrap_or(Time::NEVER)
    }

    /// Chores that somebody is waiting for count as having waited long enough.
    pub fn handle_chores(&mut self, are_urgent: bool, now: Time) {
        let since = now - LONGEST_WAIT.times(2 * u64::from(are_urgent));
        self.owed_since = Some(since.min(self.owed_since.unwrap_or(now)));
    }

    /// Calls a housekeeper for the chores that are owed one, unless they can wait for `next_step`.
    #[inline]
    pub fn call(&mut self, next_step: impl Fn() -> Time, now: Time) -> Option<Effect> {
        (self.owed_since).take_if(|since| next_step().max(now) > *since + LONGEST_WAIT)?;
        self.check_at = Some(self.next_wake().min(now + PATIENCE));
        (self.active == 0 && self.failed_starts == 0).then(|| self.add_one(now))?
    }

    /// The supervisor's look at the chores, in each of its steps.
    pub fn check(&mut self, chores: Chores, now: Time) -> Option<Effect> {
        if self.check_at.is_none() && chores.any_waiting {
            self.handle_chores(false, now);
        }
        self.check_at.take_if(|at| *at <= now)?;
        let is_stuck = self.taken_at_check.replace(chores.taken) == Some(chores.taken);
        if !chores.any_waiting {
            (self.taken_at_check, self.failed_starts) = (None, 0);
            return None;
        }
        // Those that only wait for a core are no reason for a crowd.
        self.check_at = Some(now + PATIENCE + Span::from_micros(250).times(self.active as u64));
        (is_stuck || self.active == 0).then(|| self.add_one(now))?
    }

    pub fn poll_duty(&mut self) -> Option<Duty> {
        if self.failed_starts >= 3 {
            self.failed_starts = 0;
            return Some(Duty::DoChores);
        }
        self.wanted_since.take().map(|_| Duty::StartHousekeeper)
    }

    pub fn handle_failed_start(&mut self) {
        self.active -= 1;
        self.failed_starts += 1;
    }

    /// Hears that a housekeeper has found no chore. Returns whether it is to wait, and not exit: one
    /// does while chores are frequent.
    pub fn handle_idle(&mut self, may_stay: bool, now: Time) -> bool {
        (self.check_at, self.taken_at_check, self.owed_since) = (None, None, None);
        (self.active, self.failed_starts) = (self.active - 1, 0);
        let is_frequent = (self.last_idle.replace(now)).is_some_and(|last| now - last < LONG_GAP);
        let stays = may_stay && is_frequent && self.idle == 0;
        self.idle += usize::from(stays);
        stays
    }

    /// Hears that the idle housekeeper's wait has ended with no wake.
    pub fn handle_awake(&mut self) {
        (self.idle, self.active) = (self.idle - 1, self.active + 1);
    }

    pub fn wake_idle(&mut self) -> Option<Effect> {
        self.idle = self.idle.checked_sub(1)?;
        self.active += 1;
        Some(Effect::WakeHousekeeper)
    }

    fn add_one(&mut self, now: Time) -> Option<Effect> {
        let effect = self.wake_idle();
        if effect.is_none() && self.wanted_since.is_none() && self.active < MOST_HOUSEKEEPERS {
            (self.wanted_since, self.active) = (Some(now), self.active + 1);
        }
        effect
    }
}
