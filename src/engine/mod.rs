//! Every decision of the live executor, with no thread, clock, lock or system call.
//!
//! A driver hands the [`Engine`] an event and the time (`handle_*`), and then carries out its
//! effects (`poll_*`). The runtime does so on real threads, and `sim::machine` on virtual ones.
//!
//! - `jobs` knows what is to run: admission, the timetable, tasks, batches and the counts.
//! - `workers` knows what runs it: lanes, timers, budgets and pacing. It builds on `jobs`.
//! - `leeway.rs` says how long a job may be delayed, and `tuning` has the constants.
//! - `step` has the events, and the order of a step. `shutdown.rs` has the order of an end.
//!
//! No event allocates or frees, given the memory that [`Engine::shortage`] asks for, and none
//! does work that grows faster than the logarithm of the number of jobs. An event with more to do
//! than that says so, and is repeated.

#[cfg(all(test, not(drowse_model)))]
pub(crate) mod allocations;
mod config;
mod costs;
mod host;
mod jobs;
mod leeway;
mod losses;
mod preallocation;
#[cfg(unix)]
mod reactor;
mod refusal;
mod shutdown;
mod step;
mod tuning;
mod view;
mod workers;

pub(crate) use config::{Config, Limits, Share};
pub use config::{Off, Standby};
pub(crate) use costs::Calibration;
pub(crate) use host::Host;
pub(crate) use jobs::{
    Assignment, Batch, BatchSlot, Discard, Due, Fate, JobEnd, Label, Origin, Phase, PollLimit,
    PollOutcome, ReleasePattern, Request, SLOTS, Series, SleepEnd, Slot, TaskId, Ticket, Wake,
    try_join_group,
};
pub(crate) use preallocation::Preallocation;
#[cfg(unix)]
pub(crate) use reactor::{
    ClassId, ClassSet, DescriptorWait, Direction, Directions, Entered, Findings, Interest, Key,
    Look, Outbox, Reactor, Readiness, Sets, Tolerance, Volume, Waiter,
};
pub use refusal::{EventKind, Refusal};
#[cfg(unix)]
pub(crate) use step::Wakes;
pub(crate) use step::{Caller, Engine, Progress};
pub(crate) use tuning::{DRAIN_TAIL, LONG_GAP, MOST_HOUSEKEEPERS, RESET_SLEEP, TOLERANCE};
pub(crate) use view::{Status, View};
pub(crate) use workers::{
    Awaited, ChoreUrgency, Chores, Class, Duty, Effect, Enrolment, Finished, LaneId, LaneReport,
    MOST_LEVELS, NextAction, Observation, Returned, Wait,
};
