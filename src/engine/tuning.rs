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
/// How long a job of unknown cost runs before the supervisor first inspects it.
pub(super) const FIRST_LOOK: Span = ms(1);
/// An estimate is no reason for a refusal until its kind's slow first runs have left it.
pub(super) const RUNS_TO_TRUST: u64 = 10;
/// A long run is mostly forgotten after so many short ones.
pub(super) const ESTIMATE_MEMORY: u64 = 64;
/// A learned job reserves its kind's typical cost, and one part in so many more, for small variations.
pub(super) const TYPICAL_COST_EXTRA: u64 = 8;
/// A learned budget has this much room for an interrupt, however short its kind's jobs are.
pub(super) const BUDGET_NOISE: Span = us(3);
/// Each job that outgrows its learned budget holds a thread, and may not end while the overload lasts.
/// With so many of one kind, its estimate is no longer believed.
pub(super) const MOST_OUTGROWN: usize = 3;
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

/// The most that a batch is expected to take. A step for so much work costs under 1%. An overrun is
/// noticed up to this much later in a batch. It is below `BRIEF`, so that a release which can wait
/// for a turn needs no thread.
pub(super) const LONGEST_BATCH: Span = us(240);
/// How many entries a batch takes, and how many releases a turn admits. It bounds a turn's length.
pub(super) const MOST_JOBS_TAKEN: usize = 64;
/// A job that is expected to take longer could share a batch with few others.
pub(super) const LONGEST_BATCHED_JOB: Span = us(120);
/// A larger budget might bring a lane near `RLIMIT_RTTIME`, which is checked only in a turn.
pub(super) const LARGEST_BATCHED_BUDGET: Span = ms(5);
/// Taking up and timing one job of a batch, several times over.
pub(super) const MEMBER_COST: Span = Span::from_nanos(500);
/// How far behind its plan a batch may fall before its lane must take a turn.
pub(super) const MOST_DRIFT: Span = us(50);
/// A wake may stay in a batch for `LONGEST_BATCH` and a grace. A future with a shorter window than
/// this could not spare that.
pub(super) const LEAST_DEFERRED_WINDOW: Span = ms(3);
/// The most reserved work that a batch puts ahead of a job that arrives with an earlier deadline.
/// The job does not wait that long, but its admission must reckon with it.
pub(super) const MOST_REORDERED: Span = ms(1);
/// A task's longest run is mostly forgotten after so many shorter ones.
pub(super) const RUN_MEMORY: u64 = 4;
/// How much work follows a job to its processor before the policy is asked again: two batches.
pub(super) const MOST_ADMITTED_TOGETHER: Span = us(500);

// Saturation.

/// A poll that waits this long behind others would have started sooner on a core that was woken.
pub(super) const LONG_WAIT_FOR_A_POLL: Span = us(100);
/// After so much time on polls that have waited, further processors take a share. A bundle of
/// polls that is shorter than this wakes no further core.
pub(super) const SATURATED_AFTER: Span = ms(10);
/// A poll moves to a processor with this much less work. Less would not pay for moving its data.
pub(super) const WORTH_MOVING: Span = us(500);

// Groups.

/// Beside a longer job, a step of its own is little.
pub(super) const LARGEST_MEMBER: Span = us(60);
/// A processor can wake up to this much earlier for a group's unused credit.
pub(super) const LARGEST_CREDIT: Span = ms(1);
/// A kind's first jobs go one by one, and so in exact order.
pub(super) const JOBS_BEFORE_GROUPS: u64 = 16;
/// A flood fills a group in less than this.
pub(super) const FILLING_TIME: Span = us(250);
/// More jobs than an application hands in at once, as a rule. Beyond that, it is a flood.
pub(super) const LONGEST_BURST: usize = 1024;
/// A flood that would take longer than this to use up its slack is left to wait.
pub(super) const FLOOD_LOOKAHEAD: Span = ms(64);
/// Looking past more filling groups for a full one would make a turn long.
pub(super) const MOST_PASSED: usize = 16;

