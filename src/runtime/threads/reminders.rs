//! *Reminders*: the times at which to wake the combinators of a poll that may be stuck in a `block_on`.
//! `job/waits.rs` says why that is needed.
//!
//! The engine hears of a future's sleeps only when its poll ends, so it does not know these times. They
//! share the supervisor's timer with it. Nearly all are withdrawn within microseconds and lie after the
//! end of the poll's budget, so they wake nobody and seldom move the timer.

use std::sync::Arc;

use crate::platform::Lock;
use crate::runtime::job::Waits;
use crate::schedule::Time;

/// There is at most one reminder for each lane.
#[derive(Default)]
pub(super) struct Reminders(Lock<Vec<Reminder>>);

struct Reminder {
    at: Time,
    waits: Arc<Waits>,
}

impl Reminders {
    /// Replaces the reminder of `waits`. `set_timer` is given the earliest time, under the list's lock.
    pub fn set(&self, waits: &Arc<Waits>, at: Option<Time>, set_timer: impl FnOnce(Time)) {
        let mut all = self.0.lock();
        all.retain(|reminder| !Arc::ptr_eq(&reminder.waits, waits));
        if let Some(at) = at {
            let waits = Arc::clone(waits);
            all.push(Reminder { at, waits });
        }
        set_timer(earliest_of(&all));
    }

    /// Takes the reminders that are due. `set_timer` is given the earliest time that is left.
    pub fn take_due(&self, now: Time, set_timer: impl FnOnce(Time)) -> Vec<Arc<Waits>> {
        let mut all = self.0.lock();
        let due = all.extract_if(.., |reminder| reminder.at <= now);
        let due = due.map(|reminder| reminder.waits).collect();
        set_timer(earliest_of(&all));
        due
    }
}

fn earliest_of(all: &[Reminder]) -> Time {
    let times = all.iter().map(|reminder| reminder.at);
    times.min().unwrap_or(Time::NEVER)
}

/// The two times that the supervisor's one timer stands for. A method that returns a time asks for the
/// timer to be set to it.
pub(super) struct SupervisorTimer {
    for_engine: Time,
    for_reminder: Time,
}

impl SupervisorTimer {
    pub const UNSET: Self = Self {
        for_engine: Time::NEVER,
        for_reminder: Time::NEVER,
    };

    #[inline]
    pub fn set_for_engine(&mut self, at: Time) -> Time {
        self.for_engine = at;
        self.first()
    }

    pub fn set_for_reminder(&mut self, at: Time) -> Option<Time> {
        let before = self.first();
        self.for_reminder = at;
        Some(self.first()).filter(|first| *first != before)
    }

    /// The supervisor is about to step. If the engine's time has come, that step deals with it, and the
    /// timer then stands for the reminder alone.
    pub fn handle_awake(&mut self, now: Time) -> Option<Time> {
        if self.for_engine > now {
            return None;
        }
        self.for_engine = Time::NEVER;
        Some(self.for_reminder).filter(|at| *at < Time::NEVER)
    }

    pub fn is_reminder_due(&self, now: Time) -> bool {
        self.for_reminder <= now
    }

    #[inline]
    fn first(&self) -> Time {
        self.for_engine.min(self.for_reminder)
    }
}
