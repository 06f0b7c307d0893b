//! Whose code a thread is running, so that a job which waits for its own end does not hang.

use std::cell::Cell;
use std::ptr;

use crate::platform::thread_local;

thread_local! {
    /// The address of what will tell of that job's end.
    static OWNER: Cell<usize> = const { Cell::new(0) };
}

/// Runs `code`, which must not unwind, and which `end` comes after.
#[inline]
pub(super) fn before<E, R>(end: &E, code: impl FnOnce() -> R) -> R {
    let outer = OWNER.try_with(|it| it.replace(ptr::from_ref(end).addr()));
    let result = code();
    _ = OWNER.try_with(|it| it.set(outer.unwrap_or_default()));
    result
}

/// Whether `end` comes only after the code that is calling.
pub(super) fn is_before<E>(end: &E) -> bool {
    OWNER.try_with(Cell::get).ok() == Some(ptr::from_ref(end).addr())
}
