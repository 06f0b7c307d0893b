//! What is to run, and what became of it. Nothing here knows of lanes.
//!
//! A job is *promised*, and has its time reserved in a processor's queue, or it is *background*.
//!
//! ```text
//! submission.rs --> timetable.rs --> admission --> queues --> choice --> batch --> accounts.rs
//!  (submit)     \-- (for later) -/                 (wait)    (start)    (run)     (count)
//! ```
//!
//! [`Jobs`] holds the queues, the accounts and admission. [`Tasks`] holds the periodic tasks, the
//! futures and the timetable, and hands their releases to `Jobs`.

mod accounts;
mod admission;
mod background;
pub(super) mod batch;
mod choice;
mod drain;
mod entry;
mod estimate;
mod grid;
mod group;
mod headroom;
mod inflation;
mod kinds;
mod open_groups;
mod parts;
mod queue_limit;
mod queues;
mod request;
mod rows;
mod saturation;
pub(super) mod submission;
mod task;
mod tasks;
mod timetable;

pub(super) use accounts::{Accounts, Overrun};
pub(crate) use accounts::{Discard, Fate, Notice};
pub(super) use background::BackgroundStock;
pub(crate) use batch::{Batch, BatchSlot, JobEnd};
pub(super) use choice::{
    Choice, ProcessorStatus, Start, TopJob, WhileFilling, background_time, choose,
};
pub(super) use entry::{Content, Entry, JobSpec, TaskIndex};
pub(crate) use grid::Series;
pub(super) use group::Members;
pub(crate) use group::Slot;
pub(super) use inflation::Inflation;
pub(crate) use kinds::Kind;
pub(super) use kinds::Kinds;
pub(crate) use open_groups::{SLOTS, try_join_group};
pub(super) use parts::{Cancelled, Jobs};
pub(super) use queues::{Place, Queues};
pub(crate) use request::{
    Assignment, Due, Label, Origin, PollLimit, PollOutcome, ReleasePattern, Request, SleepEnd,
    Ticket, Wake,
};
pub(crate) use rows::Row;
pub(crate) use task::Phase;
pub(super) use task::Task;
pub(crate) use tasks::TaskId;
pub(super) use tasks::Tasks;
pub(super) use timetable::{First, Timetable, TimetableStock};
