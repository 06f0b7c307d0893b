//! How long jobs are delayed.

use super::ms;
use crate::schedule::Span;

/// A stock kernel's wake-ups are now and then this late, even on a quiet machine.
pub(in crate::engine) const LEAST_MARGIN: Span = ms(2);
/// Three ticks of the coarsest timers. A longer delay is a stop, which no margin would cover.
pub(in crate::engine) const LARGEST_MARGIN: Span = ms(50);
/// The share of its slack that a job keeps as margin. It costs a quarter more wake-ups at most.
pub(in crate::engine) const MARGIN_SHARE: f64 = 0.2;
/// A late wake-up is mostly forgotten after so many punctual ones.
pub(in crate::engine) const MARGIN_MEMORY: u64 = 128;
/// A bundle with more releases than this has one near its end, so the search for it can stop.
pub(in crate::engine) const MOST_RELEASES_SEARCHED: usize = 64;
/// The load that a forecast puts on one processor: less than the kernel allows, for the bursts.
pub(in crate::engine) const FULL_CORE: f64 = 0.85;
/// How long a job is left for others to join it while its processor is awake or flooded. A
/// millisecond of tiny jobs pays for a wake-up many times over.
pub(in crate::engine) const GATHERING: Span = ms(1);
/// A job with little slack keeps this part of it as its guard, and leaves the rest to later jobs.
pub(in crate::engine) const LEAST_GUARD_PART: u64 = 4;
/// The margin rises this much past a late wake-up, since the next may be a little later still.
pub(in crate::engine) const LATE_WAKEUP_EXTRA_PART: u64 = 4;
/// One late wake-up multiplies the margin by at most this, or a single stop would end all bundling.
pub(in crate::engine) const MOST_MARGIN_GROWTH: u64 = 4;
/// A job prefers a processor that leaves it this share of its margin. With the whole margin, a
/// processor that is about to wake would send arrivals elsewhere.
pub(in crate::engine) const KEPT_SHARE_OF_MARGIN: f64 = 0.5;
/// Lost time counts as made up after so many times its length, as on a core that is half busy.
pub(in crate::engine) const CATCHING_UP: u64 = 2;
/// For so many of its own windows after a spawn, more spawns like it are expected.
pub(in crate::engine) const SPAWN_MEMORY: u64 = 4;
/// Each round narrows down the work that can bring a wake-up forward. Further rounds gain little.
pub(in crate::engine) const FORECAST_ROUNDS: usize = 3;