// The background's virtual time.

/// What a kind's first job of unknown cost counts for: about as much as the shortest job.
pub(super) const LEAST_TURN: Span = us(10);
/// What each of a crowd of them counts for. More would starve a crowd of tiny jobs beside long ones.
pub(super) const LONGEST_UNKNOWN_TURN: Span = ms(1);
/// No job counts for more, so that a wild budget neither starves its kind nor overflows the clock.
pub(super) const LONGEST_TURN: Span = ms(1000);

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
/// What a turn with no slack admits beyond the jobs that it has run, so that a crowd is worked off.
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

/// The part of a pause between jobs that the kernel still counts as real-time work: the lane's way to
/// sleep and back, and the supervisor's timer. Uncounted, it leaves ordinary threads too little.
pub(super) const PAUSE_COST: Span = us(100);
/// A shorter pause would lose too much of its length to that cost.
pub(super) const SHORTEST_PAUSE: Span = us(400);
/// Of a pause within a job, which is at ordinary priority meanwhile.
pub(super) const LONGEST_PAUSE: Span = ms(3);
/// Only a lane that runs on for longer than this can come near `RLIMIT_RTTIME`.
pub(super) const LONG_RUN: Span = ms(10);
/// How long a lane sleeps to restart its count for `RLIMIT_RTTIME`: enough to be sure to block.
pub(crate) const RESET_SLEEP: Span = us(50);

// Housekeepers.

/// Each blocked chore holds a thread. Beyond this many, further chores wait.
pub(crate) const MOST_HOUSEKEEPERS: usize = 512;
/// A chore may wait this long for the others of its bundle, so that one wake-up serves them all.
pub(super) const CHORE_BUNDLING: Span = ms(1);
/// A housekeeper that takes up no chore for this long may be blocked. It is a tick of a usual kernel.
pub(super) const CHORE_PATIENCE: Span = ms(4);
/// Each active housekeeper adds this to that, since a crowd may only be waiting for a core.
pub(super) const CHORE_PATIENCE_A_THREAD: Span = us(250);
/// The patience for a chore that somebody waits for. Starting a thread takes about as long.
pub(super) const URGENT_CHORE_PATIENCE: Span = us(150);
/// After so many failures in a row, the want of threads is no passing one.
pub(super) const FAILED_STARTS_TO_STRAND: u64 = 3;
/// Attempts to start a housekeeper slow down to this, so that a lasting limit costs few wake-ups.
pub(super) const SLOWEST_HOUSEKEEPER_RETRY: Span = ms(100);

// Draining.

/// Once its own work has ended, a drain follows futures that wake each other for so long. Some
/// never stop. A count would not do: one that spins for a preempted thread soon uses any up.
pub(crate) const DRAIN_TAIL: Span = ms(250);

/// Watching descriptors.
#[cfg(unix)]
pub(super) mod watch {
    use super::{Span, ms, us};

    /// The first class of descriptors has the deadlines below this, which are too short to poll for.
    /// Each further class doubles it, so a descriptor is polled at most twice as often as it needs.
    pub const FIRST_CLASS_LIMIT: Span = ms(4);
    /// The last class begins at four seconds. Telling longer deadlines apart would save next to nothing.
    pub const CLASSES: usize = 12;
    /// Budgets are rounded up to this, so that a learned one does not change a class at every poll.
    pub const BUDGET_STEP: Span = us(100);
    /// Polling saves wake-ups only if a class can sleep for so many break-even times between looks.
    pub const BREAK_EVENS_TO_POLL: u64 = 4;
    /// A look joins any wake-up that comes this part of its class's period after the last look, or
    /// `LONGEST_LOOK_SPACING` if that is less. More looks would cost more than the wake-ups they save.
    pub const LOOKS_A_PERIOD: u64 = 8;
    pub const LONGEST_LOOK_SPACING: Span = ms(10);
    /// The work of a large burst is mostly forgotten after so many looks that find less.
    pub const BURST_MEMORY: u64 = 8;
    /// With more waiters than this on one side of a descriptor, some may have been abandoned.
    pub const CROWD_OF_WAITERS: usize = 16;
    /// Such a waiter is woken after this long. If it is still wanted, that costs it one poll.
    pub const ABANDONED_AFTER: Span = ms(1000);

