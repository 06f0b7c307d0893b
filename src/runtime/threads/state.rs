//! What lies behind the executor's lock.
//!
//! Nobody may call the allocator under that lock, so every list here has its memory from the start.

use std::sync::Arc;

use arrayvec::ArrayVec;

use super::helpers::HelperRequest;
use super::host::Live;
use super::reminders::SupervisorTimer;
use super::subscribers::Subscriber;
use crate::engine::{Engine, MOST_HOUSEKEEPERS};
use crate::platform::{CoreId, OsThread, Usage, os, thread};
use crate::report::Latency;

/// At most three threads wait for the engine: one that builds, one that drains and one that shuts down.
const MOST_WAITERS: usize = 3;
/// An executor has at most one each of the supervisor, the watcher and an idle housekeeper.
const MOST_SINGLE_HELPERS: usize = 3;

/// How many threads other than lanes an executor can have at once.
pub(in crate::runtime) fn most_helpers(max_blocking_threads: usize) -> usize {
    // A thread for blocking calls can start while another exits.
    MOST_HOUSEKEEPERS + 2 * max_blocking_threads + MOST_SINGLE_HELPERS
}

pub(in crate::runtime) struct State {
    pub engine: Engine<Live>,
    pub thread_stats: ThreadStats,
    /// This list is replaced whole, so that it never grows under the lock.
    pub subscribers: Vec<Arc<Subscriber>>,
    /// Every living thread of the executor's, other than the lanes.
    pub helpers: Vec<OsThread>,
    /// How long the lock has been held each time, if somebody asked.
    pub hold_times: Option<Latency>,
    pub(super) supervisor_timer: SupervisorTimer,
    pub(super) idle_housekeeper: Option<thread::Thread>,
    pub(super) helper_request: Option<HelperRequest>,
    /// The engine must not stop while this is above zero. See `while_leaving_chores`.
    pub(super) threads_leaving_chores: usize,
    /// The threads that wait for the engine to reach some state.
    pub(super) waiters: ArrayVec<thread::Thread, MOST_WAITERS>,
}

impl State {
    pub(super) fn new(engine: Engine<Live>, max_blocking_threads: usize) -> Self {
        Self {
            engine,
            thread_stats: ThreadStats::default(),
            subscribers: Vec::new(),
            helpers: Vec::with_capacity(most_helpers(max_blocking_threads)),
            hold_times: None,
            supervisor_timer: SupervisorTimer::UNSET,
            idle_housekeeper: None,
            helper_request: None,
            threads_leaving_chores: 0,
            waiters: ArrayVec::new(),
        }
    }

    pub(super) fn helper_starts(&mut self) {
        self.thread_stats.thread_starts += 1;
        self.helpers.push(OsThread::current());
    }

    pub(super) fn helper_exits(&mut self) {
        self.helpers.retain(|helper| *helper != OsThread::current());
        self.thread_stats.thread_exits();
    }
}

/// What has happened to the executor's own threads, for the report.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::runtime) struct ThreadStats {
    pub thread_starts: u64,
    pub thread_exits: u64,
    pub failed_thread_starts: u64,
    /// The system's code for the latest of those failures.
    pub start_error: Option<i32>,
    /// The size of the pool for blocking calls, when the process's limits last kept it from growing.
    pub blocking_threads_held_to: Option<usize>,
    /// The kernel's counts for the threads that have exited.
    pub exited: Usage,
    pub lost_priority: bool,
    pub pinning_denied: bool,
    pub lost_core: Option<CoreId>,
}

impl ThreadStats {
    pub(super) fn thread_fails_to_start(&mut self, error: &std::io::Error) {
        self.failed_thread_starts += 1;
        self.start_error = error.raw_os_error();
    }

    /// Adds the calling thread's counts, which the kernel forgets when it exits. A thread can read its own
    /// without opening a file, so this is allowed under the lock.
    pub(super) fn thread_exits(&mut self) {
        self.thread_exits += 1;
        if os::HAS_COUNTERS {
            self.exited += OsThread::current().usage().unwrap_or_default();
        }
    }
}
