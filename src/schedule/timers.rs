//! A numbered set of timers. Finding the earliest is O(1), and setting one is O(log n).

use super::time::Time;

/// A tournament tree. Node i holds the earlier of nodes 2i and 2i + 1, and the second half of the
/// nodes are the timers themselves.
pub(crate) struct Timers(Vec<Timer>);

#[derive(Clone, Copy, PartialEq, Eq)]
struct Timer {
    /// [`Time::NEVER`] if it is not set.
    at: Time,
    index: usize,
}

impl Timers {
    pub fn new(count: usize) -> Self {
        let unset = Timer {
            at: Time::NEVER,
            index: 0,
        };
        Self(vec![unset; 2 * count])
    }

    /// Grows, if need be, so that there is a timer at `index`.
    pub fn make_room_for(&mut self, index: usize) {
        let count = self.0.len() / 2;
        if index >= count {
            let mut grown = Self::new(2 * index);
            for old in 0..count {
                grown.set(old, self.get(old));
            }
            *self = grown;
        }
    }

    /// The time and the index of the earliest timer.
    #[inline]
    pub fn earliest(&self) -> (Time, usize) {
        (self.0[1].at, self.0[1].index)
    }

    #[inline]
    pub fn earliest_time(&self) -> Time {
        self.0[1].at
    }

    /// Unsets the earliest timer and returns its index, if its time has come.
    pub fn poll_due(&mut self, now: Time) -> Option<usize> {
        let earliest = self.0[1];
        if earliest.at > now {
            return None;
        }
        self.set(earliest.index, Time::NEVER);
        Some(earliest.index)
    }

    #[inline]
    pub fn get(&self, index: usize) -> Time {
        self.0[self.0.len() / 2 + index].at
    }

    #[inline]
    pub fn set(&mut self, index: usize, at: Time) {
        let mut node = self.0.len() / 2 + index;
        let mut winner = Timer { at, index };
        if self.0[node] == winner {
            return;
        }
        self.0[node] = winner;
        while node > 1 {
            let rival = self.0[node ^ 1];
            winner = std::hint::select_unpredictable(rival.at < winner.at, rival, winner);
            node /= 2;
            self.0[node] = winner;
        }
    }
}
