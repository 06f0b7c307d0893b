//! The policies. Each is a [`Rule`](rule::Rule) over one group of processors; a
//! [`Layout`](layout::Layout) divides streams and processors among groups.

mod eager;
pub(super) mod layout;
mod lazy;
pub(super) mod name;
mod packed;
mod paired;
pub(super) mod placement;
mod rule;
mod shared;
mod unit;
