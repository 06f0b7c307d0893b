//! Waking a future from one of its executor's own lanes.
//!
//! A lane keeps the wakes that its jobs make, and hands them to the engine together. So such a wake
//! touches nothing that other cores write: neither the executor's lock nor its reference count.

use std::cell::RefCell;
use std::sync::Weak;

use crate::engine::TaskId;
use crate::platform::thread_local;

/// Keeps a wake and returns true, or declines it.
type Collector = Box<dyn Fn(TaskId) -> bool>;

thread_local! {
    /// With the address of the executor that this thread is a lane of.
    static COLLECTOR: RefCell<Option<(usize, Collector)>> = const { RefCell::new(None) };
}

/// Offers `collector` the wakes that this thread makes for the executor's futures, while `code` runs.
pub(in crate::runtime) fn collecting_wakes<E, R>(
    executor: &E,
    collector: Collector,
    code: impl FnOnce() -> R,
) -> R {
    let address = std::ptr::from_ref(executor).addr();
    COLLECTOR.with(|slot| slot.replace(Some((address, collector))));
    let result = code();
    COLLECTOR.with(RefCell::take);
    result
}

/// Returns whether the calling thread is a lane of `executor`, and has kept the wake.
#[inline]
pub(super) fn collect_wake<E: ?Sized>(executor: &Weak<E>, future: TaskId) -> bool {
    let offer = |slot: &RefCell<Option<(usize, Collector)>>| match &*slot.borrow() {
        Some((address, collect)) => *address == executor.as_ptr().addr() && collect(future),
        None => false,
    };
    COLLECTOR.try_with(offer).unwrap_or(false)
}
