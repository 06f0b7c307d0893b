//! The few facts about threads and limits that the command reads for itself.

use std::time::Duration;

use super::{OsThread, Topology, Usage, os};

/// The cores that the calling thread may run on.
pub fn topology() -> Topology {
    os::topology()
}

/// The calling thread's CPU clock, where there is one.
pub fn thread_cpu_time() -> Option<Duration> {
    OsThread::current().cpu_time()
}

/// What the kernel has counted for the calling thread, where it counts.
pub fn thread_usage() -> Option<Usage> {
    OsThread::current().usage()
}

/// `RLIMIT_RTPRIO`.
pub fn priority_limit() -> u8 {
    os::priority_limit().0
}

/// `RLIMIT_RTTIME`.
pub fn run_limit() -> Option<Duration> {
    os::run_limit()
}
