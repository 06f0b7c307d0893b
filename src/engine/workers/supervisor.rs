//! What the supervisor's thread is there for: its duties, and the timers that no lane keeps.

use super::lanes::{Effect, LaneId};
use super::timer::Timer;
use crate::schedule::{ProcessorId, Time};

/// What the supervisor does next, before it asks again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Duty {
    /// Start a thread for the lane, and say how that went. The number is for its name.
    StartLane(LaneId, ProcessorId, usize),
    /// Look at the lane whose job started at this time, and say what was seen.
    Inspect(LaneId, Time),
    /// Start a housekeeper, and say if that failed.
    StartHousekeeper,
    /// No housekeeper can be had: leave real-time priority, and do the chores.
    DoChores,
    Again,
    Sleep,
    Exit,
}

pub(in crate::engine) struct Supervisor {
    timer: Timer,
    /// Set while it is sure to ask for another duty before it sleeps.
    awake: bool,
    is_wanted: bool,
}

impl Supervisor {
    pub fn new() -> Self {
        Self {
            timer: Timer::new(),
            awake: true,
            is_wanted: false,
        }
    }

    pub fn is_awake(&self) -> bool {
        self.awake
    }

    pub fn call(&mut self) {
        self.is_wanted = true;
    }

    pub fn handle_awake(&mut self, now: Time) {
        self.awake = true;
        self.timer.handle_awake(now);
    }

    pub fn handle_sleep(&mut self) {
        (self.awake, self.is_wanted) = (false, false);
    }

    /// What wakes it, now or `at` that time.
    pub fn poll_effect(&mut self, at: Time, now: Time) -> Option<Effect> {
        if self.awake {
            return None;
        }
        if self.is_wanted {
            self.awake = true;
            return Some(Effect::WakeSupervisor);
        }
        let at = self.timer.ring_by(at, now)?;
        Some(Effect::SetSupervisorTimer(at))
    }
}
