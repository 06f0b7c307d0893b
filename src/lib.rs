//! A real-time executor that keeps cores asleep for as long as the deadlines allow.
//!
//! Spawn a closure with a deadline and a budget. The [`Executor`] either promises the deadline or
//! refuses at once. It then delays the job, so that many jobs share one wake-up, and runs it by
//! preemptive earliest-deadline-first scheduling on a pinned core. A budget can be
//! [learned](Deadline::learned_budget), and a job can be the poll of a [future](Stream::spawn_future).
//!
//! ```
//! use std::time::Duration;
//! use drowse::{Deadline, Executor};
//!
//! let ms = Duration::from_millis;
//! let executor = Executor::builder().stream("control").stream("telemetry").build()?;
//! let control = executor.stream("control").unwrap();
//! let task = control.spawn_periodic(ms(20), Deadline::within(ms(20)).budget(ms(1)), || {})?;
//!
//! let telemetry = executor.stream("telemetry").unwrap();
//! let line = telemetry.spawn(Deadline::within(ms(100)).budget(ms(1)), || "all is well")?;
//! println!("{}", line.join()?);
//!
//! task.cancel();
//! let report = executor.shutdown();
//! println!("{} of {} jobs were late", report.jobs.missed, report.jobs.completed);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! - [`Builder`] holds every setting, and [`Stream`] the ways to spawn.
//! - [`time`] has sleeps and timeouts for futures, `io` has their sockets, and [`job::within`] keeps a
//!   request from being delayed at every `await`.
//! - [`Report`] tells what happened, and [`Events`] tells of trouble as it happens.
//! - [`sim`] answers the same questions in virtual time, for any number of cores.
//!
//! The library prints nothing and installs no signal handler. Only Linux has real-time priority,
//! and only Linux is tested. The `docs` folder has a guide, and the exact guarantees.
//!
//! # Features
//! - `cli` (default): the `drowse` command. A library user wants `default-features = false`.
//! - `futures-io`: `io::Async` is `AsyncRead` and `AsyncWrite`.
//! - `hyper`: the module `hyper` has the executor, timer and socket that hyper needs.
//! - `serde`: reports serialize and deserialize.
//! - `tracing`: if a subscriber is installed when an executor is built, its [`Event`]s go there,
//!   under the target `drowse`.

// These lints keep the code plain to read.
#![warn(
    clippy::cognitive_complexity,
    clippy::fn_params_excessive_bools,
    clippy::manual_let_else,
    clippy::many_single_char_names,
    clippy::match_bool,
    clippy::mixed_read_write_in_expression,
    clippy::needless_bitwise_bool,
    clippy::needless_for_each,
    clippy::option_option,
    clippy::semicolon_if_nothing_returned,
    clippy::struct_excessive_bools,
    clippy::too_many_lines
)]

mod engine;
#[cfg(feature = "hyper")]
pub mod hyper;
#[cfg(unix)]
pub mod io;
pub mod job;
mod platform;
pub mod report;
mod runtime;
mod schedule;
pub mod sim;
pub mod time;

pub use engine::{EventKind, Off, Refusal, Standby};
pub use report::{MissCause, Mode, Report};
pub use runtime::{
    BuildError, Builder, Deadline, Event, Events, Executor, JobHandle, JoinError, Panic, Period,
    RealTime, Sleep, SpawnError, Stream, TaskHandle, Timing, sleep, sleep_until, unpinned,
};
pub use schedule::{JobId, Policy, SettingsError};

/// What the `drowse` command needs of the platform. Not part of the library's interface: anything
/// here may change in any release.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod __command {
    pub use crate::platform::{
        Allocator, CoreId, EnergyMeter, IdleState, SYSFS, Topology, Usage, activity, core_kinds,
        idle_states, kernel, limits, on_each_core, probe, respecting_nohup,
    };
    pub use crate::runtime::{in_row, lock_holds, time_lock_holds, with_rows};
    pub use crate::sim::machine::rebase;
    pub use crate::sim::rows::Rows;
    pub use crate::sim::simulation::{counting_jobs, declaring_budgets};
}

/// Runs the manual's code with the doctests.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/guide.md")]
#[doc = include_str!("../docs/async.md")]
struct Manual;
