//! Registering sleeps and limits with a future.
//!
//! Only the future's running poll adds an entry. The entry lasts until its guard is dropped, which any
//! thread may do at any time.

use std::sync::Arc;
use std::task::Waker;
use std::time::Instant;

use super::entries::{LimitKey, SleepEntry, SleepKey};
use super::waker::FutureState;
use crate::runtime::job::work::NextPollLimit;

impl FutureState {
    /// Registers a sleep. `waker` is woken after `end`, in a poll that starts by `latest`.
    /// Only the running poll may call this.
    pub(in crate::runtime::job) fn add_sleep(
        self: Arc<Self>,
        end: Instant,
        latest: Instant,
        waker: &Waker,
    ) -> SleepGuard {
        let relay = self.relay_for(waker);
        let mut reminder = None;
        let key = self.add(|entries| {
            if relay.is_some() {
                reminder = entries.advance_reminder(end);
            }
            entries.add_sleep(end, SleepEntry { latest, relay })
        });
        if reminder.is_some() {
            self.set_reminder(reminder);
        }
        SleepGuard {
            future_state: self,
            key,
        }
    }

    /// Bounds the future's polls until the guard is dropped. Only the running poll may call this.
    pub(in crate::runtime::job) fn add_limit(self: Arc<Self>, limit: NextPollLimit) -> LimitGuard {
        let key = self.add(|entries| entries.add_limit(limit));
        LimitGuard {
            future_state: self,
            key,
        }
    }

    /// Marks the running poll as late, because it has ended a request after the time at which that was `due`.
    pub(in crate::runtime::job) fn note_missed_request(&self, due: Instant) {
        self.add(|entries| {
            let earliest = entries.missed_request.map_or(due, |other| other.min(due));
            entries.missed_request = Some(earliest);
        });
    }
}

/// A sleep's entry with one future. Dropping the guard withdraws the entry.
pub(in crate::runtime::job) struct SleepGuard {
    future_state: Arc<FutureState>,
    key: SleepKey,
}

impl SleepGuard {
    pub fn future_state(&self) -> &Arc<FutureState> {
        &self.future_state
    }

    /// Gives the entry new times, unless it has ended and its waker has been woken already.
    pub fn reschedule(&mut self, end: Instant, latest: Instant) {
        let mut entries = self.future_state.entries.lock();
        let Some(SleepEntry { relay, .. }) = entries.remove_sleep(self.key) else {
            return;
        };
        let reminder = relay.as_ref().and_then(|_| entries.advance_reminder(end));
        self.key = entries.add_sleep(end, SleepEntry { latest, relay });
        drop(entries);
        if reminder.is_some() {
            self.future_state.set_reminder(reminder);
        }
        // The engine hears of a future's sleeps only when a poll ends.
        let is_own_poll =
            FutureState::current().is_some_and(|polled| Arc::ptr_eq(&polled, &self.future_state));
        if !is_own_poll {
            self.future_state.ask_for_poll();
        }
    }
}

impl Drop for SleepGuard {
    fn drop(&mut self) {
        let _dropped_after_unlock = self.future_state.entries.lock().remove_sleep(self.key);
    }
}

/// A limit's entry with one future. Dropping the guard lifts the limit.
pub(in crate::runtime::job) struct LimitGuard {
    future_state: Arc<FutureState>,
    key: LimitKey,
}

impl Drop for LimitGuard {
    fn drop(&mut self) {
        self.future_state.entries.lock().remove_limit(self.key);
    }
}
