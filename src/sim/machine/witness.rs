//! What the virtual machine itself saw happen, to hold the engine's word against.
// Only the random runs read all of it.
#![cfg_attr(any(not(test), drowse_model), allow(dead_code))]

use crate::schedule::{JobId, Span, Time};

#[derive(Clone, Debug, Default)]
pub(super) struct Witness {
    pub runs: u64,
    pub late: u64,
    /// Closures that the engine has accepted, and neither run nor handed back.
    pub closures: u64,
    /// When the last of them went, or the last chore ends.
    pub idle_since: Time,
    /// The first job that was late though it was owed its deadline, and when it ended.
    pub wronged: Option<(JobId, Time)>,
    /// The most that a job computed past its budget with real-time priority. Not counted is one that
    /// may have had the time of a job above it, which was blocked.
    pub longest_excess: Span,
    /// The most that a lane computed with real-time priority without blocking.
    pub longest_unbroken: Span,
    /// How often a thread blocked.
    pub switches: u64,
    /// The part of those that came since the last chore, with no closure left in the engine.
    pub idle_switches: u64,
    pub thread_starts: u64,
    pub failed_starts: u64,
    pub inspections: u64,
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
