//! The time that a job spends waiting for the executor's own locks, which is never held against it.
//!
//! A job takes those locks when it spawns or wakes something. If the wait counted, a busy lock would
//! make jobs overrun, each overrun would start a thread, and each thread would make the lock busier.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Instant;

use crate::platform::{AtomicBool, thread_local};
use crate::schedule::Span;

thread_local! {
    static OF_THIS_LANE: RefCell<Option<Arc<JobActivity>>> = const { RefCell::new(None) };
}

/// What a lane's thread is doing, as the supervisor sees it. Only that thread writes it.
#[derive(Default)]
pub(super) struct JobActivity {
    /// Whether the thread is in a job's own code.
    in_job: AtomicBool,
    /// How long all its jobs have waited for the executor's locks.
    lock_wait_ns: AtomicI64,
}

impl JobActivity {
    /// Makes the calling thread a lane, whose jobs' waits are counted from now on.
    pub fn of_new_lane() -> Arc<Self> {
        let activity = Arc::new(Self::default());
        OF_THIS_LANE.with(|slot| slot.replace(Some(Arc::clone(&activity))));
        activity
    }

    #[inline]
    pub fn set_in_job(&self, in_job: bool) {
        // Pairs with the Acquire load in `is_in_job`.
        self.in_job.store(in_job, Release);
    }

    pub fn is_in_job(&self) -> bool {
        self.in_job.load(Acquire)
    }

    #[inline]
    pub fn lock_wait(&self) -> Span {
        Span::from_nanos(self.lock_wait_ns.load(Relaxed))
    }
}

/// Runs `wait`, which waits for one of the executor's locks. If the caller is a job, the time is not
/// charged to its budget.
#[cold]
pub(super) fn off_budget<R>(wait: impl FnOnce() -> R) -> R {
    let activity = OF_THIS_LANE.try_with(|slot| slot.borrow().clone());
    let Some(activity) = activity
        .ok()
        .flatten()
        .filter(|activity| activity.is_in_job())
    else {
        return wait();
    };
    activity.set_in_job(false);
    let start = Instant::now();
    let result = wait();
    let waited = Span::from(start.elapsed()).nanos() as i64;
    activity.lock_wait_ns.fetch_add(waited, Relaxed);
    activity.set_in_job(true);
    result
}
