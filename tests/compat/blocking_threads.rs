//! `Builder::max_blocking_threads` and its error. The rule of `main.rs` holds here too.

use drowse::{BuildError, Builder, Executor};

const _: fn(Builder, usize) -> Builder = Builder::max_blocking_threads;

#[test]
fn a_pool_of_no_threads_is_an_error() {
    let built = Executor::builder().max_blocking_threads(0).build();
    assert!(matches!(built, Err(BuildError::NoBlockingThreads)));
}
