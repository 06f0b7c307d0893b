//! The one place where users' panics are caught.
//!
//! User code runs on the executor's threads as closures, destructors, wakers and hooks. None of it
//! runs under the executor's lock, and none of it may unwind past here.

use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::error::Panic;

/// Runs user code whose panic somebody wants to see.
pub(in crate::runtime) fn catch<T>(code: impl FnOnce() -> T) -> Result<T, Panic> {
    catch_unwind(AssertUnwindSafe(code)).map_err(Panic::new)
}

/// Runs user code whose panic has nowhere to go. Returns whether it panicked.
pub(in crate::runtime) fn contain(code: impl FnOnce()) -> bool {
    let Err(payload) = catch_unwind(AssertUnwindSafe(code)) else {
        return false;
    };
    // The payload's destructor is user code too. Leaking its own payload ends the regress.
    if let Err(second) = catch_unwind(AssertUnwindSafe(|| drop(payload))) {
        mem::forget(second);
    }
    true
}
