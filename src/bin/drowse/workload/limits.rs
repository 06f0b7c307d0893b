//! How much a workload may hold.

use std::time::Duration;

/// How long periodic work is released for when neither the file nor a flag says.
pub const DEFAULT_DURATION: Duration = Duration::from_secs(10);
/// The most streams in a workload, and threads in an rt-app file.
pub const MAX_STREAMS: usize = 4096;
/// The most jobs in a job list.
pub const MAX_JOBS: usize = 10_000_000;
pub(super) const MAX_TASKS: usize = 100_000;
pub(super) const MAX_BYTES: u64 = 512 << 20;
