//! What a thread knows of the executor that it belongs to.

use std::cell::{Cell, RefCell};
use std::sync::{Arc, Weak};

use super::shared::{Role, Shared};
use crate::engine::{Assignment, LaneId};
use crate::platform::thread_local;

thread_local! {
    /// The lane is `None` on a thread that runs no jobs, or no more.
    static CURRENT: RefCell<Option<(Weak<Shared>, Option<LaneId>)>> = const { RefCell::new(None) };
    static JOB: Cell<Option<Assignment>> = const { Cell::new(None) };
}

#[inline]
pub(super) fn set_job(job: Option<Assignment>) {
    JOB.with(|it| it.set(job));
}

pub(in crate::runtime) fn current_job() -> Option<Assignment> {
    JOB.try_with(Cell::get).ok()?
}

/// Whether this is one of the executor's own threads.
pub(super) fn belongs_to(shared: &Shared) -> bool {
    let is_it = |it: &(Weak<Shared>, _)| std::ptr::eq(it.0.as_ptr(), shared);
    let found = CURRENT.try_with(|it| it.borrow().as_ref().is_some_and(is_it));
    found.unwrap_or(false)
}

pub(super) fn enter(shared: &Arc<Shared>, lane: Option<LaneId>) {
    CURRENT.with(|current| current.replace(Some((Arc::downgrade(shared), lane))));
}

/// The executor whose thread this is, and the lane if it is one.
pub(in crate::runtime) fn current_executor() -> Option<(Arc<Shared>, Option<LaneId>)> {
    let (shared, lane) = CURRENT.try_with(|it| it.borrow().clone()).ok()??;
    Some((shared.upgrade().filter(|it| !it.is_inherited())?, lane))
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
