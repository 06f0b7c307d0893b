//! The length and the memory of a step.

// Slices.

/// The most jobs that one step releases, cancels or moves, in each of those ways. It bounds how long
/// the executor's lock is held.
pub(in crate::engine) const SLICE: usize = 16;

// Preallocation.

/// A restock brings so many more tree nodes than are needed, so that it is seldom repeated.
pub(in crate::engine) const EXTRA_NODES: usize = 12;
/// The same for groups, which are far larger.
pub(in crate::engine) const MORE_GROUPS: usize = 4;
/// An executor with no work frees its unused nodes and groups once it has more than these. Fewer
/// would only have to be allocated again by the next burst.
pub(in crate::engine) const MOST_UNUSED_NODES: usize = 320;
pub(in crate::engine) const MOST_UNUSED_GROUPS: usize = 128;
/// Spent closures that are kept for spawners to free. Beyond these, a housekeeper frees them.
pub(in crate::engine) const MOST_SPENT: usize = 512;
