//! Runs the engine on real threads, in real time. Imports point down this list.
//!
//! - `api` is what users hold: the executor, its streams and handles.
//! - `threads` takes the executor's lock, calls the engine and carries out its effects.
//! - `job` is the allocation behind a job, task or future, and makes every call of user code.

mod api;
mod job;
#[cfg(all(test, drowse_model))]
mod model_tests;
mod threads;

#[cfg(unix)]
pub use api::Async;
pub use api::{
    BuildError, Builder, Current, Deadline, Events, Executor, JobHandle, Period, RealTime,
    SpawnError, Stream, TaskHandle, Timing, current, unpinned, within,
};
#[cfg(feature = "cli")]
pub use api::{in_row, lock_holds, time_lock_holds, with_rows};
pub(crate) use job::FOR_EVER;
pub use job::{Elapsed, JoinError, Panic, Sleep, sleep, sleep_until, timeout};
pub use threads::Event;
