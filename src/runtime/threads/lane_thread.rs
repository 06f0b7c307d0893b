//! The handle by which other threads wake a lane's thread, change its priority and read its CPU clock.
//!
//! The engine holds one for each lane. A wake that comes before the lane waits is kept, and ends that
//! wait at once.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::lock_wait::JobActivity;
use crate::platform::{AtomicBool, OsThread, spin_loop, thread};
use crate::schedule::Span;

pub(in crate::runtime) struct LaneThread {
    pub os: OsThread,
    parker: thread::Thread,
    /// Set to end the lane's present or next spin.
    is_notified: AtomicBool,
    pub(super) activity: Arc<JobActivity>,
    /// Set from the end of a wait until the lane's next turn, which clears it under the executor's lock.
    /// A step that finds it set therefore comes before that turn, and need not wake the thread.
    is_returning: AtomicBool,
}

impl LaneThread {
    /// Makes the handle of the calling thread, which is about to become a lane.
    pub(super) fn current() -> Self {
        Self {
            os: OsThread::current(),
            parker: thread::current(),
            is_notified: AtomicBool::new(false),
            activity: JobActivity::of_new_lane(),
            is_returning: AtomicBool::new(false),
        }
    }

    pub(super) fn unpark(&self) {
        self.parker.unpark();
    }

    pub(super) fn end_spin(&self) {
        // Pairs with the Acquire swap in `spin`.
        self.is_notified.store(true, Release);
    }

    /// Spins until `end_spin`. The plain load keeps the cache line shared while nothing happens.
    pub(super) fn spin(&self) {
        while !(self.is_notified.load(Relaxed) && self.is_notified.swap(false, Acquire)) {
            spin_loop();
        }
    }

    #[inline]
    pub(super) fn set_returning(&self, is_returning: bool) {
        self.is_returning.store(is_returning, Relaxed);
    }

    #[inline]
    pub(super) fn is_returning(&self) -> bool {
        self.is_returning.load(Relaxed)
    }

    pub(super) fn is_in_job(&self) -> bool {
        self.activity.is_in_job()
    }

    /// The thread's CPU time, less the time that its jobs have waited for the executor's locks.
    #[inline]
    pub(super) fn cpu_time(&self) -> Option<Span> {
        let cpu = Span::from(self.os.cpu_time()?);
        Some(cpu - self.activity.lock_wait())
    }
}
