//! What is to run, and what became of it. Nothing here knows of lanes.

mod admission;
mod batch;
mod books;
mod cancelling;
mod clearance;
mod entry;
mod estimate;
mod intake;
mod migration;
mod queues;
mod releases;
mod request;
mod room;
mod sites;
mod task_table;
mod tasks;
mod timetable;

pub(super) use admission::{Admission, Filled};
pub(crate) use batch::{Batch, Slot};
pub(super) use batch::{Members, Spent};
pub(super) use books::{Books, SLICE};
pub(crate) use books::{Discard, Fate, Notice};
pub(super) use cancelling::{Cancelled, cancel, cancel_any};
pub(super) use clearance::{Passing, clear_head, first_overdue, pass_filling};
pub(super) use entry::{Content, Entry, TaskIndex, Terms};
pub(crate) use intake::{SLOTS, try_intake};
pub(super) use queues::{Inflation, Queues};
pub(super) use releases::Releases;
pub(crate) use request::{Assignment, Due, Label, Origin, Request, Ticket, Wake};
pub(super) use sites::Site;
pub(super) use task_table::Task;
pub(crate) use task_table::{Rhythm, TaskId};
pub(crate) use tasks::{Sequel, SleepEnd};
pub(super) use timetable::TimetableStock;