    /// No peer answers much sooner, whatever the break-even time.
    pub const SHORTEST_PATIENCE: Span = us(500);
    /// Listening goes on while traffic is this many times faster than it was when delayed. Traffic
    /// that delays do not hold up can seem 1.6 times faster, through the way in which it is counted.
    pub const SPEED_UP_TO_GO_ON: f64 = 2.0;
    /// A probe asks for more, so that random traffic ends it after an event or two.
    pub const SPEED_UP_TO_BEGIN: f64 = 4.0;
    /// The most that one event adds to the credit, in break-even times. So a conversation outlasts a
    /// pause of 40 ms once it has had a few hundred quick exchanges.
    pub const MOST_SAVED: f64 = 0.25;
    /// A probe has found a waiting peer once it deserves so many break-even times of credit. Random
    /// traffic gets that far by chance in hardly any probe.
    pub const CREDIT_OF_SUCCESS: u64 = 4;
    /// How long a probe for a blocked writer lasts, in break-even times. The writer only has to wake.
    pub const REFILL_PATIENCE: f64 = 0.5;
    /// The most looks that pass between two probes that fail. For replies, that adds an eighth to the
    /// wake-ups. A probe for a blocked writer often catches several events, so it is made less often.
    pub const LONGEST_REPLY_BACKOFF: u32 = 7;
    pub const LONGEST_REFILL_BACKOFF: u32 = 15;
    /// A smaller volume cannot have filled a buffer: a Unix stream holds 278 writes of one byte.
    pub const SMALLEST_FULL_VOLUME: u64 = 256;
    /// What a message counts for, in bytes. A Unix datagram socket is full with 11.
    pub const MESSAGE_VOLUME: u64 = 32;
    /// After so many periods of listening, one period is delayed, to measure the delayed rate anew.
    /// Each time that this confirms the verdict, the term grows by the factor, up to the longest.
    pub const FIRST_TERM: u64 = 16;
    pub const TERM_GROWTH: u64 = 4;
    pub const LONGEST_TERM: u64 = 1024;
}

// Steps and fractions. A name that ends in `PART` is a divisor: 4 stands for a quarter.

/// A job with little slack keeps this part of it as its guard, and leaves the rest to later jobs.
pub(super) const LEAST_GUARD_PART: u64 = 4;
/// The margin rises this much past a late wake-up, since the next may be a little later still.
pub(super) const LATE_WAKEUP_EXTRA_PART: u64 = 4;
/// One late wake-up multiplies the margin by at most this, or a single stop would end all bundling.
pub(super) const MOST_MARGIN_GROWTH: u64 = 4;
/// For so many of its own windows after a spawn, more spawns like it are expected.
pub(super) const SPAWN_MEMORY: u64 = 4;
/// A flood counts as going on for two holds after its last full group, so that one hold cannot end it.
pub(super) const FLOOD_LASTS: Span = GATHERING.doubled();
/// Each round narrows down the work that can bring a wake-up forward. Further rounds gain little.
pub(super) const FORECAST_ROUNDS: usize = 3;
/// Twice `SATURATED_AFTER`, so that a processor stays saturated through a short lull and no longer.
pub(super) const MOST_SATURATION: Span = SATURATED_AFTER.doubled();
/// The time between attempts to start a thread, once they have failed for `GIVE_UP_AFTER`.
pub(super) const SLOW_RETRY_AFTER: Span = ms(8);
/// In a burst a timer is set early by this part of its wait, which the next moves then use up.
pub(super) const BURST_RINGS_EARLY_BY: u64 = 4;

