//! Work that does not fit.

use super::{ms, us};
use crate::schedule::Span;

// Room for light kinds.

/// A kind with fewer jobs than this, waiting or running, is not what has filled the processors.
pub(in crate::engine) const CROWD_OF_JOBS: usize = 8;
/// What the short jobs of such kinds may take from the guards, all together. The rest of the
/// allowance still pays for catching one overrun.
pub(in crate::engine) const LENT_TO_LIGHT_KINDS: Span = us(500);

// The background's virtual time.

/// What a kind's first job of unknown cost counts for: about as much as the shortest job.
pub(in crate::engine) const LEAST_CHARGE: Span = us(10);
/// What each of a crowd of them counts for. More would starve a crowd of tiny jobs beside long ones.
pub(in crate::engine) const LARGEST_UNKNOWN_CHARGE: Span = ms(1);
/// No job counts for more, so that a wild budget neither starves its kind nor overflows the clock.
pub(in crate::engine) const LARGEST_CHARGE: Span = ms(1000);

// Serving the background.

/// A background job is queued anew if it is expected to take so many times what it was queued with.
/// A smaller error would not pay for moving it.
pub(in crate::engine) const MISQUEUED_BY: u64 = 2;
/// The background gets help if no job has started for this part of its most urgent job's slack,
/// which leaves time for several further processors to come.
pub(in crate::engine) const LONGEST_STANDSTILL_PART: u64 = 4;
/// A processor takes arrivals only as a last resort once they have kept its background job off the
/// core for this part of that job's window.
pub(in crate::engine) const KEPT_OFF_PART: u64 = 8;

// Periodic tasks.

/// A shorter period would leave a task little but the cost of its releases. `Refusal::PeriodTooShort`
/// names this figure.
pub(in crate::engine) const SHORTEST_PERIOD: Span = us(10);
/// Under overload a release is held back by at most this part of its slack or period. That is enough
/// to change the order of the tasks.
pub(in crate::engine) const HOLD_BACK_PART: f64 = 8.0;
/// A stream counts as overloaded for so many of a task's periods after a refusal, so that each of
/// its tasks plans a release meanwhile.
pub(in crate::engine) const OVERLOAD_MEMORY: u64 = 2;
