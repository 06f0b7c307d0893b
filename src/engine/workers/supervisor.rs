//! What the supervisor's thread is there for: timers that no lane keeps, and starting threads.

use std::collections::VecDeque;

use super::lanes::{Effect, LaneId};
use super::timer::Timer;
use crate::schedule::{ProcessorId, Time, Timers};

/// What the supervisor does next, before it asks again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Duty {
    /// Start a thread for the lane, and say how that went. `number` is for its name.
    StartLane {
        lane: LaneId,
        processor: ProcessorId,
        number: usize,
    },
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
    /// When each processor next needs it.
    due: Timers,
    /// Set while it is sure to ask for another duty before it sleeps.
    awake: bool,
    is_wanted: bool,
    /// Lanes to start: for jobs that have no margin to wait in, and for the rest.
    starts: [VecDeque<Duty>; 2],
    /// Lanes that are wanted or starting.
    coming: usize,
    /// Processors that are off, have work, and will need a thread for it.
    threadless: usize,
}

impl Supervisor {
    pub fn new(processors: usize) -> Self {
        Self {
            timer: Timer::new(),
            due: Timers::new(processors),
            awake: true,
            is_wanted: false,
            starts: [(); 2].map(|()| VecDeque::with_capacity(processors)),
            coming: 0,
            threadless: 0,
        }
    }

    pub fn is_awake(&self) -> bool {
        self.awake
    }

    #[inline]
    pub fn lanes_coming(&self) -> usize {
        self.coming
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

    #[inline]
    pub(super) fn set_due(&mut self, id: ProcessorId, at: Time) {
        if self.due.get(id.0) != at {
            self.due.set(id.0, at);
        }
    }

    pub fn first_due(&self) -> Time {
        self.due.earliest().0
    }

    pub fn poll_due(&mut self, now: Time) -> Option<ProcessorId> {
        let (at, index) = self.due.earliest();
        (at <= now).then(|| {
            self.due.set(index, Time::NEVER);
            ProcessorId(index)
        })
    }

    pub(super) fn want_start(&mut self, start: Duty, is_urgent: bool) {
        self.starts[usize::from(!is_urgent)].push_back(start);
        self.coming += 1;
        self.call();
    }

    pub fn poll_start(&mut self) -> Option<Duty> {
        self.starts.iter_mut().find_map(VecDeque::pop_front)
    }

    /// Hears that a lane has enrolled, or failed to start.
    pub(super) fn handle_start_over(&mut self) {
        self.coming -= 1;
    }

    /// Counts a processor in or out of those that will need a thread. Returns how many others do.
    pub(super) fn count_threadless(&mut self, is: bool) -> usize {
        self.threadless = self.threadless + usize::from(is) - usize::from(!is);
        self.threadless - usize::from(is)
    }

    /// What wakes it, now or at the earlier of its own timers and `other`.
    #[inline]
    pub fn poll_effect(&mut self, other: Time, now: Time) -> Option<Effect> {
        if self.awake {
            return None;
        }
        if self.is_wanted {
            self.awake = true;
            return Some(Effect::WakeSupervisor);
        }
        let at = self.timer.ring_by(self.first_due().min(other), now)?;
        Some(Effect::SetSupervisorTimer(at))
    }
}
