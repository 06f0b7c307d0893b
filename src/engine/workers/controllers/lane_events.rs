//! What happens to one lane: its thread starts or fails to, it takes a turn, or its job waits.
//!
//! Each of these marks the lane's processor as changed, so that its controller acts at the end of the step.

use super::Controllers;
use crate::engine::host::Host;
use crate::engine::jobs::{Jobs, Phase, Place, Queues, Tasks};
use crate::engine::tuning::SLICE;
use crate::engine::workers::controller::Controller;
use crate::engine::workers::finish::LaneReport;
use crate::engine::workers::joins::{self, Awaited};
use crate::engine::workers::lanes::{Class, Effect, Enrolment, LaneId};
use crate::engine::workers::turn::{NextAction, Outcome, Turn};

impl<H: Host> Controllers<H> {
    pub fn take_turn(
        &mut self,
        jobs: &mut Jobs<H>,
        tasks: &mut Tasks<H>,
        report: &LaneReport,
        task_closure: Option<H::Work>,
    ) -> Outcome<H> {
        let id = self.lanes.processor(report.lane);
        let turn = Turn {
            id,
            controller: &mut self.by_processor[id.0],
            jobs,
            tasks,
            lanes: &mut self.lanes,
            releases: &mut self.releases,
            report,
        };
        let (missed, next) = turn.take(task_closure);
        // The last lane's exit may complete a shutdown, which only the supervisor can declare.
        if matches!(next, NextAction::Exit) && tasks.phase() > Phase::Closed {
            self.supervisor.request_duty();
        }
        (missed, next)
    }

    pub fn enrol(&mut self, queues: &mut Queues<H>, lane: LaneId, new: Enrolment<H>) {
        let id = self.lanes.processor(lane);
        let controller = &mut self.by_processor[id.0];
        let hook_from = (new.has_hook && self.config.levels.is_some()).then(|| queues.now());
        controller
            .pool_mut()
            .handle_enrolment(lane, new.has_timer, hook_from);
        let running = controller.running_mut();
        running.handle_visit(queues, lane, queues.costs().start);
        self.lanes.enrol(lane, new);
        self.lanes
            .set_class(lane, running.next_class().unwrap_or(Class::Normal));
        self.lanes.emit(Effect::WakeWaiters);
        queues.note_change(id);
    }

    pub fn handle_failed_start(&mut self, queues: &mut Queues<H>, lane: LaneId) {
        let id = self.lanes.processor(lane);
        let pool = self.by_processor[id.0].pool_mut();
        pool.handle_failed_start(lane, queues.now());
        self.lanes.remove(lane);
        if pool.is_hopeless() {
            self.abandoned = Some(id);
        }
        // Another processor may have a thread for the background.
        self.by_processor[id.0].set_recruited(queues, false);
        queues.note_change(id);
    }

    /// Has `cancel` take a slice of the jobs that no thread can be had for, and say how many it took.
    /// Returns whether there may be more. A job that comes after the last gets a new attempt at a thread.
    pub fn abandon(&mut self, mut cancel: impl FnMut(Place) -> usize) -> bool {
        let Some(id) = self.abandoned else {
            return false;
        };
        let mut cancelled = cancel(Place::Processor(id));
        let mut pools = self.by_processor.iter().map(Controller::pool);
        if cancelled < SLICE && pools.all(|pool| pool.is_without_thread()) {
            cancelled = cancel(Place::Background);
        }
        if cancelled < SLICE {
            self.abandoned = None;
        }
        self.abandoned.is_some()
    }

    pub fn handle_wait_begin(
        &mut self,
        jobs: &mut Jobs<H>,
        tasks: &mut Tasks<H>,
        lane: LaneId,
        awaited: Awaited,
    ) {
        let id = self.lanes.processor(lane);
        let controller = &mut self.by_processor[id.0];
        // The job that it waits for may be in its own batch.
        controller
            .running_mut()
            .reclaim_batch(jobs, tasks, &self.lanes);
        controller.pool_mut().count_joining(1);
        if awaited == Awaited::Job {
            joins::begin(controller.running_mut(), jobs, &mut self.lanes, lane);
        }
        jobs.queues.note_change(id);
    }

    pub fn handle_wait_end(&mut self, jobs: &mut Jobs<H>, tasks: &mut Tasks<H>, lane: LaneId) {
        let id = self.lanes.processor(lane);
        let controller = &mut self.by_processor[id.0];
        // Only the top of the stack can be a batch, and this job may go above it.
        controller
            .running_mut()
            .reclaim_batch(jobs, tasks, &self.lanes);
        controller.pool_mut().count_joining(-1);
        joins::end(controller.running_mut(), jobs, &mut self.lanes, lane);
        jobs.queues.note_change(id);
    }
}
