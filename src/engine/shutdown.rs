//! Shutting down.
//!
//! 1. From `Phase::Closed` on, every request is refused. So a racing
//!    `spawn` is either in a queue already or gets its closure back.
//! 2. Releases that have arrived are admitted; the rest are cancelled, and periodic tasks end.
//!    Every processor with work is turned on. Until `Phase::Ending`, futures can still be woken.
//! 3. Waiting jobs may be cancelled: at once, or when a timeout ends. A job leaves its queue or
//!    group for a lane or for the canceller, and so it runs once or is counted.
//! 4. A lane or housekeeper that finds nothing to do exits, and calls the supervisor.
//! 5. When no job, chore or other thread is left, the engine has stopped, and the supervisor exits.

use super::host::Host;
use super::jobs::{Admission, Cancelled, Fate, Phase, Place, SLICE, Tasks, reception};
use super::workers::Crew;

/// Does a slice of what `phase` asks. Returns whether there is more.
pub(super) fn advance<H: Host>(
    jobs: &mut Admission<H>,
    tasks: &mut Tasks<H>,
    crew: &mut Crew<H>,
    phase: Phase,
) -> bool {
    jobs.close_groups();
    let more = reception::close(jobs, tasks, phase);
    crew.flush_all(jobs.queues_mut());
    if more || phase < Phase::Cancelling {
        return more;
    }
    if crew.reclaim_batch_where(jobs, tasks, |_| true) {
        return true;
    }
    let processors = jobs.queues().schedule().processor_ids();
    let mut places = processors.map(Place::Processor).chain([Place::Background]);
    places.any(|it| cancel_all(jobs, tasks, it))
}

/// Cancels a slice of the jobs that wait there. Returns whether there were any.
pub fn cancel_all<H: Host>(jobs: &mut Admission<H>, tasks: &mut Tasks<H>, place: Place) -> bool {
    let cancel_one = |_| {
        jobs.cancel_any(place).map(|it| match it {
            Cancelled::Job(work) => jobs.books_mut().discard(work, Fate::Cancelled),
            Cancelled::Release(task) => tasks.handle_dropped_release(jobs, task),
        })
    };
    (0..SLICE).map_while(cancel_one).count() > 0
}
