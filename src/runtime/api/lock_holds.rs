//! Measures how long the executor's lock is held, for the benchmarks. Until somebody asks, a hold reads no
//! clock for this.

use super::executor::Executor;
use crate::report::{Latencies, Latency};

/// Starts timing each hold of the executor's lock, or starts afresh.
pub fn time_lock_holds(executor: &Executor) {
    let _earlier_holds = lock_holds(executor);
}

/// How long the lock was held each time, since this or `time_lock_holds` was last called.
#[must_use]
pub fn lock_holds(executor: &Executor) -> Latency {
    // Any two empty histograms will do. Recording into a preallocated one does not call the allocator.
    let Latencies {
        response: next,
        slack: empty,
        ..
    } = Latencies::preallocated();
    let holds = executor
        .shared()
        .hold(|state| state.hold_times.replace(next));
    holds.unwrap_or(empty)
}
