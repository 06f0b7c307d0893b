//! All the processors' controllers, with the lanes, the supervisor and the timers that they share.
//!
//! Events about lanes come here, and go on to the controller of the lane's processor. Every step ends
//! in `direct`, which has each controller whose processor changed bring its lanes and timers in line.

mod lane_events;

use std::collections::VecDeque;

use super::controller::Controller;
use super::lanes::{Effect, LaneId, Lanes, Run, Wanted};
use super::pace::Bucket;
use super::release_timer::ReleaseTimer;
use super::running::Running;
use super::supervisor::{Duty, Supervisor};
use super::watchdog::Observation;
use crate::engine::config::Config;
use crate::engine::host::Host;
use crate::engine::jobs::{Batch, Jobs, Queues, Tasks};
use crate::engine::tuning::SLICE;
use crate::report::Mode;
use crate::schedule::{JobId, Policy, ProcessorId, StreamId, Time, Timers};

pub(in crate::engine) struct Controllers<H: Host> {
    config: Config,
    /// By processor.
    by_processor: Vec<Controller>,
    lanes: Lanes<H>,
    supervisor: Supervisor,
    /// When each processor next needs the supervisor.
    due: Timers,
    releases: ReleaseTimer,
    /// The overdue jobs that the supervisor has yet to inspect.
    inspections: VecDeque<(ProcessorId, Duty)>,
    /// A processor whose jobs are being cancelled, for want of a thread.
    abandoned: Option<ProcessorId>,
    has_tight_task: bool,
}

impl<H: Host> Controllers<H> {
    pub fn new(config: Config, queues: &mut Queues<H>) -> Self {
        let ids = queues.schedule().processor_ids();
        let mut controllers = Self {
            config,
            lanes: Lanes::new(ids.len()),
            supervisor: Supervisor::new(),
            due: Timers::new(ids.len()),
            releases: ReleaseTimer::new(ids.len()),
            inspections: VecDeque::with_capacity(ids.len()),
            by_processor: ids.map(|id| Controller::new(id, &config)).collect(),
            abandoned: None,
            has_tight_task: false,
        };
        controllers.set_levels(queues, config.levels);
        controllers
    }

    /// Sets how many real-time priorities lanes can have: `None` in best-effort mode.
    pub fn set_levels(&mut self, queues: &mut Queues<H>, levels: Option<u8>) {
        self.config.levels = levels;
        let bucket = Bucket::new(
            &self.config,
            self.by_processor.len(),
            queues.inflation_mut(),
        );
        for id in queues.schedule().processor_ids() {
            self.by_processor[id.0]
                .running_mut()
                .set_up(id, levels, bucket);
        }
        redirect_all(queues);
    }

    pub fn mode(&self) -> Mode {
        match self.config.levels {
            Some(_) => Mode::RealTime,
            None => Mode::BestEffort,
        }
    }

    /// Whether the supervisor sleeps, and the lanes that are always there have started.
    pub fn is_ready(&self) -> bool {
        !self.supervisor.is_awake() && self.lanes.coming() == 0
    }

    /// Whether some processor has so many stuck jobs that only kinds with no stuck job may start.
    pub fn has_many_stuck(&self) -> bool {
        self.by_processor.iter().any(Controller::has_many_stuck)
    }

    pub fn has_outlasted_run_limit(&self) -> bool {
        self.running().any(Running::has_outlasted_run_limit)
    }

    pub fn lanes(&self) -> &Lanes<H> {
        &self.lanes
    }

    pub fn lanes_mut(&mut self) -> &mut Lanes<H> {
        &mut self.lanes
    }

    pub fn supervisor(&mut self) -> &mut Supervisor {
        &mut self.supervisor
    }

    pub fn emit(&mut self, effect: Option<Effect>) {
        if let Some(effect) = effect {
            self.lanes.emit(effect);
        }
    }

    /// Whether any lane will take a turn by `time`, going by the budgets.
    pub fn has_turn_by(&self, time: Time) -> bool {
        self.running()
            .any(|running| running.stack().next_turn() <= time)
    }

