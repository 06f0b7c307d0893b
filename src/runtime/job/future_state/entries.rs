//! What one future has registered: its sleeps, its limits on delay, and its relays.
//!
//! This is plain data behind a lock in the future's state. A waker is user code, so every method that takes
//! one out hands it to the caller, who wakes or drops it once the lock is free.

use std::collections::{BTreeMap, BTreeSet};
use std::task::Waker;
use std::time::{Duration, Instant};

use crate::runtime::job::work::{NextPollLimit, Pending, SleepEnd};

/// If a poll goes on for this long after it has registered a relay, it may be blocked waiting for that relay.
const REMINDER_DELAY: Duration = Duration::from_millis(5);
/// `sleep_end` searches at most this many sleeps, and assumes that the rest allow no delay.
const MOST_SEARCHED: usize = 64;

/// Orders a future's sleeps by their ends, and tells apart those that end together.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct SleepKey {
    end: Instant,
    number: u64,
}

pub(super) struct SleepEntry {
    /// The poll that follows the sleep is not delayed past this.
    pub latest: Instant,
    pub relay: Option<Waker>,
}

/// Identifies a limit, so that it can be removed.
#[derive(Clone, Copy)]
pub(super) struct LimitKey {
    limit: NextPollLimit,
    number: u64,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Phase {
    /// No poll is running, or the running poll has not touched the entries.
    #[default]
    Idle,
    Polling {
        /// When a housekeeper will wake the relays that are due, unless the poll has ended by then.
        reminder: Option<Instant>,
    },
    /// The future has ended.
    Over,
}

#[derive(Default)]
pub(super) struct Entries {
    pub phase: Phase,
    /// If the present poll has ended a request late, the time at which that request was due.
    pub missed_request: Option<Instant>,
    sleeps: BTreeMap<SleepKey, SleepEntry>,
    /// The relays that wait for events on descriptors, by number.
    relays: BTreeMap<u64, Waker>,
    /// The numbers of the relays whose events have come.
    arrived: Vec<u64>,
    /// Each limit's `start_within`, with the limit's number.
    longest_delays: BTreeSet<(Duration, u64)>,
    /// Each limit's `due_by`, if it has one, with the limit's number.
    due_times: BTreeSet<(Instant, u64)>,
    last_number: u64,
}

impl Entries {
    pub fn is_empty(&self) -> bool {
        self.sleeps.is_empty() && self.relays.is_empty() && self.longest_delays.is_empty()
    }

    pub fn has_sleeps(&self) -> bool {
        !self.sleeps.is_empty()
    }

    pub fn has_arrivals(&self) -> bool {
        !self.arrived.is_empty()
    }

    pub fn add_sleep(&mut self, end: Instant, sleep: SleepEntry) -> SleepKey {
        let number = self.next_number();
        let key = SleepKey { end, number };
        self.sleeps.insert(key, sleep);
        key
    }

    pub fn remove_sleep(&mut self, key: SleepKey) -> Option<SleepEntry> {
        self.sleeps.remove(&key)
    }

    pub fn add_limit(&mut self, limit: NextPollLimit) -> LimitKey {
        let number = self.next_number();
        self.longest_delays.insert((limit.start_within, number));
        if let Some(due) = limit.due_by {
            self.due_times.insert((due, number));
        }
        LimitKey { limit, number }
    }

    pub fn remove_limit(&mut self, LimitKey { limit, number }: LimitKey) {
        self.longest_delays.remove(&(limit.start_within, number));
        if let Some(due) = limit.due_by {
            self.due_times.remove(&(due, number));
        }
    }

    /// Takes out the next relay whose event has come or whose sleep has ended. On the way, it removes the
    /// ended sleeps that have no relay.
    pub fn take_due_relay(&mut self, mut now: impl FnMut() -> Instant) -> Option<Waker> {
        while let Some(number) = self.arrived.pop() {
            if let Some(relay) = self.relays.remove(&number) {
                return Some(relay);
            }
        }
        while let Some(first) = self.sleeps.first_entry()
            && first.key().end <= now()
        {
            if let Some(relay) = first.remove().relay {
                return Some(relay);
            }
        }
        None
    }

    /// The end of the first sleep that has a relay.
    pub fn first_relayed_end(&self) -> Option<Instant> {
        let (key, _) = self
            .sleeps
            .iter()
            .find(|(_, sleep)| sleep.relay.is_some())?;
        Some(key.end)
    }

    /// Notes that a relay is due at `due`. Returns the new time of the running poll's reminder, if that
    /// has to be set or brought forward.
    pub fn advance_reminder(&mut self, due: Instant) -> Option<Instant> {
        let Phase::Polling { reminder } = &mut self.phase else {
            return None;
        };
        let wanted = due.max(Instant::now() + REMINDER_DELAY);
        if reminder.is_some_and(|set| set <= wanted) {
            return None;
        }
        *reminder = Some(wanted);
        *reminder
    }

    /// What the entries ask of the future's next poll.
    pub fn pending(&self) -> Pending {
        Pending {
            sleep: self.sleep_end(),
            limit: self.tightest_limit(),
        }
    }

    pub fn into_relays(self) -> impl Iterator<Item = Waker> {
        let of_sleeps = self.sleeps.into_values().filter_map(|sleep| sleep.relay);
        of_sleeps.chain(self.relays.into_values())
    }

    /// When the first sleep ends, and the latest start that every sleep allows the next poll.
    fn sleep_end(&self) -> Option<SleepEnd> {
        let (first_key, first) = self.sleeps.first_key_value()?;
        let mut latest = first.latest;
        for (searched, (key, sleep)) in self.sleeps.iter().enumerate().skip(1) {
            // The sleeps are in order of their ends, so a start at this one's end suits all that follow.
            if key.end >= latest || searched == MOST_SEARCHED {
                latest = latest.min(key.end);
                break;
            }
            latest = latest.min(sleep.latest);
        }
        Some(SleepEnd {
            at: first_key.end,
            latest,
        })
    }

    fn tightest_limit(&self) -> Option<NextPollLimit> {
        let &(start_within, _) = self.longest_delays.first()?;
        // A request that is late already must not hide the next one's due time.
        let upcoming = self.due_times.range((Instant::now(), 0)..).next();
        Some(NextPollLimit {
            start_within,
            due_by: upcoming.map(|&(due, _)| due),
        })
    }

    fn next_number(&mut self) -> u64 {
        self.last_number += 1;
        self.last_number
    }
}

#[cfg(unix)]
impl Entries {
    /// Returns the relay's number.
    pub fn add_relay(&mut self, relay: Waker) -> u64 {
        let number = self.next_number();
        self.relays.insert(number, relay);
        number
    }

    pub fn remove_relay(&mut self, number: u64) -> Option<Waker> {
        self.relays.remove(&number)
    }

    /// Notes that a relay's event has come. Returns false if that relay has been removed.
    pub fn mark_arrived(&mut self, number: u64) -> bool {
        let is_there = self.relays.contains_key(&number);
        if is_there {
            self.arrived.push(number);
        }
        is_there
    }
}
