//! Real time: the executor, its streams and handles, and the threads that run jobs.
//!
//! All mutable state is one [`state::State`] behind one lock. Any thread that holds the lock can
//! step the schedule, so `spawn` does its own dispatching and wakes nobody for a job that can wait.
//! `crew.rs` opens with the argument that no wake-up and no job is lost.

mod admission;
mod budget;
mod builder;
mod cell;
mod config;
mod cores;
mod crew;
mod dispatcher_thread;
mod error;
mod events;
mod executor;
mod express;
mod hand;
mod handle;
mod husks;
mod lane;
mod lane_thread;
#[cfg(all(test, drowse_model))]
mod model_tests;
mod panic;
mod priority;
mod shutdown;
mod snapshot;
mod startup;
mod state;
mod stream;
mod task;
mod timer;
mod timetable;
mod timing;
#[cfg(feature = "tracing")]
mod tracing_bridge;
mod turn;
mod watchdog;

pub use builder::Builder;
pub use config::{Off, RealTime, Standby};
pub use error::{BuildError, JoinError, Panic, Refusal, SpawnError};
pub use events::{Event, EventKind, Events};
pub use executor::Executor;
pub use handle::JobHandle;
pub use stream::Stream;
pub use task::TaskHandle;
pub use timing::{Deadline, Period, Timing};
