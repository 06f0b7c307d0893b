//! What became of jobs, and why some were late.

use std::fmt;

/// What became of the jobs.
///
/// Once an executor has stopped, `submitted = completed + rejected + cancelled + panicked`, plus
/// any [unfinished](super::Report::unfinished) jobs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct JobCounts {
    /// Jobs spawned, accepted or not, and releases of periodic tasks.
    pub submitted: u64,
    /// Jobs that ran and returned, in time or not.
    pub completed: u64,
    /// Jobs that ran, and ended after their deadlines.
    pub missed: u64,
    /// Jobs that were refused, and so never ran.
    pub rejected: u64,
    /// Jobs that were accepted, then cancelled before they started.
    pub cancelled: u64,
    /// Jobs that ran and panicked.
    pub panicked: u64,
    /// Jobs that ran, and computed or blocked past their budgets.
    pub overran: u64,
    /// Those among the rejected that were periodic releases whose time had passed, or whose task
    /// was still overrunning.
    pub skipped: u64,
}

impl JobCounts {
    /// Counts releases that were `skipped`, or else cancelled.
    pub(crate) fn count_forgone(&mut self, count: u64, skipped: bool) {
        if skipped {
            self.rejected += count;
            self.skipped += count;
        } else {
            self.cancelled += count;
        }
    }

    pub(super) fn absorb(&mut self, other: &Self) {
        self.submitted += other.submitted;
        self.completed += other.completed;
        self.missed += other.missed;
        self.rejected += other.rejected;
        self.cancelled += other.cancelled;
        self.panicked += other.panicked;
        self.overran += other.overran;
        self.skipped += other.skipped;
    }
}

/// Why a job missed its deadline.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum MissCause {
    /// It used more CPU time than its budget, or the jobs ahead of it did.
    Overrun,
    /// The operating system woke or started a thread late.
    LateWakeup,
    /// Time was taken from it or from the jobs ahead of it: it blocked, the kernel throttled it, or
    /// something else had the core.
    TimeTaken,
}

impl fmt::Display for MissCause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Overrun => "overrun",
            Self::LateWakeup => "late wake-up",
            Self::TimeTaken => "time taken",
        })
    }
}

/// Misses by [`MissCause`]. They add up to [`JobCounts::missed`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct MissCauses {
    /// See [`MissCause::Overrun`].
    pub overrun: u64,
    /// See [`MissCause::LateWakeup`].
    pub late_wakeup: u64,
    /// See [`MissCause::TimeTaken`].
    pub time_taken: u64,
}

impl MissCauses {
    pub(super) fn count(&mut self, cause: MissCause) {
        *match cause {
            MissCause::Overrun => &mut self.overrun,
            MissCause::LateWakeup => &mut self.late_wakeup,
            MissCause::TimeTaken => &mut self.time_taken,
        } += 1;
    }

    pub(super) fn absorb(&mut self, other: &Self) {
        self.overrun += other.overrun;
        self.late_wakeup += other.late_wakeup;
        self.time_taken += other.time_taken;
    }
}
