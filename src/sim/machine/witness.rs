//! The virtual machine's own counts of threads, closures and CPU time.
// Only the random runs read all of it.
#![cfg_attr(any(not(test), drowse_model), allow(dead_code))]

use crate::schedule::{Span, Time};

#[derive(Clone, Debug, Default)]
pub(super) struct Witness {
    /// Closures that the engine has accepted, and neither run nor handed back.
    pub closures: u64,
    /// When the last of them went, or the last chore ends.
    pub idle_since: Time,
    /// The most that a lane computed with real-time priority without blocking.
    pub longest_unbroken: Span,
    /// How often a thread blocked.
    pub switches: u64,
    /// The part of those that came since the last chore, with no closure left in the engine.
    pub idle_switches: u64,
    pub thread_starts: u64,
    pub failed_starts: u64,
    pub cpu: Span,
}

impl Witness {
    pub fn switch(&mut self) {
        self.switches += 1;
        self.idle_switches += u64::from(self.closures == 0);
    }

    pub fn closure_came(&mut self) {
        (self.closures, self.idle_switches) = (self.closures + 1, 0);
    }

    pub fn closure_went(&mut self, now: Time) {
        (self.closures, self.idle_since) = (self.closures - 1, self.idle_since.max(now));
    }
}
