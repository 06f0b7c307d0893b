//! What the supervisor's thread is there for: timers that no lane keeps, and starting threads.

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
    /// The lane that each processor wants started.
    starts: Vec<Option<Duty>>,
    /// By when each of those must run. They are started in this order.
    needed_by: Timers,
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
            starts: vec![None; processors],
            needed_by: Timers::new(processors),
            coming: 0,
            threadless: 0,
        }
    }

    pub fn is_awake(&self) -> bool {
        self.awake
    }

    pub fn lanes_coming(&self) -> usize {
        self.coming
    }

    /// How many starts may come before a new one. A job that wakes a reserve wakes its partner too.
    pub(super) fn starts_ahead(&self) -> usize {
        self.coming + self.threadless.min(1)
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

    pub(super) fn want_start(&mut self, id: ProcessorId, start: Duty) {
        self.starts[id.0] = Some(start);
        self.needed_by.set(id.0, Time::HORIZON);
        self.coming += 1;
        self.call();
    }

    /// Says by when the processor's lane must run, if it has yet to be started.
    pub(super) fn hurry_start(&mut self, id: ProcessorId, by: Time) {
        if self.starts[id.0].is_some() {
            self.needed_by.set(id.0, by.min(Time::HORIZON));
        }
    }

    pub fn poll_start(&mut self) -> Option<Duty> {
        let (by, index) = self.needed_by.earliest();
        (by < Time::NEVER).then(|| self.needed_by.set(index, Time::NEVER))?;
        self.starts[index].take()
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
