//! How many threads a pool may have, so that it leaves room for lanes and for the application.
//!
//! A running thread cannot be taken back, so a pool must stop growing before a start fails. Under
//! `mlockall`, a start that only just succeeds can even abort the process at its next allocation.
//! There are two such pools: the housekeepers, and the threads for blocking calls.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::platform::os;

/// This is the standard library's default.
const DEFAULT_STACK_SIZE: usize = 2 << 20;
/// Measuring reads several files, so one result serves for this long.
const MEASUREMENT_LIFETIME: Duration = Duration::from_secs(1);

/// One pool's share. Only ordinary threads use it.
#[derive(Default)]
pub(super) struct ThreadShare(Mutex<Option<Measurement>>);

struct Measurement {
    at: Instant,
    most: usize,
}

impl ThreadShare {
    /// The most threads for a pool that now has `threads`. That is half of the number that the process's
    /// limits would let it reach, and at least one.
    pub fn most(&self, threads: usize, stack_size: Option<usize>) -> usize {
        if threads == 0 {
            return 1;
        }
        let mut latest = self.0.lock();
        latest.take_if(|measurement| measurement.at.elapsed() >= MEASUREMENT_LIFETIME);
        let measure = || {
            let left = os::threads_left(stack_size.unwrap_or(DEFAULT_STACK_SIZE));
            Measurement {
                at: Instant::now(),
                most: left.map_or(usize::MAX, |left| threads.midpoint(left).max(1)),
            }
        };
        latest.get_or_insert_with(measure).most
    }
}
