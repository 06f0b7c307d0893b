//! The one place where users' panics are caught.
//!
//! User code runs on the executor's threads as closures, destructors, wakers and hooks. None of it
//! runs under the executor's lock, and none of it may unwind past here.

use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::error::Panic;

/// Runs user code whose panic is to be passed on, for example to a handle.
pub(in crate::runtime) fn catch<T>(code: impl FnOnce() -> T) -> Result<T, Panic> {
    catch_unwind(AssertUnwindSafe(code)).map_err(Panic::new)
}

/// Runs user code whose panic nobody can receive. Returns whether the code panicked.
pub(in crate::runtime) fn contain(code: impl FnOnce()) -> bool {
    let Err(payload) = catch_unwind(AssertUnwindSafe(code)) else {
        return false;
    };
    // The payload's destructor is user code too, and may panic in turn. That second payload is leaked,
    // since dropping it could panic again.
    if let Err(second) = catch_unwind(AssertUnwindSafe(|| drop(payload))) {
        mem::forget(second);
    }
    true
}
