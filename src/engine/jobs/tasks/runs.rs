//! Lending a task's closure to a lane, and taking it back.
//!
//! While a lane has the closure the task is `Running`. It is not removed meanwhile, and a wake for it
//! is only noted, so no two runs of a task overlap.

use super::{IdleFuture, TaskId, Tasks};
use crate::engine::host::Host;
use crate::engine::jobs::entry::TaskIndex;
use crate::engine::jobs::parts::Jobs;
use crate::engine::jobs::request::PollOutcome;
use crate::engine::jobs::task::{Phase, Source, Stage, TaskRun};
use crate::engine::jobs::timetable::ReleaseSpec;
use crate::schedule::{Span, Time};

impl<H: Host> Tasks<H> {
    /// Whether a lane has the task's closure.
    pub fn is_on_a_lane(&self, id: TaskId) -> bool {
        self.exists(id) && self.table[id.index.0].stage == Stage::Running
    }

    #[inline]
    pub(in crate::engine::jobs) fn longest_recent_run(&self, index: TaskIndex) -> Option<Span> {
        self.table[index.0].longest_run
    }

    #[inline]
    pub fn observe_run(&mut self, index: TaskIndex, took: Span) {
        self.table[index.0].observe_run(took);
    }

    /// The earliest deadline that the job after the task's waiting one can have.
    #[inline]
    pub(in crate::engine::jobs) fn next_deadline(&self, index: TaskIndex, now: Time) -> Time {
        let task = &self.table[index.0];
        match &task.source {
            Source::Wakes(_) => now + task.window,
            Source::Grid(grid) => grid
                .ahead()
                .map_or(Time::NEVER, |ahead| ahead.first + task.window),
        }
    }

    pub(in crate::engine::jobs) fn idle_future(&self, id: TaskId) -> Option<IdleFuture> {
        let task = self.table.get(id.index.0).filter(|task| task.id == id.id)?;
        let is_idle = task.stage == Stage::Idle && matches!(task.source, Source::Wakes(None));
        is_idle.then_some(IdleFuture {
            index: id.index,
            spec: task.spec,
            limit: task.limit,
            longest_run: task.longest_run,
        })
    }

    #[inline]
    pub fn handle_run_start(&mut self, index: TaskIndex) -> TaskRun<H::Work> {
        self.table[index.0].handle_run_start()
    }

    /// Takes back a release that a lane has taken and not started.
    pub(in crate::engine::jobs) fn handle_unstarted_run(
        &mut self,
        index: TaskIndex,
        work: H::Work,
        arrival: Time,
        skipped: u64,
    ) {
        self.table[index.0].handle_unstarted_run(work, arrival, skipped);
    }

    /// Takes back an idle future that a batch has held and not polled.
    pub(in crate::engine::jobs) fn handle_unpolled_future(
        &mut self,
        jobs: &mut Jobs<H>,
        index: TaskIndex,
        work: H::Work,
    ) {
        let task = &mut self.table[index.0];
        task.stage = Stage::Idle;
        task.work = Some(work);
        self.proceed(jobs, index);
    }

    /// `work` is the task's closure. Only a future that is done may come back without it.
    #[inline]
    pub fn handle_run_end(
        &mut self,
        jobs: &mut Jobs<H>,
        index: TaskIndex,
        poll_outcome: PollOutcome,
        work: Option<H::Work>,
    ) {
        let task = &mut self.table[index.0];
        task.stage = Stage::Idle;
        task.work = work;
        match (poll_outcome, &task.source) {
            (PollOutcome::Done, _) if task.spec.is_poll() => {
                self.unplan(index);
                let work = self.remove(jobs, index);
                return jobs.accounts.keep(work);
            }
            (PollOutcome::Pending { sleep, limit }, Source::Wakes(woken)) => {
                // A poll that follows at once says again when its sleep ends.
                let sleep = sleep.filter(|_| woken.is_none() && self.phase == Phase::Open);
                self.unplan(index);
                self.table[index.0].limit = limit;
                if let Some(end) = sleep {
                    let arrival = end.at.min(Time::HORIZON);
                    self.plan(jobs, index, arrival, ReleaseSpec::once(end.latest), 1);
                }
            }
            _ => {}
        }
        self.resume(jobs, index);
    }
}
