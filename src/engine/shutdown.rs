//! The engine's part of a shutdown. `runtime/api/ending.rs` has the protocol, and decides when each
//! [`Phase`] begins.
//!
//! A job leaves its queue or batch either for a lane or for the canceller, and never for both. So it
//! runs once, or is counted as cancelled.

use super::host::Host;
use super::jobs::{Cancelled, Fate, Jobs, Phase, Place, Tasks, submission};
use super::tuning::SLICE;
use super::workers::{Chores, Controllers, Housekeeping};

/// Does a slice of what `phase` asks. Returns whether there is more.
pub(super) fn advance<H: Host>(
    jobs: &mut Jobs<H>,
    tasks: &mut Tasks<H>,
    controllers: &mut Controllers<H>,
    phase: Phase,
) -> bool {
    jobs.close_groups();
    let has_more_to_close = submission::close(jobs, tasks, phase);
    controllers.flush_all(&mut jobs.queues);
    if has_more_to_close || phase < Phase::Cancelling {
        return has_more_to_close;
    }
    if controllers.reclaim_batch_where(jobs, tasks, |_| true) {
        return true;
    }
    let processors = jobs.queues.schedule().processor_ids();
    let mut places = processors.map(Place::Processor).chain([Place::Background]);
    places.any(|place| cancel_all(jobs, tasks, place) > 0)
}

/// Whether a shutdown is complete: no job, task, chore or thread is left but the supervisor.
pub(super) fn is_complete<H: Host>(
    jobs: &Jobs<H>,
    tasks: &Tasks<H>,
    controllers: &Controllers<H>,
    housekeeping: &Housekeeping,
    chores: Chores,
) -> bool {
    if tasks.phase() <= Phase::Closed {
        return false;
    }
    let has_work = !tasks.is_empty() || jobs.accounts.drain().entries() > 0;
    let has_chores = chores.any_waiting || chores.more_may_come || jobs.accounts.has_discards();
    let has_threads = !controllers.lanes().is_empty() || !housekeeping.is_gone();
    !has_work && !has_chores && !has_threads
}

/// Cancels a slice of the jobs that wait in `place`. Returns how many it has cancelled.
pub fn cancel_all<H: Host>(jobs: &mut Jobs<H>, tasks: &mut Tasks<H>, place: Place) -> usize {
    for cancelled in 0..SLICE {
        match jobs.cancel_any(place) {
            Some(Cancelled::Job(work)) => jobs.accounts.discard(work, Fate::Cancelled),
            Some(Cancelled::Release(task)) => tasks.handle_dropped_release(jobs, task),
            None => return cancelled,
        }
    }
    SLICE
}