    /// The lane's job, demoted or not: its id, stream and start.
    pub fn job_of(&self, lane: LaneId) -> Option<(JobId, StreamId, Time)> {
        self.lanes.thread(lane)?;
        let controller = &self.by_processor[self.lanes.processor(lane).0];
        let runs = controller.running().stack().runs();
        let on_stack = runs.iter().find(|run| run.lane == lane);
        let run = on_stack.or(self.lanes.demoted_run(lane))?;
        let member = self.lanes.with_batch(lane, |batch| batch.running_job());
        let (key, spec) = member.unwrap_or((run.key, run.spec));
        Some((key.id, spec.stream(), run.start))
    }

    /// Brings threads and timers in line with the queues, at the end of a step.
    pub fn direct(&mut self, queues: &mut Queues<H>, tasks: &Tasks<H>) {
        if self.has_tight_task != tasks.any_tight() {
            self.has_tight_task = tasks.any_tight();
            redirect_all(queues);
        }
        self.direct_changed(queues, tasks);
        if queues.background_needs_help_at() <= queues.now() {
            self.help_background(queues);
            self.direct_changed(queues, tasks);
        }
        if let Some(last) = self.releases.plan(queues, tasks) {
            queues.note_change(last);
            queues.note_change(self.releases.processor());
            self.direct_changed(queues, tasks);
        }
        if self.lanes.any_wanted() {
            self.supervisor.request_duty();
        }
        self.update_default_wake_cost(queues);
    }

    /// A processor with no thread must wait for its own start, and for those that may come first.
    #[inline]
    fn update_default_wake_cost(&self, queues: &mut Queues<H>) {
        // A job that wakes a dedicated processor wakes its partner too. Under `packed`, all the
        // processors may wake together.
        let is_pool = queues.schedule().policy() == Policy::Packed;
        let ahead = self.lanes.starts_ahead(if is_pool { u64::MAX } else { 1 });
        let cost = queues.costs().start.times(1 + ahead);
        queues.set_default_wake_cost(cost);
    }

    fn direct_changed(&mut self, queues: &mut Queues<H>, tasks: &Tasks<H>) {
        loop {
            queues.apply_policy();
            let Some(id) = queues.poll_changed() else {
                return;
            };
            let due =
                self.by_processor[id.0].direct(queues, tasks, &mut self.lanes, &mut self.releases);
            self.due.set(id.0, due);
        }
    }

    /// Recruits the best idle processor for the background. If none is idle, every processor is asked
    /// for its free slack.
    #[cold]
    fn help_background(&mut self, queues: &mut Queues<H>) {
        let now = queues.now();
        // The worst drawback comes first.
        let drawbacks = |id: &ProcessorId| {
            let controller = &self.by_processor[id.0];
            let has_no_thread = controller.pool().is_failing() && !controller.pool().has_free();
            let is_pausing = controller.running().is_resting(now);
            let is_off = !queues.processor(*id).is_on();
            (has_no_thread, is_pausing, is_off)
        };
        let ids = queues.schedule().processor_ids();
        let idle = ids
            .filter(|id| self.by_processor[id.0].can_help(queues))
            .min_by_key(drawbacks);
        queues.background_mut().handle_help(idle.is_some(), now);
        match idle {
            Some(id) => {
                self.by_processor[id.0].set_recruited(queues, true);
                self.flush(queues, id);
            }
            None => redirect_all(queues),
        }
    }

    /// When the supervisor is next needed.
    pub fn next_wake(&self, queues: &Queues<H>) -> Time {
        self.due
            .earliest_time()
            .min(queues.background_needs_help_at())
    }

    /// Sees that the supervisor wakes when it is needed, here or at `other`.
    pub fn rouse_supervisor(&mut self, queues: &Queues<H>, other: Time) {
        let at = self.next_wake(queues).min(other);
        let effect = self.supervisor.poll_effect(at, queues.now());
        self.emit(effect);
    }

    /// Starts all of a processor's waiting work now.
    pub fn flush(&mut self, queues: &mut Queues<H>, id: ProcessorId) {
        self.by_processor[id.0].handle_flush(queues);
    }

