//! The engine's tuning constants, each with its reason. docs/architecture.md draws the terms.

use crate::schedule::Span;

const fn us(micros: i64) -> Span {
    Span::from_micros(micros)
}

const fn ms(millis: i64) -> Span {
    Span::from_millis(millis)
}

// Leeway.

/// A stock kernel's wake-ups are now and then this late, even on a quiet machine.
pub(super) const LEAST_MARGIN: Span = ms(2);
/// Three ticks of the coarsest timers. A longer delay is a stop, which no margin would cover.
pub(super) const LARGEST_MARGIN: Span = ms(50);
/// The share of its slack that a job keeps as margin. It costs a quarter more wake-ups at most.
pub(super) const MARGIN_SHARE: f64 = 0.2;
/// A late wake-up is mostly forgotten after so many punctual ones.
pub(super) const MARGIN_MEMORY: u64 = 128;
/// A bundle with more releases than this has one near its end, so the search for it can stop.
pub(super) const MOST_RELEASES_SEARCHED: usize = 64;
/// The load that a forecast puts on one processor: less than the kernel allows, for the bursts.
pub(super) const FULL_CORE: f64 = 0.85;
/// How long a job is left for others to join it while its processor is awake or flooded. A
/// millisecond of tiny jobs pays for a wake-up many times over.
pub(super) const GATHERING: Span = ms(1);

// Budgets.

/// The kernel charges interrupts to whichever thread they hit, so less than this is no overrun.
pub(crate) const TOLERANCE: Span = us(100);
/// Reading the clocks around a job.
pub(super) const TIMING_COST: Span = us(1);
/// How long a job may run past its time while the jobs behind it have no slack to spare.
pub(super) const SHORTEST_GRACE: Span = us(200);
/// The same while they have. A longer one would save few timer moves more.
pub(super) const LONGEST_GRACE: Span = ms(1);
/// Slack that jobs keep beyond the margin, to pay for catching a kind's first two overruns.
pub(super) const ALLOWANCE: Span = ms(1);
/// How long a job of unknown cost runs before the supervisor first looks whether it has blocked.
pub(super) const FIRST_LOOK: Span = ms(1);
/// An estimate is no reason for a refusal until its kind's slow first runs have left it.
pub(super) const RUNS_TO_TRUST: u64 = 10;
/// A long run is mostly forgotten after so many short ones.
pub(super) const ESTIMATE_MEMORY: u64 = 64;
/// The most that one sample of the cost between jobs counts for, so that a stall does not make
/// every later job look dear.
pub(super) const DEAREST_JOB: Span = us(50);
/// In best-effort mode, how much nicer a lane gets that must make way, and those below it. At nice
/// 19 it would yield a little more, but then starve beside any other thread once it is resumed.
pub(super) const PREEMPTED: u8 = 10;
pub(super) const BURIED: u8 = 15;
/// The same for a job that has broken its budget: as nice as can be.
pub(super) const PUNISHED: u8 = 19;

// Batches.

/// Taking up and timing one job of a batch, several times over.
pub(super) const MEMBER_COST: Span = Span::from_nanos(500);
/// Beside a longer job, a step of its own is little.
pub(super) const LARGEST_MEMBER: Span = us(60);
/// A processor can wake up to this much earlier for a batch's unused credit.
pub(super) const LARGEST_CREDIT: Span = ms(1);
/// A kind's first jobs go one by one, and so in exact order.
pub(super) const JOBS_BEFORE_BATCHES: u64 = 16;
/// How far behind its budgets a batch may fall before its lane must take a turn.
pub(super) const MOST_DRIFT: Span = us(50);
/// An overrun is noticed up to this much later in a batch. It is below `BRIEF`, so that an urgent
/// job waits for the lane's turn and needs no thread.
pub(super) const LONGEST_STRETCH: Span = us(240);
/// A flood fills a batch in less than this.
pub(super) const FILLING_TIME: Span = us(250);
/// More jobs than an application hands in at once, as a rule. Beyond that, it is a flood.
pub(super) const LONGEST_BURST: usize = 1024;
/// A flood that would take longer than this to use up its slack is left to wait.
pub(super) const FLOOD_LOOKAHEAD: Span = ms(64);
/// Looking past more filling batches for a full one would make a turn long.
pub(super) const MOST_PASSED: usize = 16;

// Threads and timers.

/// Waiting this long for a job to end is about as quick as starting a thread to preempt it.
pub(super) const BRIEF: Span = us(300);
/// Releases that have the slack wait this long for a job, which saves the supervisor a wake-up.
pub(super) const SHORT: Span = ms(2);
/// A task that can wait for less than this cannot wait for a thread to start.
pub(super) const TIGHT: Span = us(500);
/// Starting a thread once in this long is too little to matter.
pub(crate) const LONG_GAP: Span = ms(1000);
/// Between the supervisor's slices of a crowd of releases, so that lanes get to run meanwhile.
pub(super) const BETWEEN_SLICES: Span = us(100);
/// What a turn with no slack admits: more than it takes out, so that a crowd is worked off.
pub(super) const FEW_RELEASES: usize = 2;
/// Between attempts to start a thread. Limits on threads are mostly brief.
pub(super) const RETRY_AFTER: Span = ms(2);
/// After this long without a thread, a processor's jobs are cancelled, so that no `join` hangs.
pub(super) const GIVE_UP_AFTER: Span = ms(1000);
/// With this many demoted jobs, a processor starts only kinds that keep to their budgets. Jobs that
/// wait for other jobs do not count, since they would then wait for themselves.
pub(super) const MOST_STUCK: usize = 128;
/// With this many threads, not counting those either, it takes no further job.
pub(super) const MOST_LANES: usize = 256;
/// Idle lanes beyond these exit, so that a burst of overruns leaves no crowd behind.
pub(super) const MOST_IDLE: usize = 4;
/// The user's hook has no budget of its own. After this long it goes on at ordinary priority.
pub(super) const HOOK_BUDGET: Span = us(500);
/// In a burst, each spawn moves the wake-up a little earlier. After `BURST_MOVES` moves that are
/// less than this apart, one early ring is cheaper than a system call a job.
pub(super) const BURST_GAP: Span = us(200);
pub(super) const BURST_MOVES: u32 = 8;

// The kernel's limits.

/// A shorter pause would not be worth its two wake-ups.
pub(super) const SHORTEST_PAUSE: Span = us(200);
/// Of a pause within a job, which is at ordinary priority meanwhile.
pub(super) const LONGEST_PAUSE: Span = ms(3);
/// Only a lane that runs on for longer than this can come near `RLIMIT_RTTIME`.
pub(super) const LONG_RUN: Span = ms(10);
/// How long a lane sleeps to restart its count for `RLIMIT_RTTIME`: enough to be sure to block.
pub(crate) const RESET_SLEEP: Span = us(50);

// Draining.

/// Once its closures have ended, a drain follows futures that wake each other for so long. Some
/// never stop. A count would not do: one that spins for a preempted thread soon uses any up.
pub(super) const LONGEST_DRAINED_WAKES: Span = ms(250);
