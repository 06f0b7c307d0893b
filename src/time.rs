//! Sleeps, timeouts and intervals, for futures from [`spawn_future`](crate::Stream::spawn_future).
//!
//! None ends early. Each may end late so as to share a wake-up: by at most its own length, and never
//! past its future's deadline. One that must wait panics if it is polled anywhere else.

use std::future::poll_fn;
use std::io;
use std::pin::{Pin, pin};
use std::task::Poll;
use std::time::{Duration, Instant};

use crate::runtime::FOR_EVER;
pub use crate::runtime::{Sleep, sleep, sleep_until};

/// Runs `future` until it completes, or until `limit` has passed since this call, and then drops it.
///
/// The future is polled first, so a result that is there wins, however late the poll.
///
/// ```
/// use std::time::Duration;
/// use drowse::time::timeout;
/// use drowse::{Deadline, Executor};
///
/// let executor = Executor::new()?;
/// let timing = Deadline::within(Duration::from_millis(50)).learned_budget();
/// let never = timeout(Duration::from_millis(5), std::future::pending::<()>());
/// assert!(executor.spawn_future(timing, never)?.join()?.is_err());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn timeout<F: IntoFuture>(
    limit: Duration,
    future: F,
) -> impl Future<Output = Result<F::Output, Elapsed>> {
    let (mut timer, future) = (sleep(limit), future.into_future());
    async move {
        let mut future = pin!(future);
        poll_fn(|context| match future.as_mut().poll(context) {
            Poll::Ready(output) => Poll::Ready(Ok(output)),
            Poll::Pending => Pin::new(&mut timer).poll(context).map(|()| Err(Elapsed)),
        })
        .await
    }
}

/// A [`timeout`] has passed. It converts to an [`io::Error`] of the kind `TimedOut`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the future did not complete within its timeout")]
#[non_exhaustive]
pub struct Elapsed;

impl From<Elapsed> for io::Error {
    fn from(elapsed: Elapsed) -> Self {
        Self::new(io::ErrorKind::TimedOut, elapsed)
    }
}

/// Ticks now, and then once each `period`, on a grid that never drifts.
///
/// # Panics
/// If `period` is zero.
pub fn interval(period: Duration) -> Interval {
    assert!(!period.is_zero(), "an interval needs a period above zero");
    Interval {
        next: Instant::now(),
        period: period.min(FOR_EVER),
    }
}

/// The ticks of [`interval`].
#[derive(Debug)]
pub struct Interval {
    next: Instant,
    period: Duration,
}

impl Interval {
    /// Waits for the next tick, and returns its place on the grid. Of the ticks that have passed, only
    /// the latest is given, so there is no burst to catch up. Dropping this future loses no tick.
    ///
    /// A tick is delayed by at most half the period, so that delaying skips none.
    pub async fn tick(&mut self) -> Instant {
        Sleep::new(self.next, self.period / 2).await;
        let now = Instant::now();
        let tick =
            now - Duration::from_nanos_u128((now - self.next).as_nanos() % self.period.as_nanos());
        self.next = tick + self.period;
        tick
    }
}