    pub fn flush_all(&mut self, queues: &mut Queues<H>) {
        for controller in &mut self.by_processor {
            controller.handle_flush(queues);
        }
    }

    /// Admits a slice of the releases that have arrived by `until`. Returns whether there are more.
    pub fn release(&mut self, jobs: &mut Jobs<H>, tasks: &mut Tasks<H>, until: Time) -> bool {
        self.releases.release(jobs, tasks, until, SLICE)
    }

    /// Brings the counts up to `until`, where running jobs hold them back. It records the jobs that have
    /// ended in batches, and the releases that a stuck run has cost its task. Returns whether there may
    /// be more.
    pub fn collect(&mut self, jobs: &mut Jobs<H>, tasks: &mut Tasks<H>, until: Time) -> bool {
        if self.reclaim_batch(jobs, tasks, |run, _| run.start <= until) {
            return true;
        }
        let stuck = self
            .lanes
            .ids_from(0)
            .filter_map(|lane| self.lanes.demoted_run(lane)?.task);
        let skipping = stuck.filter(|task| tasks.skip_hopeless(jobs, *task, until));
        skipping.take(SLICE).count() == SLICE
    }

    /// Reclaims a batch for which `is_wanted` holds. Returns whether there was one.
    pub fn reclaim_batch_where(
        &mut self,
        jobs: &mut Jobs<H>,
        tasks: &mut Tasks<H>,
        is_wanted: impl Fn(&Batch<H::Work>) -> bool,
    ) -> bool {
        self.reclaim_batch(jobs, tasks, |_, batch| is_wanted(batch))
    }

    /// A step reclaims at most one batch, which bounds its length.
    fn reclaim_batch(
        &mut self,
        jobs: &mut Jobs<H>,
        tasks: &mut Tasks<H>,
        is_wanted: impl Fn(&Run, &Batch<H::Work>) -> bool,
    ) -> bool {
        let lanes = &self.lanes;
        let found = self.by_processor.iter_mut().find(|controller| {
            let run = controller.running().batch();
            run.is_some_and(|run| lanes.with_batch(run.lane, |batch| is_wanted(run, batch)))
        });
        let Some(controller) = found else {
            return false;
        };
        controller.running_mut().reclaim_batch(jobs, tasks, lanes);
        true
    }

    /// Handles every timer of the supervisor's whose time has come.
    pub fn handle_timeout(&mut self, jobs: &mut Jobs<H>, tasks: &mut Tasks<H>) {
        let now = jobs.now();
        if self.releases.rings_at() <= now {
            self.release(jobs, tasks, now);
        }
        while let Some(id) = self.due.poll_due(now).map(ProcessorId) {
            let inspection =
                self.by_processor[id.0].handle_timeout(&mut jobs.queues, &mut self.lanes);
            self.inspections.extend(inspection.map(|duty| (id, duty)));
        }
    }

    /// The supervisor's next duty here. Inspections come first, since an overrun costs other jobs time.
    pub fn poll_duty(&mut self, may_start: bool) -> Option<Duty> {
        if let Some((_, inspection)) = self.inspections.front() {
            return Some(*inspection);
        }
        if !may_start {
            return None;
        }
        let Wanted { lane, number } = self.lanes.poll_start()?;
        Some(Duty::StartLane {
            lane,
            processor: self.lanes.processor(lane),
            number,
        })
    }

    pub fn handle_observation(
        &mut self,
        jobs: &mut Jobs<H>,
        tasks: &mut Tasks<H>,
        seen: Observation,
    ) {
        if let Some((
            id,
            Duty::Inspect {
                lane,
                job_start: start,
            },
        )) = self.inspections.pop_front()
        {
            let running = self.by_processor[id.0].running_mut();
            running.handle_observation(jobs, tasks, &mut self.lanes, lane, start, seen);
        }
    }

    fn running(&self) -> impl Iterator<Item = &Running> {
        self.by_processor.iter().map(Controller::running)
    }
}

/// Has every controller bring its processor in line, after a change that concerns them all.
fn redirect_all<H: Host>(queues: &mut Queues<H>) {
    for id in queues.schedule().processor_ids() {
        queues.note_change(id);
    }
}
