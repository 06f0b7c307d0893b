//! What the supervisor's thread is there for: its duties, and the timers that no lane keeps.
//!
//! No duty runs user code or waits for any, so the supervisor is always there to catch an overrun.

use super::lanes::{Effect, LaneId};
use super::timer::Timer;
use crate::schedule::{ProcessorId, Time};

/// What the supervisor does next, before it asks again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Duty {
    /// Start a thread for the lane, and say how that went. The number is for its name.
    StartLane {
        lane: LaneId,
        processor: ProcessorId,
        number: usize,
    },
    /// Inspect the lane whose job started at `job_start`, and say what was seen.
    Inspect {
        lane: LaneId,
        job_start: Time,
    },
    /// Start a housekeeper, and say if that failed.
    StartHousekeeper,
    Again,
    Sleep,
    Exit,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// It is sure to ask for another duty before it sleeps.
    Awake,
    Asleep,
    /// It is asleep, and the present step must wake it.
    Needed,
}

pub(in crate::engine) struct Supervisor {
    timer: Timer,
    state: State,
}

impl Supervisor {
    pub fn new() -> Self {
        Self {
            timer: Timer::new(),
            state: State::Awake,
        }
    }

    pub fn is_awake(&self) -> bool {
        self.state == State::Awake
    }

    /// Sees that the supervisor asks for a duty soon.
    pub fn request_duty(&mut self) {
        if self.state == State::Asleep {
            self.state = State::Needed;
        }
    }

    pub fn handle_awake(&mut self, now: Time) {
        self.state = State::Awake;
        self.timer.handle_awake(now);
    }

    pub fn handle_sleep(&mut self) {
        self.state = State::Asleep;
    }

    /// What wakes the supervisor: now if it is needed for a duty, and otherwise `at` that time.
    pub fn poll_effect(&mut self, at: Time, now: Time) -> Option<Effect> {
        match self.state {
            State::Awake => None,
            State::Asleep => self.timer.ring_by(at, now).map(Effect::SetSupervisorTimer),
            State::Needed => {
                self.state = State::Awake;
                Some(Effect::WakeSupervisor)
            }
        }
    }
}
