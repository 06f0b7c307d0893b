//! What users hold: the executor and its builder, streams, handles and descriptors.
//!
//! These types make no scheduling decision. They turn calls into the engine's events, through `threads`.

#[cfg(unix)]
mod async_io;
mod builder;
mod cores;
mod current_job;
mod ending;
mod error;
mod events;
mod executor;
mod forked;
mod handle;
#[cfg(feature = "cli")]
mod lock_holds;
mod notes;
mod options;
#[cfg(unix)]
mod registrations;
mod snapshot;
#[cfg(unix)]
mod source;
mod startup;
mod stream;
mod task_handle;
#[cfg(unix)]
mod tcp;
#[cfg(all(test, not(drowse_model)))]
mod tests;
mod timing;
#[cfg(feature = "tracing")]
mod tracing_bridge;
mod unpinned;

#[cfg(unix)]
pub use async_io::Async;
pub use builder::Builder;
pub use current_job::{Current, current, within};
pub use error::{BuildError, SpawnError};
pub use events::Events;
pub use executor::Executor;
pub use handle::JobHandle;
#[cfg(feature = "cli")]
pub use lock_holds::{lock_holds, time_lock_holds};
pub use options::RealTime;
pub use stream::Stream;
pub use task_handle::TaskHandle;
pub use timing::{Deadline, Period, Timing};
pub use unpinned::unpinned;
#[cfg(feature = "cli")]
pub use {builder::with_rows, timing::in_row};
