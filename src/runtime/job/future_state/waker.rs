//! A future's state as its waker: turning wakes into requests for a poll.
//!
//! The engine knows whether a poll is waiting or running. The flag `woken` only spares it a step for each
//! further wake. The first wake sets the flag, and the flag is cleared just before the next poll. So a wake
//! that finds the flag set comes before that poll, and is not lost.

use std::sync::atomic::Ordering::AcqRel;
use std::sync::{Arc, OnceLock, Weak, atomic};
use std::task::{self, Waker};
use std::time::Instant;

use super::entries::{Entries, Phase};
use crate::engine::TaskId;
use crate::platform::{AtomicBool, Lock};
use crate::runtime::job::lane_wakes::collect_wake;
use crate::schedule::Span;

/// The executor, as a future sees it.
pub(in crate::runtime) trait Scheduler: Send + Sync {
    /// Asks for a poll, because the calling thread has just woken the future.
    fn wake(&self, future: TaskId);

    /// Asks for a housekeeper to call [`FutureState::handle_reminder`] at `at`. This replaces any earlier
    /// request for the same future, and `None` only withdraws that.
    fn remind(&self, future_state: &Arc<FutureState>, at: Option<Instant>);
}

/// How soon after a wake a future's poll is due, and how soon it must start.
#[derive(Clone, Copy, Debug)]
pub(in crate::runtime) struct PollTiming {
    pub window: Span,
    pub start_within: Span,
}

/// A future's waker, and all that the future has registered. The fields that each poll and each wake
/// need come first, so that they share a cache line or two.
#[repr(C)]
pub(in crate::runtime) struct FutureState {
    woken: AtomicBool,
    /// Whether a poll has to consult `entries`. Only polls add entries and use this flag. The engine
    /// orders one poll after another, so relaxed accesses are enough.
    pub(super) has_entries: atomic::AtomicBool,
    pub(super) executor: Weak<dyn Scheduler>,
    /// Set in the step that accepts the future, and so before its first poll.
    id: OnceLock<TaskId>,
    poll_timing: PollTiming,
    /// No relay is cloned, woken or dropped under this lock.
    pub(super) entries: Lock<Entries>,
}

impl FutureState {
    pub fn new(executor: Weak<dyn Scheduler>, poll_timing: PollTiming) -> Self {
        Self {
            woken: AtomicBool::new(true),
            has_entries: atomic::AtomicBool::new(false),
            executor,
            id: OnceLock::new(),
            poll_timing,
            entries: Lock::default(),
        }
    }

    pub fn set_id(&self, id: TaskId) {
        _ = self.id.set(id);
    }

    pub fn poll_timing(&self) -> PollTiming {
        self.poll_timing
    }

    /// Whether `waker` is this future's own, so that waking it runs no user code.
    pub fn owns(self: &Arc<Self>, waker: &Waker) -> bool {
        waker.data() == Arc::as_ptr(self).cast()
    }

    pub fn is_over(&self) -> bool {
        self.entries.lock().phase == Phase::Over
    }

    pub fn ask_for_poll(&self) {
        if let Some(id) = self.mark_woken()
            && !collect_wake(&self.executor, id)
            && let Some(executor) = self.executor.upgrade()
        {
            executor.wake(id);
        }
    }

    /// Returns the future's id if this is its first wake since its last poll began. The caller must
    /// then ask the engine for a poll.
    #[inline]
    pub(super) fn mark_woken(&self) -> Option<TaskId> {
        if self.woken.swap(true, AcqRel) {
            return None;
        }
        self.id.get().copied()
    }

    /// After this, the next wake asks for a poll.
    #[inline]
    pub(super) fn listen_for_wakes(&self) {
        // Pairs with the swap in `mark_woken`.
        self.woken.swap(false, AcqRel);
    }

    /// After this, wakes do nothing until the next poll begins.
    pub(in crate::runtime::job) fn ignore_wakes(&self) {
        self.woken.swap(true, AcqRel);
    }
}

impl task::Wake for FutureState {
    fn wake(self: Arc<Self>) {
        self.ask_for_poll();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        self.ask_for_poll();
    }
}
