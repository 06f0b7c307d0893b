//! Reading the engine, a little at a time.
//!
//! Each method copies a bounded amount, so a report never holds the executor's lock for long.

use std::mem;

use super::host::Host;
use super::jobs::{Jobs, Row};
use super::workers::{Controllers, LaneId};
use crate::report::{Latencies, Mode, StreamReport, Trace};
use crate::schedule::{JobId, Policy, ProcessorId, Span, StreamId, Time, Totals};

/// No method allocates.
pub(crate) struct View<'a, H: Host> {
    jobs: &'a mut Jobs<H>,
    controllers: &'a Controllers<H>,
}

/// The engine's part of a report, beside streams and tasks.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Status {
    pub mode: Mode,
    pub policy: Policy,
    pub now: Time,
    pub margin: Span,
    pub margin_share: f64,
    pub outlasted_run_limit: bool,
    pub has_many_stuck: bool,
}

impl<'a, H: Host> View<'a, H> {
    pub(super) fn new(jobs: &'a mut Jobs<H>, controllers: &'a Controllers<H>) -> Self {
        Self { jobs, controllers }
    }

    pub fn processors(&self) -> usize {
        self.jobs.queues.schedule().processor_ids().len()
    }

    /// Where the layout departs from what the policy assumes. These never change.
    pub fn notes(&self) -> &[String] {
        self.jobs.queues.schedule().notes()
    }

    /// The present margin, or `None` if jobs are never delayed.
    #[cfg(unix)]
    pub fn delay_margin(&self) -> Option<Span> {
        let schedule = self.jobs.queues.schedule();
        schedule
            .policy()
            .delays()
            .then(|| schedule.conditions().margin)
    }

    /// Whether the supervisor sleeps, and the lanes that are always there have started.
    pub fn is_ready(&self) -> bool {
        self.controllers.is_ready()
    }

    /// The lane's thread and processor, from its enrolment to its last turn.
    pub fn thread(&self, lane: LaneId) -> Option<(&H::Thread, ProcessorId)> {
        let lanes = self.controllers.lanes();
        Some((lanes.thread(lane)?, lanes.processor(lane)))
    }

    /// The lane in this place of the table, which may be gone. `None` past the last place.
    pub fn lane_at(&self, place: u32) -> Option<LaneId> {
        self.controllers.lanes().ids_from(place).next()
    }

    /// The id, stream and start of the lane's job.
    pub fn job_of(&self, lane: LaneId) -> Option<(JobId, StreamId, Time)> {
        self.controllers.job_of(lane)
    }

    /// How many entries a drain still waits for, not counting polls.
    pub fn closures_to_drain(&self) -> usize {
        self.jobs.accounts.drain().closures_left()
    }

    /// `totals` must have room for every processor's.
    pub fn status(&self, totals: &mut Vec<Totals>) -> Status {
        let schedule = self.jobs.queues.schedule();
        totals.extend(schedule.totals());
        Status {
            mode: self.controllers.mode(),
            policy: schedule.policy(),
            now: schedule.now(),
            margin: schedule.conditions().margin,
            margin_share: self.jobs.queues.margin().share(),
            outlasted_run_limit: self.controllers.has_outlasted_run_limit(),
            has_many_stuck: self.controllers.has_many_stuck(),
        }
    }

    /// Copies a stream's counts, and swaps its latencies since the last call for `empty` ones.
    pub fn swap_stream(&mut self, id: StreamId, counts: &mut StreamReport, empty: &mut Latencies) {
        let live = &mut self.jobs.accounts.recorder().streams[id.0];
        counts.jobs = live.jobs;
        counts.miss_causes = live.miss_causes;
        mem::swap(&mut live.latency, empty);
    }

    /// `None` past the last.
    pub fn kind_at(&self, place: u32) -> Option<Row> {
        self.jobs.accounts.kinds().at(place)
    }

    pub fn take_trace(&mut self) -> Option<Trace> {
        self.jobs.accounts.recorder().trace.take()
    }
}
