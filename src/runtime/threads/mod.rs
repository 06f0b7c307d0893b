//! The executor's threads, and the step by which any thread drives the engine.
//!
//! The engine lies behind one lock, and any thread that holds the lock can give it an event. So `spawn` does
//! its own dispatching, and wakes nobody for a job that can wait. Start with `shared.rs` and `step.rs`.
//!
//! | thread | file | does |
//! |---|---|---|
//! | lane | `lane/` | runs jobs, pinned to its processor's core |
//! | supervisor | `supervisor.rs` | starts threads, keeps the timers that no lane keeps, and catches overruns |
//! | housekeeper | `housekeeper.rs` | runs *chores*: user code that has no budget, such as destructors |
//! | watcher | `watcher.rs` | waits for events on descriptors |
//! | blocking pool | `blocking.rs` | runs the calls of `spawn_blocking` |

mod affinity;
mod blocking;
mod blocking_queue;
mod boosted_lock;
mod chores;
mod current;
#[cfg(unix)]
mod descriptors;
mod futures;
mod helpers;
mod host;
mod housekeeper;
mod lane;
mod lane_thread;
mod link;
mod lock_wait;
mod priority;
mod reminders;
mod shared;
mod signals;
mod state;
mod step;
mod subscribers;
mod supervisor;
mod thread_share;
mod unpublished;
#[cfg(unix)]
mod waiters;
#[cfg(unix)]
mod watcher;

pub(super) use blocking::spawn_blocking;
pub(super) use chores::Chore;
pub(super) use current::{current_executor, current_job, while_joining, while_waiting};
pub(super) use helpers::take_helpers;
pub(super) use host::Live;
pub(super) use housekeeper::{do_stranded_chores, while_leaving_chores};
pub(super) use link::Link;
pub(super) use priority::Priorities;
pub(super) use shared::{Hook, Role, Setup, Shared};
pub(super) use state::{ThreadStats, most_helpers};
pub use subscribers::Event;
pub(super) use subscribers::{NoEvent, Subscriber};
pub(super) use supervisor::{Threads, start_supervisor};
#[cfg(unix)]
pub(super) use waiters::OperationId;
#[cfg(unix)]
pub(super) use watcher::{
    BlockedOperation, cancel_wait, look_now, note_write, start_watching, stop_watching,
    wait_for_event,
};