// The executor's own costs.

/// One sample moves an estimate by at most one part in `up`, or one part in `down`.
#[derive(Clone, Copy)]
pub(super) struct Steps {
    pub up: u64,
    pub down: u64,
}

/// The cost between jobs is a mean over about so many samples.
pub(super) const JOB_COST_MEMORY: u64 = 32;
/// Equal steps settle on the median.
pub(super) const UNPARK_STEPS: Steps = Steps { up: 32, down: 32 };
/// Thread starts vary widely, so these steps settle where one start in nine takes longer.
pub(super) const START_STEPS: Steps = Steps { up: 8, down: 64 };
/// A refusal counts as one quick unpark.
pub(super) const UNPARK_STEPS_AT_REFUSAL: Steps = Steps { up: 1, down: 32 };
/// A refusal counts for much less than a quick start, since a start that is too slow makes a job late.
pub(super) const START_STEPS_AT_REFUSAL: Steps = Steps { up: 1, down: 512 };
/// A wake cost grows to at most so many times its first estimate. Anything longer is a stall.
pub(super) const MOST_WAKE_COST_GROWTH: u64 = 16;

// Pacing.

/// The share of a limit that pacing leaves unused, for bursts, debt and the supervisor.
pub(super) const UNUSED_LIMIT_SHARE: f64 = 0.25;
/// Of the real-time limit it leaves at most this much of a core. The usual limit is 95%.
pub(super) const MOST_UNUSED_REAL_TIME: f64 = 0.025;
/// The bucket's size, as a share of a period's unused time. The rest of that time covers debt.
pub(super) const BUCKET_SHARE_OF_UNUSED: f64 = 0.4;
/// The bucket fills at least this fast, so that no pause is endless.
pub(super) const LEAST_PACE: f64 = 0.001;
/// A bucket that lacks more than this part is too low for work that reserves no pauses.
pub(super) const STRAINED_PART: u64 = 4;
/// What is left of the bucket at that point, and so what such work may draw.
pub(super) const PAUSE_FREE_SHARE: f64 = 0.75;
/// Strain lasts for so many times the refill, since the load that caused it is likely to return.
pub(super) const STRAIN_LASTS: u64 = 4;
/// The most that a bucket can lack, in bucket sizes. Beyond that the kernel has throttled the core,
/// which settles the debt.
pub(super) const MOST_DEBT: u64 = 8;
/// A pause refills this part of the bucket beyond its debt, so that the next pause is not at once.
pub(super) const PAUSE_REGAINS_PART: u64 = 4;
/// A job may overdraw the bucket by this part before it must pause within itself.
pub(super) const OVERDRAFT_PART: u64 = 4;
/// A prompt job goes ahead of a pause while this part is left to overdraw: half of the overdraft.
pub(super) const LAST_PUT_OFF_PART: u64 = 8;
/// Under a lower limit, the rest that a period needs would be too long to put off.
pub(super) const LEAST_RATE_TO_RUN_UNBROKEN: f64 = 0.9;

// Slices, overload and blame.

