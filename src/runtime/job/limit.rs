//! Limits on how long the executor may delay a part of a future: the work under `job::within` or a timeout.
//!
//! A limit acts in two places. It is registered with the future, and bounds the future's polls whatever
//! wakes them, even when a combinator leaves the limited part out of a poll. It also holds for the
//! calling thread while that part is polled, so that a descriptor which must wait is watched closely
//! enough.

use std::cell::Cell;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use super::future_state::{FutureState, LimitGuard};
use super::work::NextPollLimit;
use crate::platform::thread_local;

thread_local! {
    /// The shortest delay that any limit around the running code allows.
    static LONGEST_DELAY: Cell<Duration> = const { Cell::new(Duration::MAX) };
}

/// If the running code now begins to wait for an event, this is how long that event may be delayed.
#[cfg(unix)]
pub(in crate::runtime) fn longest_delay_here() -> Duration {
    LONGEST_DELAY.try_with(Cell::get).unwrap_or(Duration::MAX)
}

/// The longest that the executor would delay a poll of the running future, if it had no limit.
pub(super) fn usual_delay() -> Duration {
    let Some(future_state) = FutureState::current() else {
        return Duration::ZERO;
    };
    let poll_timing = future_state.poll_timing();
    poll_timing.window.min(poll_timing.start_within).duration()
}

/// Polls one part of a future under a limit. The limit holds until the next `poll`, or until this is dropped.
#[derive(Default)]
pub(super) struct Limiter {
    entry: Option<LimitGuard>,
}

impl Limiter {
    pub fn poll<F: Future>(
        &mut self,
        limit: NextPollLimit,
        part: Pin<&mut F>,
        context: &mut Context<'_>,
    ) -> Poll<F::Output> {
        self.entry = None;
        let outcome = with_longest_delay(limit.start_within, || part.poll(context));
        let has_effect = || limit.due_by.is_some() || limit.start_within < usual_delay();
        if outcome.is_pending() && has_effect() {
            self.entry = FutureState::current().map(|future_state| future_state.add_limit(limit));
        }
        outcome
    }
}

fn with_longest_delay<R>(delay: Duration, poll: impl FnOnce() -> R) -> R {
    struct Restore(Duration);
    impl Drop for Restore {
        fn drop(&mut self) {
            LONGEST_DELAY.with(|longest| longest.set(self.0));
        }
    }

    let outer = LONGEST_DELAY.with(|longest| longest.replace(longest.get().min(delay)));
    let _restore = Restore(outer);
    poll()
}

/// The state of one `job::within`: a request that is never delayed, and is due at a fixed time. If it is
/// dropped after that time, finished or not, the poll that drops it is counted as late.
pub(in crate::runtime) struct UndelayedRequest {
    due: Instant,
    limiter: Limiter,
}

impl UndelayedRequest {
    pub fn due_at(due: Instant) -> Self {
        Self {
            due,
            limiter: Limiter::default(),
        }
    }

    pub fn poll<F: Future>(
        &mut self,
        work: Pin<&mut F>,
        context: &mut Context<'_>,
    ) -> Poll<F::Output> {
        let limit = NextPollLimit {
            start_within: Duration::ZERO,
            due_by: Some(self.due),
        };
        self.limiter.poll(limit, work, context)
    }
}

impl Drop for UndelayedRequest {
    fn drop(&mut self) {
        if Instant::now() > self.due
            && let Some(future_state) = FutureState::current()
        {
            future_state.note_missed_request(self.due);
        }
    }
}
