//! Handing the memory of finished jobs back to the threads that spawn.
//!
//! If lanes freed what spawners allocate, both would pull the allocator's lists to and fro between
//! their cores, which more than doubles the cost of a small job. So a lane leaves each emptied cell
//! here, and each spawn frees one, which its thread's next spawn gets straight back.

use std::sync::Arc;

use super::cell::Work;
use crate::platform::prefetch;

/// With `cell::LARGEST_HUSK`, this bounds what an idle executor holds on to.
const MOST: usize = 512;
const FETCH_AHEAD: usize = 4;

/// A job's cell with nothing of the user's left in it.
pub(super) type Husk = Arc<dyn Work>;

pub(super) struct Husks(Vec<Husk>);

impl Husks {
    pub fn new() -> Self {
        Self(Vec::with_capacity(MOST))
    }

    /// Takes all of `more`, or none if there is no room.
    pub fn offer(&mut self, more: &mut Vec<Husk>) {
        if self.0.len() + more.len() <= MOST {
            self.0.append(more);
        }
    }

    pub fn refill_from(&mut self, other: &mut Self) {
        let count = other.0.len().min(MOST - self.0.len());
        self.0.extend(other.0.drain(other.0.len() - count..));
    }

    /// One to drop once the lock is released.
    #[inline]
    pub fn take(&mut self) -> Option<Husk> {
        if let Some(later) = self.0.iter().nth_back(FETCH_AHEAD) {
            prefetch(later);
        }
        self.0.pop()
    }
}
