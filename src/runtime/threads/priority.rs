//! Which real-time priorities the executor's threads get.
//!
//! A range counts as granted only if an ordinary thread may raise itself to the top of it, since lanes
//! drop to ordinary priority and come back.

use std::io;
use std::time::Duration;

use crate::engine::MOST_LEVELS as LEVELS;
use crate::platform::{Priority, os, thread};

/// With all the levels above it, this priority stays below the kernel's interrupt threads at 50.
const DEFAULT_BASE: u8 = 10;
/// The highest priority that `SCHED_FIFO` has.
const HIGHEST_PRIORITY: u8 = 99;
/// Under a shorter `RLIMIT_RTTIME`, lanes could not be sure to pause in time.
const LEAST_RUN_LIMIT: Duration = Duration::from_millis(50);

/// Lanes have the priorities from `base` up, one *level* each. The supervisor has `top`, above them all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::runtime) struct Priorities {
    base: Priority,
    top: Priority,
}

impl Priorities {
    /// The widest range that the kernel grants. A temporary thread finds that out by trying.
    pub fn granted(base: Option<u8>) -> io::Result<Option<Self>> {
        if os::run_limit().is_some_and(|limit| limit < LEAST_RUN_LIMIT) {
            return Ok(None);
        }
        let candidates = Self::candidates(base, os::priority_limit());
        let probe = move || {
            os::block_signals();
            // Any thread may lower a priority that it has inherited, so that would prove nothing.
            os::become_ordinary();
            let mut candidates = candidates.into_iter().flatten();
            candidates.find(|range| os::become_real_time(range.top))
        };
        let probe = thread::Builder::new()
            .name("drowse-probe".into())
            .spawn(probe);
        Ok(probe?.join().unwrap_or(None))
    }

    /// The range for a privileged process, and then the range that fits under `limit`, which is
    /// `RLIMIT_RTPRIO`. A range needs two levels for lanes, so that one can preempt another.
    fn candidates(base: Option<u8>, limit: Priority) -> [Option<Self>; 2] {
        let range = |base: u8, top: u8| {
            (top >= base + 2).then_some(Self {
                base: Priority(base),
                top: Priority(top),
            })
        };
        let full_base = base.unwrap_or(DEFAULT_BASE);
        let full_top = (full_base + LEVELS).min(HIGHEST_PRIORITY);
        let limited_top = limit.0.min(full_top);
        let limited_base = base.unwrap_or(limited_top.saturating_sub(LEVELS).max(1));
        [range(full_base, full_top), range(limited_base, limited_top)]
    }

    pub fn top(self) -> Priority {
        self.top
    }

    pub fn levels(self) -> u8 {
        self.top.0 - self.base.0
    }

    pub fn priority(self, level: u8) -> Priority {
        Priority(self.base.0 + level)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn unprivileged(base: Option<u8>, limit: u8) -> Option<(u8, u8)> {
        Priorities::candidates(base, Priority(limit))[1].map(|range| (range.base.0, range.top.0))
    }

    #[test]
    fn the_default_range_shrinks_to_fit_the_limit_and_a_chosen_base_stays() {
        assert_eq!(unprivileged(None, 95), Some((10, 42)));
        assert_eq!(unprivileged(None, 20), Some((1, 20)));
        assert_eq!(unprivileged(None, 0), None);
        assert_eq!(unprivileged(Some(80), 95), Some((80, 95)));
        assert_eq!(unprivileged(Some(80), 50), None);
    }
}
