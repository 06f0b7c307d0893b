//! Which real-time priorities the executor's threads get.

use std::time::Duration;

use super::BuildError;
use crate::platform::{Priority, os, thread};

/// How many jobs can be nested on one processor, each preempting the last.
pub(super) const LEVELS: u8 = 32;
/// With the levels above it, this stays below the kernel's interrupt threads at 50.
const DEFAULT_BASE: u8 = 10;
/// Under a shorter `RLIMIT_RTTIME`, lanes could not be sure to pause in time.
pub(super) const LEAST_RUN_LIMIT: Duration = Duration::from_millis(50);

/// A lane's height in its processor's stack of preemptions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Level(pub u8);

/// Lanes stand on `base` and up; the dispatcher's thread stands on `top`, above them all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Ladder {
    base: Priority,
    pub top: Priority,
}

impl Ladder {
    /// The tallest ladder that the kernel grants, found by trying on a thread made for it.
    pub fn granted(base: Option<u8>) -> Result<Option<Self>, BuildError> {
        if os::run_limit().is_some_and(|limit| limit < LEAST_RUN_LIMIT) {
            return Ok(None);
        }
        let candidates = Self::candidates(base, os::priority_limit());
        let probe = move || {
            candidates
                .into_iter()
                .flatten()
                .find(|it| os::become_real_time(it.top))
        };
        let probe = thread::Builder::new()
            .name("drowse-probe".into())
            .spawn(probe);
        Ok(probe.map_err(BuildError::Resources)?.join().unwrap_or(None))
    }

    /// The one for a privileged process, then the one that fits under `RLIMIT_RTPRIO`.
    fn candidates(base: Option<u8>, limit: Priority) -> [Option<Self>; 2] {
        let ladder = |base: u8, top: u8| {
            (top >= base + 2).then_some(Self {
                base: Priority(base),
                top: Priority(top),
            })
        };
        let wanted = base.unwrap_or(DEFAULT_BASE);
        let top = (wanted + LEVELS).min(99);
        let limit = limit.0.min(top);
        let lowered = base.unwrap_or(limit.saturating_sub(LEVELS).max(1));
        [ladder(wanted, top), ladder(lowered, limit)]
    }

    pub fn levels(self) -> u8 {
        self.top.0 - self.base.0
    }

    pub fn priority(self, level: Level) -> Priority {
        Priority(self.base.0 + level.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn unprivileged(base: Option<u8>, limit: u8) -> Option<(u8, u8)> {
        Ladder::candidates(base, Priority(limit))[1].map(|it| (it.base.0, it.top.0))
    }

    #[test]
    fn the_default_ladder_shrinks_to_fit_the_limit_and_a_chosen_base_stays() {
        assert_eq!(unprivileged(None, 95), Some((10, 42)));
        assert_eq!(unprivileged(None, 20), Some((1, 20)));
        assert_eq!(unprivileged(None, 0), None);
        assert_eq!(unprivileged(Some(80), 95), Some((80, 95)));
        assert_eq!(unprivileged(Some(80), 50), None);
    }
}
