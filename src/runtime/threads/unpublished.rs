//! Jobs that the engine knows to have ended, and whose handles do not yet.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Duration;

use crossbeam::utils::CachePadded;

use crate::platform::thread;

const BETWEEN_LOOKS: Duration = Duration::from_micros(50);

/// One processor's count. A lane tells a handle just after its turn, once the lock is free.
#[derive(Default)]
pub(super) struct Unpublished(CachePadded<AtomicU32>);

impl Unpublished {
    /// Before the job is left with the engine or with its batch, whose lock orders it.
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

    /// It sleeps, since the lane may need this very core.
    pub fn wait(&self) {
        while !self.is_empty() {
            thread::sleep(BETWEEN_LOOKS);
        }
    }
}
