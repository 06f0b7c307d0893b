//! The virtual machine's own counts of threads, closures and CPU time.
//!
//! They are kept apart from the engine's, so that the tests can hold the engine to them.
// Only the random runs read all of them.
#![cfg_attr(any(not(test), drowse_model), allow(dead_code))]

use crate::schedule::{Span, Time};

#[derive(Clone, Debug, Default)]
pub(super) struct Counters {
    /// The closures that the engine has accepted, and neither run nor handed back.
    pub closures: u64,
    /// When the last closure left the engine or the last chore ends, whichever is later.
    pub idle_since: Time,
    /// The longest that a lane has computed with real-time priority without blocking.
    pub longest_unbroken: Span,
    /// How often a thread has blocked.
    pub switches: u64,
    /// How often a thread has blocked while the engine held no closure, since the last closure or chore.
    pub idle_switches: u64,
    pub thread_starts: u64,
    pub failed_starts: u64,
    /// The CPU time of the supervisor, of spinning lanes, and of lanes that have exited.
    pub cpu: Span,
}

impl Counters {
    pub fn count_switch(&mut self) {
        self.switches += 1;
        if self.closures == 0 {
            self.idle_switches += 1;
        }
    }

    pub fn closure_added(&mut self) {
        self.closures += 1;
        self.idle_switches = 0;
    }

    pub fn closure_removed(&mut self, now: Time) {
        self.closures -= 1;
        self.idle_since = self.idle_since.max(now);
    }
}
