//! Which job's or task's code a thread is running.
//!
//! A job that waited for its own end would hang, so its handle checks here first. The *owner* of the
//! running code is known by the address of the object that announces its end: a job's `Completion`, or
//! a task's `TaskStatus`.

use std::cell::Cell;
use std::ptr;

use crate::platform::thread_local;

/// No object has this address.
const NO_OWNER: usize = 0;

thread_local! {
    static OWNER: Cell<usize> = const { Cell::new(NO_OWNER) };
}

/// Runs `code` on behalf of `owner`. `code` must not unwind, or the outer owner would not be restored.
#[inline]
pub(super) fn run_as<O, R>(owner: &O, code: impl FnOnce() -> R) -> R {
    let outer = OWNER.try_with(|current| current.replace(ptr::from_ref(owner).addr()));
    let result = code();
    _ = OWNER.try_with(|current| current.set(outer.unwrap_or(NO_OWNER)));
    result
}

/// Whether the calling code runs on behalf of `owner`, which then cannot end before that code does.
pub(super) fn is_running_as<O>(owner: &O) -> bool {
    OWNER.try_with(Cell::get).ok() == Some(ptr::from_ref(owner).addr())
}
