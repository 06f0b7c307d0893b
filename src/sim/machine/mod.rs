//! A seeded virtual machine that drives the shipped engine.
//!
//! - `hardware.rs` says what things cost and what goes wrong, and `script.rs` what jobs do.
//! - `kernel.rs` shares cores among threads, and stalls and throttles them.
//! - `world.rs` carries out the engine's effects, and `requests.rs` makes spawns, wakes and cancellations.
//! - `lane.rs` and `driver.rs` play the runtime's threads. `counters.rs` counts what they do, and in tests
//!   `journal.rs` notes all of it.
//! - `as_live.rs` runs a user's workload on it, and `tests` runs random ones and checks the promises.

mod as_live;
mod closures;
mod counters;
mod driver;
mod event_queue;
mod hardware;
mod journal;
mod kernel;
mod lane;
mod requests;
mod script;
#[cfg(all(test, not(drowse_model)))]
#[allow(
    clippy::match_bool,
    clippy::semicolon_if_nothing_returned,
    clippy::struct_excessive_bools
)]
mod tests;
mod throttle;
mod world;

#[cfg(feature = "cli")]
pub use as_live::rebase;
pub(super) use as_live::{Live, run};
