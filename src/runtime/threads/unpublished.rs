//! Counts the jobs whose end the engine has recorded, but whose handles have not been told yet.
//!
//! A lane tells a handle just after its turn, once the executor's lock is free. A drain must not return
//! in between, so it waits until these counts are zero.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Duration;

use crossbeam::utils::CachePadded;

use crate::platform::thread;

const CHECK_INTERVAL: Duration = Duration::from_micros(50);

/// The count for one processor.
#[derive(Default)]
pub(super) struct Unpublished(CachePadded<AtomicU32>);

impl Unpublished {
    /// A lane calls this before it hands the ended job to the engine or to its batch. The lock of either
    /// then makes the count visible to whoever learns of that end.
    #[inline]
    pub fn add(&self) {
        self.0.fetch_add(1, Relaxed);
    }

    #[inline]
    pub fn remove(&self) {
        // Pairs with the Acquire load in `is_empty`.
        self.0.fetch_sub(1, Release);
    }

    pub fn is_empty(&self) -> bool {
        self.0.load(Acquire) == 0
    }

    /// Waits until the count is zero. It sleeps rather than spins, since the lane may need this core.
    pub fn wait(&self) {
        while !self.is_empty() {
            thread::sleep(CHECK_INTERVAL);
        }
    }
}
