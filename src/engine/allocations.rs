//! In this crate's own tests, counts the allocator calls that must not happen.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// In every test of the process, so that any of them can be the one to show it.
static FORBIDDEN_CALLS: AtomicU64 = AtomicU64::new(0);

pub(crate) fn forbid<R>(code: impl FnOnce() -> R) -> R {
    let mut result = None;
    let counts = allocation_counter::measure(|| result = Some(code()));
    let frees = (counts.count_total).saturating_add_signed(-counts.count_current);
    if counts.count_total + frees > 0 {
        FORBIDDEN_CALLS.fetch_add(counts.count_total + frees, Relaxed);
    }
    result.expect("it has run")
}

pub(crate) fn forbidden_calls() -> u64 {
    FORBIDDEN_CALLS.load(Relaxed)
}
