//! What a tree holds: items with keys, and summaries of sequences of them.

use crate::schedule::job::JobKey;

pub(crate) trait Item {
    type Summary: Summary;
    /// Whether a tree can hold so many of these items that fuller leaves are worth a slower insertion.
    const IS_NUMEROUS: bool = false;

    fn key(&self) -> JobKey;
    fn summary(&self) -> Self::Summary;
}

/// Summaries of neighbouring sequences combine in O(1), which is what makes queries O(log n).
pub(crate) trait Summary: Copy {
    const EMPTY: Self;

    /// The summary of this sequence, followed by `later`.
    fn then(self, later: Self) -> Self;
}

#[inline]
pub(in crate::schedule) fn summarize<I: Item>(items: &[I]) -> I::Summary {
    let each = items.iter().map(Item::summary);
    each.fold(Summary::EMPTY, Summary::then)
}

/// Returns the summary of the items before `key`, and the remaining items. The summary needs each earlier
/// item anyway, so a binary search would only add to the time.
#[inline]
pub(super) fn summarize_before<I: Item>(mut items: &[I], key: JobKey) -> (I::Summary, &[I]) {
    let mut before = I::Summary::EMPTY;
    while let [first, rest @ ..] = items
        && first.key() < key
    {
        before = before.then(first.summary());
        items = rest;
    }
    (before, items)
}
