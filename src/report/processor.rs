//! Results by processor.

use crate::schedule::Totals;

/// One processor's share of a [`Report`](super::Report). The three states add up to the elapsed time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct ProcessorReport {
    /// The logical CPU that it is pinned to. `None` in a simulation.
    pub core: Option<usize>,
    /// How often it went from off to on.
    pub wakeups: u64,
    /// Time spent running jobs.
    pub busy_ns: u64,
    /// Time spent on with no job running.
    pub standby_ns: u64,
    /// Time spent off.
    pub off_ns: u64,
    /// Time in gaps longer than the break-even time in which it neither ran a job nor spun: the
    /// gaps in which a deep idle state would pay off, if nothing else uses the core.
    pub long_gap_ns: u64,
}

impl ProcessorReport {
    pub(crate) fn new(core: Option<usize>, totals: Totals) -> Self {
        Self {
            core,
            wakeups: totals.wakeups,
            busy_ns: totals.busy.nanos(),
            standby_ns: totals.standby.nanos(),
            off_ns: totals.off.nanos(),
            long_gap_ns: totals.long_gaps.nanos(),
        }
    }
}