/// The most jobs that one step releases, cancels or moves, in each of those ways. It bounds how long
/// the executor's lock is held.
pub(super) const SLICE: usize = 16;
/// Spent closures that are kept for spawners to free. Beyond these, a housekeeper frees them.
pub(super) const MOST_SPENT: usize = 512;
/// A shorter period would leave a task little but the cost of its releases. `Refusal::PeriodTooShort`
/// names this figure.
pub(super) const SHORTEST_PERIOD: Span = us(10);
/// A job prefers a processor that leaves it this share of its margin. With the whole margin, a
/// processor that is about to wake would send arrivals elsewhere.
pub(super) const KEPT_SHARE_OF_MARGIN: f64 = 0.5;
/// Lost time counts as made up after so many times its length, as on a core that is half busy.
pub(super) const CATCHING_UP: u64 = 2;
/// Under overload a release is held back by at most this part of its slack or period. That is enough
/// to change the order of the tasks.
pub(super) const HOLD_BACK_PART: f64 = 8.0;
/// A stream counts as overloaded for so many of a task's periods after a refusal, so that each of
/// its tasks plans a release meanwhile.
pub(super) const OVERLOAD_MEMORY: u64 = 2;
/// A group's credit is at most this part of its window, so that it takes little from other jobs.
pub(super) const CREDIT_PART_OF_WINDOW: u64 = 16;
/// The slack beyond the guards that passing over a group needs: two allowances, for a batch that
/// runs out of order and overruns.
pub(super) const SLACK_TO_PASS: Span = ALLOWANCE.doubled();
/// With less slack than twice `LONGEST_GRACE` beyond the guards, a new entry shortens the grace.
pub(super) const SLACK_FOR_FULL_GRACE: Span = LONGEST_GRACE.doubled();
/// The grace until a processor has had an overrun. The allowance pays for twice the shortest, once.
pub(super) const FIRST_GRACE: Span = SHORTEST_GRACE.doubled();
/// After an overrun, a grace uses only this part of the free slack, since more overruns may follow.
pub(super) const GRACE_PART_AFTER_OVERRUN: u64 = 64;
/// The executor's own visits add up to this part to a long job, which is not the job's fault.
pub(super) const BLAMELESS_EXCESS_PART: u64 = 64;
/// A job whose kind overruns keeps its promise while this part of its guard is left, which is the
/// allowance's part of a full guard.
pub(super) const GUARD_LEFT_PART: u64 = 3;
/// A background job is queued anew if it is expected to take so many times what it was queued with.
/// A smaller error would not pay for moving it.
pub(super) const MISQUEUED_BY: u64 = 2;
/// The background gets help if no job has started for this part of its most urgent job's slack,
/// which leaves time for several further processors to come.
pub(super) const LONGEST_STANDSTILL_PART: u64 = 4;
/// A processor takes arrivals only as a last resort once they have kept its background job off the
/// core for this part of that job's window.
pub(super) const KEPT_OFF_PART: u64 = 8;
/// The watchdog rings no sooner than this after a job's time: `TOLERANCE`, and a fifth more so that
/// the supervisor finds the overrun at its first inspection.
pub(super) const EARLIEST_INSPECTION: Span = us(120);
/// The watchdog is set this part of its range before the end. At the very end, a next job that is a
/// little shorter would move it again.
pub(super) const WATCHDOG_EARLY_PART: u64 = 4;
/// A learned job counts as stuck after so many times its budget, or its window if that is longer.
pub(super) const STUCK_AFTER_BUDGETS: u64 = 4;
/// A learned job that has blocked teaches its kind at most this part of its window. It may have
/// waited for a job that its own budget kept waiting, and the budget would then grow without end.
pub(super) const BLOCKED_LESSON_PART: u64 = 4;
/// A lane may start a job that takes it this part beyond half of `RLIMIT_RTTIME`, so that a job of
/// nearly that half needs no sleep after every short one.
pub(super) const RUN_LIMIT_EXTRA_PART: u64 = 4;

// Preallocation.

/// A restock brings so many more tree nodes than are needed, so that it is seldom repeated.
pub(super) const EXTRA_NODES: usize = 12;
/// The same for groups, which are far larger.
pub(super) const MORE_GROUPS: usize = 4;
/// An executor with no work frees its unused nodes and groups once it has more than these. Fewer
/// would only have to be allocated again by the next burst.
pub(super) const MOST_SPARE_NODES: usize = 320;
pub(super) const MOST_SPARE_GROUPS: usize = 128;
