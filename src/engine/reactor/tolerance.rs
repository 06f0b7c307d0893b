//! How long an event may go unseen, and the class of deadline that this puts its descriptor in.

use std::collections::BTreeMap;
use std::iter;

use crate::engine::tuning::reactor::{BUDGET_STEP, CLASSES, FIRST_CLASS_LIMIT};
use crate::schedule::Span;

/// Descriptors whose deadlines are within a factor of two. A lower class is more urgent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ClassId(usize);

impl ClassId {
    pub const COUNT: usize = CLASSES;

    /// The class with this index, if there is one.
    pub fn from_index(index: usize) -> Option<Self> {
        (index < Self::COUNT).then_some(Self(index))
    }

    pub fn index(self) -> usize {
        self.0
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct ClassSet(u16);

impl ClassSet {
    pub const EMPTY: Self = Self(0);
    pub const ALL: Self = Self((1 << CLASSES) - 1);

    pub fn only(class: ClassId) -> Self {
        Self(1 << class.0)
    }

    pub fn is_empty(self) -> bool {
        self == Self::EMPTY
    }

    pub fn contains(self, class: ClassId) -> bool {
        self.0 & Self::only(class).0 != 0
    }

    pub fn insert(&mut self, class: ClassId) {
        self.0 |= Self::only(class).0;
    }

    pub fn remove(&mut self, class: ClassId) {
        self.0 &= !Self::only(class).0;
    }

    pub fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn intersection(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    /// The classes that are in one of the two sets but not in both.
    pub fn symmetric_difference(self, other: Self) -> Self {
        Self(self.0 ^ other.0)
    }

    /// The most urgent first.
    pub fn iter(mut self) -> impl Iterator<Item = ClassId> {
        iter::from_fn(move || {
            let first = ClassId::from_index(self.0.trailing_zeros() as usize)?;
            self.remove(first);
            Some(first)
        })
    }
}

/// How long a future lets an event on its descriptor wait.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Tolerance {
    class: ClassId,
    /// The time from an event to the latest start of its poll that still meets the deadline.
    slack: Span,
    /// The longest that the poll may be delayed to save a wake-up.
    start_within: Span,
}

impl Tolerance {
    /// For a poll that is due `window` after its event.
    pub fn new(window: Span, budget: Span, start_within: Span) -> Self {
        // The budget has no say in the class, so that learning it moves no descriptor.
        let multiples = window.min(start_within).nanos() / FIRST_CLASS_LIMIT.nanos();
        let doublings = multiples.checked_ilog2().map_or(0, |log| log as usize + 1);
        let steps = budget.nanos().div_ceil(BUDGET_STEP.nanos());
        Self {
            class: ClassId(doublings.min(CLASSES - 1)),
            slack: window - BUDGET_STEP.times(steps),
            start_within: start_within.min(window),
        }
    }

    pub fn class(self) -> ClassId {
        self.class
    }

    /// The tolerance that satisfies both.
    pub(super) fn and(self, other: Self) -> Self {
        Self {
            class: self.class.min(other.class),
            slack: self.slack.min(other.slack),
            start_within: self.start_within.min(other.start_within),
        }
    }
}

/// The tolerances of a class's descriptors. With no descriptor, the class tolerates nothing.
#[derive(Default)]
pub(super) struct Tolerances {
    slacks: Multiset,
    starts_within: Multiset,
}

impl Tolerances {
    pub fn insert(&mut self, tolerance: Tolerance) {
        self.slacks.insert(tolerance.slack);
        self.starts_within.insert(tolerance.start_within);
    }

    pub fn remove(&mut self, tolerance: Tolerance) {
        self.slacks.remove(tolerance.slack);
        self.starts_within.remove(tolerance.start_within);
    }

    pub fn least_slack(&self) -> Span {
        self.slacks.least
    }

    pub fn least_start_within(&self) -> Span {
        self.starts_within.least
    }
}

#[derive(Default)]
struct Multiset {
    counts: BTreeMap<Span, usize>,
    /// The least span in the set, or zero if the set is empty.
    least: Span,
}

impl Multiset {
    fn insert(&mut self, span: Span) {
        *self.counts.entry(span).or_default() += 1;
        self.update_least();
    }

    fn remove(&mut self, span: Span) {
        let count = self
            .counts
            .get_mut(&span)
            .expect("a span is removed only after it was inserted");
        *count -= 1;
        if *count == 0 {
            self.counts.remove(&span);
            self.update_least();
        }
    }

    fn update_least(&mut self) {
        self.least = self.counts.keys().next().copied().unwrap_or_default();
    }
}
