//! Budgets, overruns, and the executor's own costs.

use super::{ms, us};
use crate::schedule::Span;

// Budgets.

/// The kernel charges interrupts to whichever thread they hit, so less than this is no overrun.
pub(crate) const TOLERANCE: Span = us(100);
/// What it costs to read the clocks around a job.
pub(in crate::engine) const TIMING_COST: Span = us(1);
/// How long a job may run past its time while the jobs behind it have no slack to spare.
pub(in crate::engine) const SHORTEST_GRACE: Span = us(200);
/// The same while they have. A longer one would save few timer moves more.
pub(in crate::engine) const LONGEST_GRACE: Span = ms(1);
/// Slack that jobs keep beyond the margin, to pay for catching a kind's first two overruns.
pub(in crate::engine) const ALLOWANCE: Span = ms(1);
/// How long a job of unknown cost runs before the supervisor first inspects it.
pub(in crate::engine) const FIRST_INSPECTION: Span = ms(1);
/// An estimate is no reason for a refusal until its kind's slow first runs have left it.
pub(in crate::engine) const RUNS_TO_TRUST: u64 = 10;
/// A long run is mostly forgotten after so many short ones.
pub(in crate::engine) const ESTIMATE_MEMORY: u64 = 64;
/// A learned job reserves its kind's typical cost, and one part in so many more, for small variations.
pub(in crate::engine) const TYPICAL_COST_EXTRA: u64 = 8;
/// A learned budget has this much room for an interrupt, however short its kind's jobs are.
pub(in crate::engine) const BUDGET_NOISE: Span = us(3);
/// Each job that outgrows its learned budget holds a thread, and may not end while the overload lasts.
/// With so many of one kind, its estimate is no longer believed.
pub(in crate::engine) const MOST_OUTGROWN: usize = 3;
/// The time that such a kind is given doubles at most so often, which is from a millisecond to days.
pub(in crate::engine) const MOST_DOUBLINGS: usize = 30;
/// The most that one sample of the cost between jobs counts for, so that a stall does not make
/// every later job look dear.
pub(in crate::engine) const DEAREST_JOB: Span = us(50);
/// In best-effort mode, how much nicer a lane gets that must make way, and those below it. At nice
/// 19 it would yield a little more, but then starve beside any other thread once it is resumed.
pub(in crate::engine) const PREEMPTED: u8 = 10;
pub(in crate::engine) const BURIED: u8 = 15;
/// The same for a job that has broken its budget: as nice as can be.
pub(in crate::engine) const PUNISHED: u8 = 19;

// The watchdog.

/// The grace until a processor has had an overrun. The allowance pays for twice the shortest, once.
pub(in crate::engine) const FIRST_GRACE: Span = SHORTEST_GRACE.doubled();
/// After an overrun, a grace uses only this part of the free slack, since more overruns may follow.
pub(in crate::engine) const GRACE_PART_AFTER_OVERRUN: u64 = 64;
/// With less slack than twice `LONGEST_GRACE` beyond the guards, a new entry shortens the grace.
pub(in crate::engine) const SLACK_FOR_FULL_GRACE: Span = LONGEST_GRACE.doubled();
/// The watchdog rings no sooner than this after a job's time: `TOLERANCE`, and a fifth more so that
/// the supervisor finds the overrun at its first inspection.
pub(in crate::engine) const EARLIEST_INSPECTION: Span = us(120);
/// The watchdog is set this part of its range before the end. At the very end, a next job that is a
/// little shorter would move it again.
pub(in crate::engine) const WATCHDOG_EARLY_PART: u64 = 4;
/// A learned job counts as stuck after so many times its budget, or its window if that is longer.
pub(in crate::engine) const STUCK_AFTER_BUDGETS: u64 = 4;

// Blame.

/// The executor's own visits add up to this part to a long job, which is not the job's fault.
pub(in crate::engine) const BLAMELESS_EXCESS_PART: u64 = 64;
/// A job whose kind overruns keeps its promise while this part of its guard is left, which is the
/// allowance's part of a full guard.
pub(in crate::engine) const GUARD_LEFT_PART: u64 = 3;
/// A learned job that has blocked teaches its kind at most this part of its window. It may have
/// waited for a job that its own budget kept waiting, and the budget would then grow without end.
pub(in crate::engine) const BLOCKED_LESSON_PART: u64 = 4;

// The executor's own costs.

/// One sample moves an estimate by at most one part in `up`, or one part in `down`.
#[derive(Clone, Copy)]
pub(in crate::engine) struct Steps {
    pub up: u64,
    pub down: u64,
}

/// The cost between jobs is a mean over about so many samples.
pub(in crate::engine) const JOB_COST_MEMORY: u64 = 32;
/// Equal steps settle on the median.
pub(in crate::engine) const UNPARK_STEPS: Steps = Steps { up: 32, down: 32 };
/// Thread starts vary widely, so these steps settle where one start in nine takes longer.
pub(in crate::engine) const START_STEPS: Steps = Steps { up: 8, down: 64 };
/// A refusal counts as one quick unpark.
pub(in crate::engine) const UNPARK_STEPS_AT_REFUSAL: Steps = Steps { up: 1, down: 32 };
/// A refusal counts for much less than a quick start, since a start that is too slow makes a job late.
pub(in crate::engine) const START_STEPS_AT_REFUSAL: Steps = Steps { up: 1, down: 512 };
/// A wake cost grows to at most so many times its first estimate. Anything longer is a stall.
pub(in crate::engine) const MOST_WAKE_COST_GROWTH: u64 = 16;
