//! *Reminders*: the times at which to wake the relays of a poll that may be stuck in a `block_on`.
//! `job/future_state/relays.rs` says why that is needed.
//!
//! The engine hears of a future's sleeps only when its poll ends, so it does not know these times. The
//! reminders and the engine share the supervisor's timer. Nearly every reminder lies after the end of its
//! poll's budget, and is withdrawn within microseconds. So it wakes nobody, and seldom moves the timer.

use std::sync::Arc;

use crate::platform::Lock;
use crate::runtime::job::FutureState;
use crate::schedule::Time;

/// There is at most one reminder for each lane.
#[derive(Default)]
pub(super) struct Reminders(Lock<Vec<Reminder>>);

struct Reminder {
    at: Time,
    future_state: Arc<FutureState>,
}

impl Reminders {
    /// Replaces a future's reminder, or withdraws it if `at` is `None`. `set_timer` is given the earliest
    /// reminder's time, under the list's lock.
    pub fn set(
        &self,
        future_state: &Arc<FutureState>,
        at: Option<Time>,
        set_timer: impl FnOnce(Time),
    ) {
        let mut all = self.0.lock();
        all.retain(|reminder| !Arc::ptr_eq(&reminder.future_state, future_state));
        if let Some(at) = at {
            let future_state = Arc::clone(future_state);
            all.push(Reminder { at, future_state });
        }
        set_timer(earliest_of(&all));
    }

    /// Takes the reminders that are due. `set_timer` is given the earliest time that is left.
    pub fn take_due(&self, now: Time, set_timer: impl FnOnce(Time)) -> Vec<Arc<FutureState>> {
        let mut all = self.0.lock();
        let due = all.extract_if(.., |reminder| reminder.at <= now);
        let due = due.map(|reminder| reminder.future_state).collect();
        set_timer(earliest_of(&all));
        due
    }
}

fn earliest_of(all: &[Reminder]) -> Time {
    let times = all.iter().map(|reminder| reminder.at);
    times.min().unwrap_or(Time::NEVER)
}

/// The supervisor has one timer, which is set to the earlier of these two times. If a method returns a time,
/// the caller must set the timer to it.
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
    /// timer is then needed only for the reminder.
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
