//! Staying under the kernel's limits.

use super::{ms, us};
use crate::schedule::Span;

// The kernel's limits.

/// The part of a pause between jobs that the kernel still counts as real-time work: the lane's way to
/// sleep and back, and the supervisor's timer. Uncounted, it leaves ordinary threads too little.
pub(in crate::engine) const PAUSE_COST: Span = us(100);
/// A shorter pause would lose too much of its length to that cost.
pub(in crate::engine) const SHORTEST_PAUSE: Span = us(400);
/// The longest pause within a job. The job has ordinary priority meanwhile, and so may lose its core.
pub(in crate::engine) const LONGEST_PAUSE: Span = ms(3);
/// Only a lane that runs on for longer than this can come near `RLIMIT_RTTIME`.
pub(in crate::engine) const LONG_RUN: Span = ms(10);
/// How long a lane sleeps to restart its count for `RLIMIT_RTTIME`: enough to be sure to block.
pub(crate) const RESET_SLEEP: Span = us(50);
/// A lane may start a job that takes it this part beyond half of `RLIMIT_RTTIME`, so that a job of
/// nearly that half needs no sleep after every short one.
pub(in crate::engine) const RUN_LIMIT_EXTRA_PART: u64 = 4;
/// A preempted job may run unwatched for this part of `RLIMIT_RTTIME`, beside its own half.
pub(in crate::engine) const UNWATCHED_PART: u64 = 4;

// Pacing.

/// The share of a limit that pacing leaves unused, for bursts, debt and the supervisor.
pub(in crate::engine) const UNUSED_LIMIT_SHARE: f64 = 0.25;
/// Under the real-time limit, pacing leaves at most this much of a core. The usual limit is 95%.
pub(in crate::engine) const MOST_UNUSED_REAL_TIME: f64 = 0.025;
/// The bucket's size, as a share of a period's unused time. The rest of that time covers debt.
pub(in crate::engine) const BUCKET_SHARE_OF_UNUSED: f64 = 0.4;
/// The bucket fills at least this fast, so that no pause is endless.
pub(in crate::engine) const LEAST_PACE: f64 = 0.001;
/// A bucket that lacks more than this part is too low for work that reserves no pauses.
pub(in crate::engine) const STRAINED_PART: u64 = 4;
/// What is left of the bucket at that point, and so what such work may draw.
pub(in crate::engine) const PAUSE_FREE_SHARE: f64 = 0.75;
/// Strain lasts for so many times the refill, since the load that caused it is likely to return.
pub(in crate::engine) const STRAIN_LASTS: u64 = 4;
/// The most that a bucket can lack, in bucket sizes. Beyond that the kernel has throttled the core,
/// which settles the debt.
pub(in crate::engine) const MOST_DEBT: u64 = 8;
/// A pause refills this part of the bucket beyond its debt, so that the next pause is not at once.
pub(in crate::engine) const PAUSE_REGAINS_PART: u64 = 4;
/// A job may overdraw the bucket by this part before it must pause within itself.
pub(in crate::engine) const OVERDRAFT_PART: u64 = 4;
/// A prompt job goes ahead of a pause while this part is left to overdraw: half of the overdraft.
pub(in crate::engine) const LAST_PUT_OFF_PART: u64 = 8;
/// A rested core runs for this share of a period with no pause within a job. The pauses that jobs
/// reserve for the rest of the period still add up to the 5% that the usual limit asks for.
pub(in crate::engine) const UNBROKEN_SHARE: f64 = 0.3;
/// Under a lower limit, the rest that a period needs would be too long to put off.
pub(in crate::engine) const LEAST_RATE_TO_RUN_UNBROKEN: f64 = 0.9;
