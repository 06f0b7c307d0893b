//! What is to run, and what became of it. Nothing here knows of lanes.
//!
//! A job is *promised*, and has its time reserved in a processor's queue, or it is *background*.
//!
//! ```text
//! reception.rs --> timetable.rs --> admission --> queues --> choice --> batch --> books.rs
//!  (submit)     \-- (for later) -/                 (wait)    (start)    (run)     (count)
//! ```
//!
//! [`Jobs`] holds the queues, the accounts and admission. [`Tasks`] holds the periodic tasks, the
//! futures and the timetable, and hands their releases to `Jobs`.

mod admission;
mod background;
pub(super) mod batch;
mod books;
mod choice;
mod drain;
mod entry;
mod estimate;
mod grid;
mod group;
mod headroom;
mod inflation;
mod intake;
mod kinds;
mod parts;
mod queues;
pub(super) mod reception;
mod request;
mod room;
mod rows;
mod saturation;
mod task;
mod tasks;
mod timetable;

pub(super) use background::BackgroundStock;
pub(crate) use batch::{Batch, BatchSlot, JobEnd};
pub(super) use books::{Books, Overrun};
pub(crate) use books::{Discard, Fate, Notice};
pub(super) use choice::{Choice, Situation, Start, TopJob, background_time, choose};
pub(super) use entry::{Content, Entry, TaskIndex, Terms};
pub(crate) use grid::Series;
pub(super) use group::Members;
pub(crate) use group::Slot;
pub(super) use inflation::Inflation;
pub(crate) use intake::{SLOTS, try_intake};
pub(crate) use kinds::Kind;
pub(super) use parts::{Cancelled, Jobs};
pub(super) use queues::{Place, Queues};
pub(crate) use request::{
    Assignment, Due, Label, Origin, PollLimit, Request, Rhythm, Sequel, SleepEnd, Ticket, Wake,
};
pub(crate) use rows::Row;
pub(crate) use task::Phase;
pub(super) use task::Task;
pub(crate) use tasks::TaskId;
pub(super) use tasks::Tasks;
pub(super) use timetable::{First, Timetable, TimetableStock};
