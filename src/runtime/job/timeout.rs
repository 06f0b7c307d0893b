//! Giving up on a future after a time, without letting the executor's own delays be the reason.
//!
//! A timeout has an *allowance* for delays, which starts at half its length. No poll is delayed by
//! more than what is left of it. Nobody knows exactly when an event on a descriptor came, so each wait
//! is charged the most that it can have been delayed: its whole length, or the longest delay that was
//! permitted if that is less.

use std::future::poll_fn;
use std::io;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use super::coop::{is_quota_used_up, with_full_quota};
use super::limit::{Limiter, usual_delay};
use super::sleep::{FOR_EVER, Sleep};
use super::work::NextPollLimit;

/// Runs `future` until it completes, or until `limit` has passed since this call, and then drops it.
///
/// The future is polled before the time is checked, so a result that is ready wins, however late the poll.
///
/// The executor's delays inside a timeout add up to at most half of `limit`, so they never make work
/// time out that needs less than the other half. That covers the polls of this future. A job or a
/// future that it spawns is delayed according to its own deadline.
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
    let mut timer = Timer::start(limit.min(FOR_EVER));
    let future = future.into_future();
    async move {
        let mut future = pin!(future);
        timer.charge_wait_for_first_poll();
        poll_fn(|context| timer.poll(future.as_mut(), context)).await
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

struct Timer {
    sleep: Sleep,
    /// How much delay the executor may still add.
    allowance: Duration,
    /// The time up to which waiting has been charged to the allowance.
    charged_until: Instant,
    limiter: Limiter,
}

impl Timer {
    fn start(limit: Duration) -> Self {
        let now = Instant::now();
        Self {
            sleep: Sleep::new(now + limit, limit),
            allowance: limit / 2,
            charged_until: now,
            limiter: Limiter::default(),
        }
    }

    /// A timeout that is handed to `spawn_future` cannot limit the delay before its first poll. If that delay
    /// was longer than the allowance, the timeout is extended by the excess.
    fn charge_wait_for_first_poll(&mut self) {
        let excess = self.charge_wait();
        if !excess.is_zero() {
            self.sleep.reset(self.sleep.end() + excess);
        }
    }

    /// Charges the time since the last charge. Returns the part that the allowance did not cover.
    fn charge_wait(&mut self) -> Duration {
        let now = Instant::now();
        let delay = (now - self.charged_until).min(usual_delay());
        let excess = delay.saturating_sub(self.allowance);
        self.allowance = self.allowance.saturating_sub(delay);
        self.charged_until = now;
        excess
    }

    fn poll<F: Future>(
        &mut self,
        mut future: Pin<&mut F>,
        context: &mut Context<'_>,
    ) -> Poll<Result<F::Output, Elapsed>> {
        self.charge_wait();
        let limit = NextPollLimit {
            start_within: self.allowance,
            due_by: None,
        };
        if let Poll::Ready(output) = self.limiter.poll(limit, future.as_mut(), context) {
            return Poll::Ready(Ok(output));
        }
        let may_have_yielded = is_quota_used_up();
        ready!(Pin::new(&mut self.sleep).poll(context));
        // A forced yield must not hide a result that is ready.
        if may_have_yielded && let Poll::Ready(output) = with_full_quota(|| future.poll(context)) {
            return Poll::Ready(Ok(output));
        }
        Poll::Ready(Err(Elapsed))
    }
}
