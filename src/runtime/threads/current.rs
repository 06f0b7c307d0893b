//! What a thread knows of the executor that it belongs to.

use std::cell::RefCell;
use std::sync::{Arc, Weak};

use super::shared::{Role, Shared};
use crate::engine::LaneId;
use crate::platform::thread_local;

thread_local! {
    /// The lane is `None` on a thread that runs no jobs, or no more.
    static CURRENT: RefCell<Option<(Weak<Shared>, Option<LaneId>)>> = const { RefCell::new(None) };
}

pub(super) fn enter(shared: &Arc<Shared>, lane: Option<LaneId>) {
    CURRENT.with(|current| current.replace(Some((Arc::downgrade(shared), lane))));
}

/// The executor whose thread this is, and the lane if it is one.
pub(in crate::runtime) fn current_executor() -> Option<(Arc<Shared>, Option<LaneId>)> {
    let (shared, lane) = CURRENT.try_with(|it| it.borrow().clone()).ok()??;
    Some((shared.upgrade()?, lane))
}

/// Runs `wait`, which waits for other jobs. A lane that does so does not count against its
/// processor's limit, since the jobs that it waits for may need its place.
pub(in crate::runtime) fn while_joining<R>(wait: impl FnOnce() -> R) -> R {
    let Some((shared, Some(lane))) = current_executor() else {
        return wait();
    };
    let tell = |begins| {
        shared.step(Role::Other, |state, now| {
            state.engine.handle_join(now, lane, begins);
        });
    };
    tell(true);
    let result = wait();
    tell(false);
    result
}
