//! The thread-locals that say which executor a thread belongs to, and which job it is running.
//!
//! User code can ask at any time, even from the destructor of another thread-local, so no read panics.

use std::cell::{Cell, RefCell};
use std::sync::{Arc, Weak};

use super::shared::{Role, Shared};
use crate::engine::{Assignment, Awaited, LaneId};
use crate::platform::thread_local;

#[derive(Clone)]
struct Membership {
    executor: Weak<Shared>,
    /// `None` on a thread that is not a lane, and on a lane before its first job or after its last.
    lane: Option<LaneId>,
}

thread_local! {
    static CURRENT: RefCell<Option<Membership>> = const { RefCell::new(None) };
    static JOB: Cell<Option<Assignment>> = const { Cell::new(None) };
}

#[inline]
pub(super) fn set_job(job: Option<Assignment>) {
    JOB.with(|current| current.set(job));
}

pub(in crate::runtime) fn current_job() -> Option<Assignment> {
    JOB.try_with(Cell::get).ok()?
}

/// Whether this is one of the executor's own threads.
pub(super) fn belongs_to(shared: &Shared) -> bool {
    let is_same = |membership: &Membership| std::ptr::eq(membership.executor.as_ptr(), shared);
    let found = CURRENT.try_with(|current| current.borrow().as_ref().is_some_and(is_same));
    found.unwrap_or(false)
}

/// Marks the calling thread as one of the executor's own.
pub(super) fn enter(shared: &Arc<Shared>, lane: Option<LaneId>) {
    let executor = Arc::downgrade(shared);
    CURRENT.with(|current| current.replace(Some(Membership { executor, lane })));
}

/// The executor whose thread this is, and the thread's lane if it is one. `None` in a forked child.
pub(in crate::runtime) fn current_executor() -> Option<(Arc<Shared>, Option<LaneId>)> {
    let membership = CURRENT
        .try_with(|current| current.borrow().clone())
        .ok()??;
    let shared = membership.executor.upgrade()?;
    if shared.is_in_forked_child() {
        return None;
    }
    Some((shared, membership.lane))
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
        state.engine.handle_wait_begin(now, lane, awaited);
    });
    let result = wait();
    shared.step(Role::Other, |state, now| {
        state.engine.handle_wait_end(now, lane);
    });
    result
}
