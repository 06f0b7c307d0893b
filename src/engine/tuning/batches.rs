//! Running and admitting short jobs together.

use super::{ALLOWANCE, GATHERING, ms, us};
use crate::schedule::Span;

// Batches.

/// The most that a batch is expected to take. A step for so much work costs under 1%. An overrun is
/// noticed up to this much later in a batch. It is below `BRIEF`, so that a release which can wait
/// for a turn needs no thread.
pub(in crate::engine) const LONGEST_BATCH: Span = us(240);
/// How many entries a batch takes. It bounds a turn's length.
pub(in crate::engine) const MOST_JOBS_TAKEN: usize = 64;
/// How many releases a turn admits. Each costs it about twice as much as an entry of a batch.
pub(in crate::engine) const MOST_RELEASES_A_TURN: usize = MOST_JOBS_TAKEN / 2;
/// A processor with so much work in its queue can fill its next few batches.
pub(in crate::engine) const SUPPLY_OF_WORK: Span = ms(1);
/// A job that is expected to take longer could share a batch with few others.
pub(in crate::engine) const LONGEST_BATCHED_JOB: Span = us(120);
/// A larger budget might bring a lane near `RLIMIT_RTTIME`, which is checked only in a turn.
pub(in crate::engine) const LARGEST_BATCHED_BUDGET: Span = ms(5);
/// What a batch allows for starting and timing one job. It is several times the true cost.
pub(in crate::engine) const MEMBER_COST: Span = Span::from_nanos(500);
/// How far behind its plan a batch may fall before its lane must take a turn.
pub(in crate::engine) const MOST_DRIFT: Span = us(50);
/// A wake may stay in a batch for `LONGEST_BATCH` and a grace. A future with a shorter window than
/// this could not spare that.
pub(in crate::engine) const LEAST_DEFERRED_WINDOW: Span = ms(3);
/// The most reserved work that a batch puts ahead of a job that arrives with an earlier deadline.
/// The job does not wait that long, but its admission must reckon with it.
pub(in crate::engine) const MOST_REORDERED: Span = ms(1);
/// A task's longest run is mostly forgotten after so many shorter ones.
pub(in crate::engine) const RUN_MEMORY: u64 = 4;
/// How much work follows a job to its processor before the policy is asked again: two batches.
pub(in crate::engine) const MOST_ADMITTED_TOGETHER: Span = us(500);

// Saturation.

/// A poll that waits this long behind others would have started sooner on a core that was woken.
pub(in crate::engine) const LONG_WAIT_FOR_A_POLL: Span = us(100);
/// After so much time on polls that have waited, further processors take a share. A bundle of
/// polls that is shorter than this wakes no further core.
pub(in crate::engine) const SATURATED_AFTER: Span = ms(10);
/// A poll moves to a processor with this much less work. Less would not pay for moving its data.
pub(in crate::engine) const WORTH_MOVING: Span = us(500);
/// Twice `SATURATED_AFTER`, so that a processor stays saturated through a short lull and no longer.
pub(in crate::engine) const MOST_SATURATION: Span = SATURATED_AFTER.doubled();

// Groups.

/// The longest job that joins a group. For a longer one, a step of its own adds little.
pub(in crate::engine) const LARGEST_MEMBER: Span = us(60);
/// A processor can wake up to this much earlier for a group's unused credit.
pub(in crate::engine) const LARGEST_CREDIT: Span = ms(1);
/// A kind's first jobs go one by one, and so in exact order.
pub(in crate::engine) const JOBS_BEFORE_GROUPS: u64 = 16;
/// A flood fills a group in less than this.
pub(in crate::engine) const FILLING_TIME: Span = us(250);
/// More jobs than an application hands in at once, as a rule. Beyond that, it is a flood.
pub(in crate::engine) const LONGEST_BURST: usize = 1024;
/// A flood that would take longer than this to use up its slack is left to wait.
pub(in crate::engine) const FLOOD_LOOKAHEAD: Span = ms(64);
/// Looking past more filling groups for a full one would make a turn long.
pub(in crate::engine) const MOST_PASSED: usize = 16;
/// A flood counts as going on for two holds after its last full group, so that one hold cannot end it.
pub(in crate::engine) const FLOOD_LASTS: Span = GATHERING.doubled();
/// A group's credit is at most this part of its window, so that it takes little from other jobs.
pub(in crate::engine) const CREDIT_PART_OF_WINDOW: u64 = 16;
/// The slack beyond the guards that passing over a group needs: two allowances, for a batch that
/// runs out of order and overruns.
pub(in crate::engine) const SLACK_TO_PASS: Span = ALLOWANCE.doubled();
