//! What a lane holds of a job between the job's end and the turn in which the engine records it.

use std::sync::Arc;

use crate::engine::{Finished, PollLimit, PollOutcome, SleepEnd};
use crate::runtime::job::{CellContents, Pending, Work};
use crate::runtime::threads::shared::Shared;
use crate::schedule::Time;

/// A cell with a result waits for a later `spawn` to free it only if it has at most this many bytes,
/// since no further `spawn` may come. A housekeeper frees a larger one.
const LARGEST_KEPT_CELL: usize = 4096;

pub(super) struct EndedJob {
    pub finished: Finished,
    pub is_late: bool,
    /// What `cell` holds now.
    pub contents: CellContents,
    /// The job's allocation, unless the run has freed it.
    pub cell: Option<Arc<dyn Work>>,
}

/// A second reference to the job's cell, if its handle must be told how the job went. A task's handle
/// needs to hear only of a miss.
#[inline]
pub(super) fn cell_to_publish(
    cell: &Option<Arc<dyn Work>>,
    contents: CellContents,
    is_late: bool,
) -> Option<Arc<dyn Work>> {
    match contents {
        CellContents::Result => cell.clone(),
        CellContents::Task if is_late => cell.clone(),
        CellContents::Task | CellContents::Spent | CellContents::Future => None,
    }
}

#[inline]
pub(super) fn is_too_large_to_keep(cell: &dyn Work) -> bool {
    size_of_val(cell) > LARGEST_KEPT_CELL
}

/// Whether a future wants another poll and when, converted to the engine's time. `pending` is `None` after
/// a closure, and after a future's last poll.
#[inline]
pub(super) fn next_poll(shared: &Shared, pending: &Option<Pending>) -> PollOutcome {
    let Some(pending) = pending else {
        return PollOutcome::Done;
    };
    let time_of = |instant| shared.time_of(instant);
    let sleep = pending.sleep.map(|sleep| SleepEnd {
        at: time_of(sleep.at),
        latest: time_of(sleep.latest),
    });
    let limit = pending.limit.map_or(PollLimit::NONE, |limit| PollLimit {
        start_within: limit.start_within.into(),
        due_by: limit.due_by.map_or(Time::NEVER, time_of),
    });
    PollOutcome::Pending { sleep, limit }
}
