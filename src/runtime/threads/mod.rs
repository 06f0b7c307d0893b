//! The executor's threads, and the step by which any thread drives the engine.
//!
//! The engine lies behind one lock. Whoever holds it can step, so `spawn` does its own dispatching
//! and wakes nobody for a job that can wait.

mod chores;
mod cpu_clock;
mod current;
mod host;
mod housekeeper;
mod lane;
mod link;
mod placement;
mod priority;
mod shared;
mod signals;
mod state;
mod subscribers;
mod supervisor;
mod unpublished;

pub(super) use chores::Chore;
pub(super) use current::{current_executor, current_job, while_joining};
pub(super) use host::Live;
pub(super) use link::Link;
pub(super) use priority::Ladder;
pub(super) use shared::{Hook, Role, Setup, Shared};
pub(super) use state::Tally;
pub use subscribers::Event;
pub(super) use subscribers::Subscriber;
pub(super) use supervisor::{Threads, start_supervisor};
