//! Which entries a drain waits for. `runtime/api/ending.rs` has the rules that this carries out.
//!
//! Every entry that is waiting or running is counted here once, under the cohort that it joined with.

use super::entry::JobSpec;
use crate::engine::tuning::DRAIN_TAIL;
use crate::schedule::Time;

/// Where an entry stands in relation to drains.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Cohort {
    /// New entries join one of these two. A drain switches them to the other, and waits for the first.
    #[default]
    Even,
    Odd,
    /// It joined during a drain, which waits for it all the same.
    Followed,
}

impl Cohort {
    pub const ALL: [Self; 3] = [Self::Even, Self::Odd, Self::Followed];
}

#[derive(Clone, Copy, Default)]
struct Count {
    closures: usize,
    polls: usize,
}

impl Count {
    fn total(self) -> usize {
        self.closures + self.polls
    }
}

#[derive(Default)]
pub(in crate::engine) struct Drain {
    /// By cohort.
    counts: [Count; Cohort::ALL.len()],
    /// The cohort of the entries that join now, and that no drain waits for yet.
    open: Cohort,
    /// `None` unless a drain is under way.
    began: Option<Time>,
    /// When the first wake came after the drain's own work had ended.
    tail_began: Option<Time>,
}

impl Drain {
    /// How many entries are waiting or running, whether a drain waits for them or not.
    pub fn entries(&self) -> usize {
        self.counts.iter().map(|count| count.total()).sum()
    }

    /// Begins to wait for the entries that are there. If an earlier drain is not over, this one takes
    /// its place, and waits for the same entries.
    pub fn begin(&mut self, now: Time) {
        if self.count_of(self.closed()).total() == 0 {
            self.open = self.closed();
        }
        self.began = Some(now);
        self.tail_began = None;
    }

    /// Whether every entry that the drain waits for has ended, so far.
    pub fn is_over(&self) -> bool {
        self.count_of(self.closed()).total() + self.count_of(Cohort::Followed).total() == 0
    }

    /// When the drain began, if one is under way.
    pub fn began(&self) -> Option<Time> {
        self.began
    }

    pub(super) fn has_begun(&self) -> bool {
        self.began.is_some()
    }

    /// How many of the entries that the drain waits for are not polls.
    pub fn closures_left(&self) -> usize {
        self.count_of(self.closed()).closures + self.count_of(Cohort::Followed).closures
    }

    /// Stops following wakes, if the drain is over. Returns whether it is.
    pub fn end(&mut self) -> bool {
        if self.is_over() {
            self.began = None;
        }
        self.began.is_none()
    }

    /// Whether the drain waits for a task's release that arrived at this time.
    pub(super) fn awaits_release(&self, arrival: Time) -> bool {
        self.began.is_some_and(|began| arrival <= began)
    }

    /// Whether the drain waits for the poll of a future that is woken now.
    ///
    /// It does not matter who wakes the future. Wakes merge until the next poll, so a poll that an
    /// outside thread asked for may be the one that handles a drained job's message.
    pub(super) fn follow_wake(&mut self, now: Time) -> bool {
        if self.began.is_none() {
            return false;
        }
        if self.has_own_work() {
            return true;
        }
        let tail_began = *self.tail_began.get_or_insert(now);
        now - tail_began < DRAIN_TAIL
    }

    /// The cohort of an entry that joins now, and that no drain waits for yet.
    pub(super) fn open_cohort(&self) -> Cohort {
        self.open
    }

    pub(super) fn count(&mut self, spec: &JobSpec, change: isize) {
        let of_cohort = &mut self.counts[spec.cohort() as usize];
        let count = if spec.is_poll() {
            &mut of_cohort.polls
        } else {
            &mut of_cohort.closures
        };
        *count = count.strict_add_signed(change);
    }

    /// Whether any work is left that had arrived when the drain began.
    fn has_own_work(&self) -> bool {
        self.closures_left() + self.count_of(self.closed()).polls > 0
    }

    /// The cohort of the entries from before the latest drain.
    fn closed(&self) -> Cohort {
        if self.open == Cohort::Even {
            Cohort::Odd
        } else {
            Cohort::Even
        }
    }

    fn count_of(&self, cohort: Cohort) -> Count {
        self.counts[cohort as usize]
    }
}
