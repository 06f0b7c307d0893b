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

struct LaneCollector {
    /// The address of the executor that this thread is a lane of.
    executor: usize,
    collect: Collector,
}

thread_local! {
    static COLLECTOR: RefCell<Option<LaneCollector>> = const { RefCell::new(None) };
}

/// Runs `code`. Whenever it wakes one of the executor's futures on this thread, `collector` is offered
/// the wake.
pub(in crate::runtime) fn collecting_wakes<E, R>(
    executor: &E,
    collector: Collector,
    code: impl FnOnce() -> R,
) -> R {
    let lane = LaneCollector {
        executor: std::ptr::from_ref(executor).addr(),
        collect: collector,
    };
    COLLECTOR.with(|slot| slot.replace(Some(lane)));
    let result = code();
    COLLECTOR.with(RefCell::take);
    result
}

/// Returns whether the calling thread is a lane of `executor`, and has kept the wake.
#[inline]
pub(super) fn collect_wake<E: ?Sized>(executor: &Weak<E>, future: TaskId) -> bool {
    let offer = |slot: &RefCell<Option<LaneCollector>>| match &*slot.borrow() {
        Some(lane) => lane.executor == executor.as_ptr().addr() && (lane.collect)(future),
        None => false,
    };
    COLLECTOR.try_with(offer).unwrap_or(false)
}
