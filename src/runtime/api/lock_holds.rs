//! Timing the executor's lock, for the benchmarks.

use super::executor::Executor;
use crate::report::{Latencies, Latency};

/// Starts timing each hold of the executor's lock, or starts afresh.
pub fn time_lock_holds(executor: &Executor) {
    let _ = lock_holds(executor);
}

/// How long the lock was held each time, since this or `time_lock_holds` was last called.
#[must_use]
pub fn lock_holds(executor: &Executor) -> Latency {
    let Latencies {
        response, slack, ..
    } = Latencies::preallocated();
    let holds = executor
        .shared()
        .hold(|state| state.holds.replace(response));
    holds.unwrap_or(slack)
}
