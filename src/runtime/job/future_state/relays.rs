//! *Relays*: the wakers that combinators, such as `FuturesUnordered`, give to sleeps and descriptors.
//!
//! Waking such a waker runs user code, which the thread that finds an event must not do. So the future
//! keeps the waker, and its next poll begins by waking it, under the future's own budget.
//!
//! That poll never comes if the present one is stuck in a `block_on`, waiting for the very same waker. So a
//! poll that leaves a relay also sets a *reminder*, which has a housekeeper wake the relay if the poll lasts.

use std::sync::Arc;
use std::task::Waker;
use std::time::Instant;

use super::entries::Phase;
use super::waker::FutureState;
#[cfg(unix)]
use crate::engine::TaskId;
use crate::runtime::job::panic::contain;

impl FutureState {
    /// Wakes the relays that are due while a poll is still running, as the start of the next poll would.
    pub fn handle_reminder(self: &Arc<Self>) {
        let mut entries = self.entries.lock();
        let Phase::Polling { reminder } = &mut entries.phase else {
            return;
        };
        *reminder = None;
        drop(entries);

        self.wake_due_relays();
        // That call has also removed the ended sleeps that have no relay, and those need a poll.
        self.ask_for_poll();

        let mut entries = self.entries.lock();
        let next_end = entries.first_relayed_end();
        let reminder = next_end.and_then(|end| entries.advance_reminder(end));
        drop(entries);
        if reminder.is_some() {
            self.set_reminder(reminder);
        }
    }

    /// A clone of `waker`, unless it is the future's own.
    pub(super) fn relay_for(self: &Arc<Self>, waker: &Waker) -> Option<Waker> {
        (!self.owns(waker)).then(|| waker.clone())
    }

    pub(super) fn wake_due_relays(&self) {
        let mut now = None;
        loop {
            let read_clock_once = || *now.get_or_insert_with(Instant::now);
            let Some(relay) = self.entries.lock().take_due_relay(read_clock_once) else {
                return;
            };
            contain(|| relay.wake());
        }
    }

    pub(super) fn set_reminder(self: &Arc<Self>, at: Option<Instant>) {
        if let Some(executor) = self.executor.upgrade() {
            executor.remind(self, at);
        }
    }
}

/// A combinator's waker that a future keeps for an event on a descriptor.
#[cfg(unix)]
#[derive(Clone, Copy)]
pub(in crate::runtime) struct Relay {
    number: u64,
    /// The addresses of the waker's data and code. While the future keeps this waker, no waker for anything
    /// else can have both.
    data: usize,
    vtable: usize,
}

#[cfg(unix)]
impl Relay {
    /// Whether both wake the same thing.
    pub fn will_wake(self, other: Self) -> bool {
        self.data == other.data && self.vtable == other.vtable
    }
}

#[cfg(unix)]
impl FutureState {
    /// Keeps `waker` for an event, unless it is the future's own. Only the running poll may call this.
    pub fn add_relay(self: &Arc<Self>, waker: &Waker) -> Option<Relay> {
        let relay = self.relay_for(waker)?;
        let data = relay.data().addr();
        let vtable = std::ptr::from_ref(relay.vtable()).addr();
        let number = self.add(|entries| entries.add_relay(relay));
        Some(Relay {
            number,
            data,
            vtable,
        })
    }

    pub fn remove_relay(&self, relay: Relay) {
        let _dropped_after_unlock = self.entries.lock().remove_relay(relay.number);
    }

    /// Notes an event, so that the next poll begins by waking `relay`. Returns the future's id if the caller
    /// must ask the engine for that poll. This runs no user code.
    #[must_use]
    pub fn handle_event(self: &Arc<Self>, relay: Option<Relay>) -> Option<TaskId> {
        if let Some(relay) = relay {
            let mut entries = self.entries.lock();
            if !entries.mark_arrived(relay.number) {
                return None;
            }
            let reminder = entries.advance_reminder(Instant::now());
            drop(entries);
            if reminder.is_some() {
                self.set_reminder(reminder);
            }
        }
        self.mark_woken()
    }
}
