//! The signal mask under which jobs run.
//!
//! The kernel gives a process's signal to any thread that does not block it, and a child process starts
//! with the mask of the thread that started it. So the executor's threads block all such signals, except
//! that a lane with work blocks only those that the application blocks. The application's mask is that
//! of the thread that built the executor. It may change after `build`, so it is read again now and then.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU64};

use crate::platform::{OsThread, Signals, os};
use crate::schedule::{Span, Time};

/// Programs set their masks early on. So the time between a lane's readings doubles with each reading,
/// within these bounds.
const SHORTEST_INTERVAL: Span = Span::from_millis(5);
const LONGEST_INTERVAL: Span = Span::from_millis(2000);
/// The least time between two readings by the builder's thread. A loop of spawns would otherwise spend
/// a third of its time on that system call.
const BUILDER_INTERVAL: Span = Span::from_micros(30);

pub(in crate::runtime) struct ApplicationMask {
    /// The thread that built the executor.
    builder: OsThread,
    blocked: AtomicU64,
    /// When the mask was last read, counted from the executor's start.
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

    /// Reads the mask again if the caller is the builder's thread, for which that is one system call.
    pub fn refresh_if_builder(&self, now: impl FnOnce() -> Time) {
        if OsThread::current() != self.builder {
            return;
        }
        let uptime = now().since_start();
        if uptime - self.read_at() > BUILDER_INTERVAL {
            let blocked = os::blocked_signals();
            if blocked != self.get() {
                self.blocked.store(blocked.0, Relaxed);
            }
            self.read_at_ns.store(uptime.nanos() as i64, Relaxed);
        }
    }

    /// Reads the builder's mask again if the last reading is old, and returns whether it did. This is slow,
    /// because the caller is another thread.
    #[inline]
    pub(super) fn refresh_if_stale(&self, now: Time) -> bool {
        let uptime = now.since_start();
        let read_at = self.read_at();
        let interval = read_at.clamp(SHORTEST_INTERVAL, LONGEST_INTERVAL);
        let is_stale = uptime - read_at > interval;
        if is_stale {
            self.read_at_ns.store(uptime.nanos() as i64, Relaxed);
            // This reading only adds signals, because a thread in `sigwait` seems not to block the
            // signals that it waits for.
            let blocked = self.builder.blocked_signals().unwrap_or_default();
            self.blocked.fetch_or(blocked.0, Relaxed);
        }
        is_stale
    }

    #[inline]
    fn read_at(&self) -> Span {
        Span::from_nanos(self.read_at_ns.load(Relaxed))
    }
}
