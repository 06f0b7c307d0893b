//! Sleeps, timeouts and intervals, for futures from [`spawn_future`](crate::Stream::spawn_future).
//!
//! None of them ends early. To share a wake-up, each may end late by up to its own length, but never
//! past its future's deadline. If one has to wait and is polled outside such a future, it panics.

use std::fmt;
use std::future::poll_fn;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use crate::runtime::FOR_EVER;
pub use crate::runtime::{Elapsed, Sleep, sleep, sleep_until, timeout};

/// Ticks now, and then once each `period`, on a grid that never drifts.
///
/// # Panics
/// If `period` is zero.
pub fn interval(period: Duration) -> Interval {
    assert!(!period.is_zero(), "an interval needs a period above zero");
    let period = period.min(FOR_EVER);
    Interval {
        next_tick: sleep_for_tick(Instant::now(), period),
        period,
    }
}

/// The ticks of [`interval`].
pub struct Interval {
    next_tick: Sleep,
    period: Duration,
}

impl Interval {
    /// Waits for the next tick, and returns its place on the grid. Of the ticks that have passed, only
    /// the latest is given, so there is no burst to catch up. Dropping this future loses no tick.
    ///
    /// A tick is delayed by at most half the period, so that delaying skips none.
    pub async fn tick(&mut self) -> Instant {
        /// Sees that a tick which nobody waits for any more causes no poll.
        struct Waiting<'a>(&'a mut Interval);
        impl Drop for Waiting<'_> {
            fn drop(&mut self) {
                self.0.next_tick.withdraw();
            }
        }

        let waiting = Waiting(self);
        poll_fn(|context| waiting.0.poll_tick(context)).await
    }

    /// Like [`tick`](Self::tick), for a hand-written future or stream. If the next tick has not come,
    /// the waker of `context` is woken when it does.
    pub fn poll_tick(&mut self, context: &mut Context<'_>) -> Poll<Instant> {
        ready!(Pin::new(&mut self.next_tick).poll(context));
        let now = Instant::now();
        let overdue = now - self.next_tick.end();
        let since_latest_tick = overdue.as_nanos() % self.period.as_nanos();
        let tick = now - Duration::from_nanos_u128(since_latest_tick);
        self.next_tick = sleep_for_tick(tick + self.period, self.period);
        Poll::Ready(tick)
    }
}

fn sleep_for_tick(tick: Instant, period: Duration) -> Sleep {
    Sleep::new(tick, period / 2)
}

// A panic cannot leave the grid half changed.
impl UnwindSafe for Interval {}
impl RefUnwindSafe for Interval {}

impl fmt::Debug for Interval {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Interval")
            .field("next", &self.next_tick.end())
            .field("period", &self.period)
            .finish()
    }
}
