//! What a thread knows of the executor that it belongs to.

use std::cell::{Cell, RefCell};
use std::sync::{Arc, Weak};

use super::shared::{Role, Shared};
use crate::engine::{Assignment, Awaited, LaneId};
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

/// Runs `wait`, which waits for a job or a task, and must run no user code. If the calling thread is a
/// lane, its processor runs other jobs meanwhile.
pub(in crate::runtime) fn while_joining<R>(wait: impl FnOnce() -> R) -> R {
    while_waiting_for(Awaited::Job, wait)
}

/// Runs `wait`, which waits for other threads. If the calling thread is a lane, that counts against its
/// job's budget.
pub(in crate::runtime) fn while_waiting<R>(wait: impl FnOnce() -> R) -> R {
    while_waiting_for(Awaited::Thread, wait)
}

fn while_waiting_for<R>(awaited: Awaited, wait: impl FnOnce() -> R) -> R {
    let Some((shared, Some(lane))) = current_executor() else {
        return wait();
    };
    shared.step(Role::Other, |state, now| {
        state.engine.handle_wait_begin(now, lane, awaited)
    });
    let result = wait();
    shared.step(Role::Other, |state, now| {
        state.engine.handle_wait_end(now, lane)
    });
    result
}
