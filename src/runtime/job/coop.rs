//! Cooperative yielding: how many operations on sockets and sleeps one poll may complete before it must yield.
//!
//! A future whose every `await` is ready at once would never return from its poll, and no timeout
//! around it could fire. So each poll has a *quota*. Three rules keep a forced yield harmless:
//!
//! - Only an operation that completes uses the quota. A future that is merely waiting never yields,
//!   so it cannot wake itself for ever.
//! - Sleeps yield as descriptors do, so a timer cannot overtake a read that was made to yield.
//! - An operation yields only once in a row. It then proceeds, even if another part of its future
//!   uses up every quota, or if a `block_on` answers the yield by polling again at once.

use std::cell::Cell;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use crate::platform::thread_local;

/// This many operations cost far more than the extra poll that a yield adds.
const MOST_OPERATIONS: u32 = 128;
/// The quota is also used up this long after the first operation, in case the poll computes between them.
const LONGEST_RUN: Duration = Duration::from_millis(1);

thread_local! {
    /// The quota of the poll that this thread is in.
    static QUOTA: Cell<Option<Quota>> = const { Cell::new(None) };
}

#[derive(Clone, Copy)]
struct Quota {
    operations_left: u32,
    first_completion: Option<Instant>,
}

/// Runs `poll` with a full quota, and then puts back the one from before.
#[inline]
pub(super) fn with_full_quota<R>(poll: impl FnOnce() -> R) -> R {
    struct Restore(Option<Quota>);
    impl Drop for Restore {
        #[inline]
        fn drop(&mut self) {
            QUOTA.with(|quota| quota.set(self.0));
        }
    }

    let full = Quota {
        operations_left: MOST_OPERATIONS,
        first_completion: None,
    };
    let _restore = Restore(QUOTA.with(|quota| quota.replace(Some(full))));
    poll()
}

/// Whether the calling thread is in a poll that has used up its quota.
#[inline]
pub(super) fn is_quota_used_up() -> bool {
    let quota = QUOTA.try_with(Cell::get).unwrap_or(None);
    quota.is_some_and(|quota| quota.operations_left == 0)
}

/// Charges the present poll for an operation that completed at about `now`.
#[inline]
pub(in crate::runtime) fn count_completion(now: Instant) {
    _ = QUOTA.try_with(|cell| {
        let Some(mut quota) = cell.get() else {
            return;
        };
        let first = *quota.first_completion.get_or_insert(now);
        quota.operations_left = if now.duration_since(first) < LONGEST_RUN {
            quota.operations_left.saturating_sub(1)
        } else {
            0
        };
        cell.set(Some(quota));
    });
}

/// Makes one operation yield when the quota is used up, but never twice in a row.
#[derive(Default)]
pub(in crate::runtime) struct YieldPoint {
    has_just_yielded: AtomicBool,
}

impl YieldPoint {
    /// Returns `Ready` if the operation may be tried. Otherwise this wakes the future, for another poll.
    #[inline]
    pub fn poll_proceed(&self, context: &Context<'_>) -> Poll<()> {
        let must_yield = is_quota_used_up() && !self.has_just_yielded.load(Relaxed);
        self.has_just_yielded.store(must_yield, Relaxed);
        if must_yield {
            context.waker().wake_by_ref();
            return Poll::Pending;
        }
        Poll::Ready(())
    }
}
