//! Lanes, timers, housekeepers and draining.

use super::{ms, us};
use crate::schedule::Span;

// Threads and timers.

/// Waiting this long for a job to end is about as quick as starting a thread to preempt it.
pub(in crate::engine) const BRIEF: Span = us(300);
/// Releases that have the slack wait this long for a job, which saves the supervisor a wake-up.
pub(in crate::engine) const SHORT: Span = ms(2);
/// A task that can wait for less than this cannot wait for a thread to start.
pub(in crate::engine) const TIGHT: Span = us(500);
/// Starting a thread once in this long is too little to matter.
pub(crate) const LONG_GAP: Span = ms(1000);
/// The time between the supervisor's slices of a crowd of releases, so that lanes get to run meanwhile.
pub(in crate::engine) const BETWEEN_SLICES: Span = us(100);
/// What a turn with no slack admits beyond the jobs that it has run, so that a crowd is worked off.
pub(in crate::engine) const FEW_RELEASES: usize = 2;
/// The time between attempts to start a thread. Limits on threads are mostly brief.
pub(in crate::engine) const RETRY_AFTER: Span = ms(2);
/// After this long without a thread, a processor's jobs are cancelled, so that no `join` hangs.
pub(in crate::engine) const GIVE_UP_AFTER: Span = ms(1000);
/// With this many demoted jobs, a processor starts only kinds that have none of them. Jobs that
/// wait for other jobs do not count, since they would then wait for themselves.
pub(in crate::engine) const MOST_STUCK: usize = 128;
/// With this many threads, not counting those either, it takes no further job.
pub(in crate::engine) const MOST_LANES: usize = 256;
/// Idle lanes beyond these exit, so that a burst of overruns leaves no crowd behind.
pub(in crate::engine) const MOST_IDLE: usize = 4;
/// The user's hook has no budget of its own. After this long it goes on at ordinary priority.
pub(in crate::engine) const HOOK_BUDGET: Span = us(500);
/// In a burst, each spawn moves the wake-up a little earlier. After `BURST_MOVES` moves that are
/// less than this apart, one early ring is cheaper than a system call a job.
pub(in crate::engine) const BURST_GAP: Span = us(200);
pub(in crate::engine) const BURST_MOVES: u32 = 8;
/// In a burst a timer is set early by this part of its wait, which the next moves then use up.
pub(in crate::engine) const BURST_RINGS_EARLY_BY: u64 = 4;
/// The time between attempts to start a thread, once they have failed for `GIVE_UP_AFTER`.
pub(in crate::engine) const SLOW_RETRY_AFTER: Span = ms(8);

// Housekeepers.

/// Each blocked chore holds a thread. Beyond this many, further chores wait.
pub(crate) const MOST_HOUSEKEEPERS: usize = 512;
/// A chore may wait this long for the others of its bundle, so that one wake-up serves them all.
pub(in crate::engine) const CHORE_BUNDLING: Span = ms(1);
/// A housekeeper that takes up no chore for this long may be blocked. It is a tick of a usual kernel.
pub(in crate::engine) const CHORE_TIMEOUT: Span = ms(4);
/// Each active housekeeper adds this to that, since a crowd may only be waiting for a core.
pub(in crate::engine) const CHORE_TIMEOUT_A_THREAD: Span = us(250);
/// The timeout for a chore that somebody waits for. Starting a thread takes about as long.
pub(in crate::engine) const URGENT_CHORE_TIMEOUT: Span = us(150);
/// After so many failures in a row, threads are taken to be lacking for good.
pub(in crate::engine) const FAILED_STARTS_TO_STRAND: u64 = 3;
/// Attempts to start a housekeeper slow down to this, so that a lasting limit costs few wake-ups.
pub(in crate::engine) const SLOWEST_HOUSEKEEPER_RETRY: Span = ms(100);

// Draining.

/// Once its own work has ended, a drain follows futures that wake each other for so long. Some
/// never stop. A count would not do: one that spins for a preempted thread soon uses any up.
pub(crate) const DRAIN_TAIL: Span = ms(250);
