//! The policies. Each is a [`Rule`](rule::Rule) over one group of processors; a
//! [`Layout`](layout::Layout) divides streams and processors among groups.
//!
//! The comments use the paper's notation: k streams, h processors, and the break-even time B.
//! docs/algorithm.md states each rule.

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
mod with_reserve;
