//! Which entries a drain waits for: those from before it began, and the polls that they wake.

use super::entry::Terms;
use crate::engine::tuning::LONGEST_DRAINED_WAKES;
use crate::schedule::Time;

#[derive(Default)]
pub(in crate::engine) struct Drain {
    /// Entries that are waiting or running: by era, and then closures and polls.
    entries: [[usize; 2]; 2],
    era: bool,
    began: Option<Time>,
    /// When the first wake came after the last awaited closure.
    last_wakes: Option<Time>,
}

impl Drain {
    pub fn entries(&self) -> usize {
        self.entries.as_flattened().iter().sum()
    }

    /// One at a time.
    pub fn begin(&mut self, now: Time) {
        // What the last one has not seen through stays in its era, to be waited for again.
        self.era ^= self.is_over();
        (self.began, self.last_wakes) = (Some(now), None);
    }

    pub fn is_over(&self) -> bool {
        self.entries[usize::from(!self.era)] == [0; 2]
    }

    pub(super) fn has_begun(&self) -> bool {
        self.began.is_some()
    }

    pub fn closures_left(&self) -> usize {
        self.entries[usize::from(!self.era)][0]
    }

    /// Stops following wakes, if it is over. Returns whether it is.
    pub fn end(&mut self) -> bool {
        self.began = self.began.filter(|_| !self.is_over());
        self.began.is_none()
    }

    pub(super) fn awaits_release(&self, arrival: Time) -> bool {
        self.began.is_some_and(|began| arrival <= began)
    }

    /// Whether it waits for the poll of a future that is woken now.
    pub(super) fn follow_wake(&mut self, now: Time) -> bool {
        if self.began.is_none() || self.closures_left() > 0 {
            return self.began.is_some();
        }
        now - *self.last_wakes.get_or_insert(now) < LONGEST_DRAINED_WAKES
    }

    /// The era of an entry that joins now.
    pub(super) fn era(&self, is_awaited: bool) -> bool {
        self.era != is_awaited
    }

    pub(super) fn count(&mut self, terms: &Terms, change: isize) {
        let count = &mut self.entries[usize::from(terms.era())][usize::from(terms.is_poll())];
        *count = count.strict_add_signed(change);
    }
}
