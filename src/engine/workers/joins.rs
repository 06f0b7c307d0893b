//! A job that waits for another job gives up its processor, and takes it back afterwards.
//!
//! The wait is no part of the job's cost. Meanwhile the job is out of the schedule, and its lane has
//! the highest priority that a lane can have. The lane runs none of the job's code until it has said
//! that the wait is over, and with that priority it can say so at once.
//!
//! What is left of the job's budget then meets admission again, under the job's own deadline. If that
//! fits, the job goes on in its place in the order of deadlines. If not, it goes on as a demoted job.

use super::lanes::{Class, Demotion, LaneId, Lanes};
use super::running::Running;
use crate::engine::host::Host;
use crate::engine::jobs::Jobs;

/// What a lane's job waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Awaited {
    /// A job or a task, which may need the processor.
    Job,
    /// Another thread, that works on the job's behalf. The wait counts against the job's budget.
    Thread,
}

/// Hears that the lane's job begins to wait for another.
pub(super) fn begin<H: Host>(
    running: &mut Running,
    jobs: &mut Jobs<H>,
    lanes: &mut Lanes<H>,
    lane: LaneId,
) {
    if lanes.demoted(lane).is_none() && running.suspend(jobs, lanes, lane) {
        lanes.set_class(lane, running.highest_class());
    }
    if let Some(run) = lanes.demoted(lane) {
        run.joining_since = Some(jobs.now());
    }
}

/// Hears that the wait is over.
pub(super) fn end<H: Host>(
    running: &mut Running,
    jobs: &mut Jobs<H>,
    lanes: &mut Lanes<H>,
    lane: LaneId,
) {
    let Some(run) = lanes.demoted(lane) else {
        return;
    };
    if let Some(since) = run.joining_since.take() {
        run.joined += jobs.now() - since;
    }
    if run.demotion == Some(Demotion::Joining) && !running.resume(jobs, lanes, lane) {
        lanes.set_class(lane, Class::Normal);
    }
}
