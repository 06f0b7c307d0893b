//! Which signals jobs block.
//!
//! The kernel gives a process's signal to any thread that does not block it, and a child starts with
//! the mask of the thread that started it. So the executor's threads block all such signals, except
//! that a lane with work blocks just those that the application does: the mask of the thread that
//! built the executor, which may change after `build`.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU64};

use crate::platform::{OsThread, Signals, os};
use crate::schedule::{Span, Time};

/// Programs set their masks early on, so it is read ever less often.
const SHORTEST_INTERVAL: Span = Span::from_millis(5);
const LONGEST_INTERVAL: Span = Span::from_millis(2000);
/// A loop of spawns would otherwise spend a third of its time on that system call.
const BETWEEN_SPAWNS: Span = Span::from_micros(30);

pub(in crate::runtime) struct ApplicationMask {
    builder: OsThread,
    blocked: AtomicU64,
    read_at_ns: AtomicI64,
}

impl ApplicationMask {
    pub(super) fn of_current_thread() -> Self {
        Self {
            builder: OsThread::current(),
            blocked: AtomicU64::new(os::blocked_signals().0),
            read_at_ns: AtomicI64::new(0),
        }
    }

    #[inline]
    pub fn get(&self) -> Signals {
        Signals(self.blocked.load(Relaxed))
    }

    /// The cheap way, open only to the builder's own thread.
    pub fn refresh_if_builder(&self, now: impl FnOnce() -> Time) {
        if OsThread::current() != self.builder {
            return;
        }
        let age = now().since_start();
        if age - Span::from_nanos(self.read_at_ns.load(Relaxed)) > BETWEEN_SPAWNS {
            let blocked = os::blocked_signals();
            if blocked != self.get() {
                self.blocked.store(blocked.0, Relaxed);
            }
            self.read_at_ns.store(age.nanos() as i64, Relaxed);
        }
    }

    /// Asks the kernel, if that has not been done for a while. Returns whether it did.
    #[inline]
    pub(super) fn refresh_if_stale(&self, now: Time) -> bool {
        let (age, read_at) = (now.since_start(), self.read_at_ns.load(Relaxed));
        let read_at = Span::from_nanos(read_at);
        let is_stale = age - read_at > read_at.clamp(SHORTEST_INTERVAL, LONGEST_INTERVAL);
        if is_stale {
            self.read_at_ns.store(age.nanos() as i64, Relaxed);
            // Only adds: a thread in `sigwait` seems not to block what it waits for.
            let blocked = self.builder.blocked_signals().unwrap_or_default();
            self.blocked.fetch_or(blocked.0, Relaxed);
        }
        is_stale
    }
}
