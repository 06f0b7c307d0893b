//! A lane's cached reading of `RLIMIT_RTTIME`, the longest that a real-time thread may run without
//! blocking.
//!
//! The process may change the limit at any time, and the kernel signals or kills a process that exceeds
//! it. So no reading is used for long.

use std::cell::Cell;

use crate::platform::os;
use crate::schedule::{Span, Time};

const READING_LIFETIME: Span = Span::from_millis(1);

#[derive(Default)]
pub(super) struct RunLimit {
    limit: Cell<Option<Span>>,
    stale_at: Cell<Time>,
}

impl RunLimit {
    /// Returns `None` if there is no limit.
    pub fn get(&self, now: Time) -> Option<Span> {
        if now >= self.stale_at.get() {
            self.limit.set(os::run_limit().map(Span::from));
            self.stale_at.set(now + READING_LIFETIME);
        }
        self.limit.get()
    }
}
