//! One processor's jobs from their start to their end.
//!
//! Every job on the stack has an entry in the processor's queue, in the same order. While the stack
//! is not empty, the watchdog is set for just after the top job's time runs out. `demotion.rs` deals
//! with the jobs that leave the stack before they end.

mod demotion;

use super::lanes::{Class, LaneId, Lanes, Run};
use super::pace::Bucket;
use super::pauses::Pauses;
use super::stack::Stack;
use super::supervisor::Duty;
use super::watchdog::{Watchdog, grace};
use crate::engine::host::Host;
use crate::engine::jobs::batch::{self, RecentFutures};
use crate::engine::jobs::{Accounts, Jobs, ProcessorStatus, Queues, Tasks, TopJob, WhileFilling};
use crate::engine::losses::Losses;
use crate::engine::tuning::{BURIED, MOST_STUCK, PREEMPTED};
use crate::schedule::{ProcessorId, Span, Time};

#[derive(Default)]
pub(super) struct Running {
    id: ProcessorId,
    /// How many real-time priorities lanes can have. `None` in best-effort mode.
    levels: Option<u8>,
    stack: Stack,
    watchdog: Watchdog,
    pauses: Pauses,
    losses: Losses,
    /// When the job before the top one ended, if the top one followed straight on it.
    follows: Option<Time>,
    /// How many jobs have ended since the processor's last turn.
    jobs_ended: u64,
    recent_futures: RecentFutures,
    /// How many jobs are out of the schedule and have not ended.
    demoted: usize,
    /// Those of the demoted jobs that were found computing.
    computing: usize,
    /// Whether a job has had to start without priority, because of `RLIMIT_RTTIME`.
    has_outlasted_run_limit: bool,
}

impl Running {
    pub fn set_up(&mut self, id: ProcessorId, levels: Option<u8>, bucket: Option<Bucket>) {
        self.id = id;
        self.levels = levels;
        self.pauses.set_limit(id, bucket, levels.is_some());
    }

    pub fn is_real_time(&self) -> bool {
        self.levels.is_some()
    }

    pub fn stack(&self) -> &Stack {
        &self.stack
    }

    /// The class of a job that starts now, if there is room for one.
    pub fn next_class(&self) -> Option<Class> {
        self.stack.next_class(self.levels)
    }

    /// `joining` counts the jobs that wait for other jobs, and so are not stuck.
    pub fn status(&self, joining: usize, now: Time) -> ProcessorStatus {
        ProcessorStatus {
            top: self.stack.top().map(|top| TopJob {
                entry: top.entry,
                deadline: top.key.deadline,
            }),
            processor: self.id,
            losses: self.losses,
            is_stack_urgent: !self.stack.is_empty()
                && (self.pauses.is_due() || self.stack.has_background_due_after(now)),
            has_demoted: self.computing > 0,
            has_many_stuck: self.has_many_stuck(joining),
            while_filling: WhileFilling::Start,
        }
    }

    /// Whether so many jobs are stuck that only kinds with no stuck job may start.
    pub fn has_many_stuck(&self, joining: usize) -> bool {
        self.demoted >= MOST_STUCK + joining
    }

    pub fn has_outlasted_run_limit(&self) -> bool {
        self.has_outlasted_run_limit
    }

    /// When `handle_timeout` is next needed.
    pub fn next_wake(&self) -> Time {
        self.watchdog.at().min(self.pauses.next_wake(&self.stack))
    }

    /// Begins or ends a pause whose time has come. If the watchdog has rung, this calls
    /// `repeat_wakes`, and returns the inspection of the top job if that is overdue.
    pub fn handle_timeout<H: Host>(
        &mut self,
        queues: &mut Queues<H>,
        lanes: &mut Lanes<H>,
        repeat_wakes: impl FnOnce(&mut Lanes<H>),
    ) -> Option<Duty> {
        let now = queues.now();
        if self.pauses.next_wake(&self.stack) <= now {
            self.pauses.begin_or_end(queues, lanes, &mut self.stack);
        }
        if !self.watchdog.poll_due(now) {
            return None;
        }
        repeat_wakes(lanes);
        let top = self.stack.top_mut().filter(|top| top.expiry() < now)?;
        top.inspect_after = Time::NEVER;
        Some(Duty::Inspect {
            lane: top.lane,
            job_start: top.start,
        })
    }

    /// Tells the schedule what the stack has come to, at the end of a step.
    pub fn account<H: Host>(&mut self, queues: &mut Queues<H>) {
        self.pauses.account(queues, &self.stack);
        let is_starving = self.stack.has_starved_background(queues.now());
        queues.adjust(self.id, |conditions| {
            conditions.is_last_resort = is_starving;
        });
    }

    pub fn is_resting(&self, now: Time) -> bool {
        self.pauses.is_resting(now)
    }

    /// Until when the processor pauses before its next job. A time in the past means not at all.
    pub fn paused_until<H: Host>(&mut self, queues: &mut Queues<H>) -> Time {
        self.pauses.between_jobs(queues, &self.stack)
    }

    /// The batch that the processor runs, if any. Only the top of the stack can be one.
    pub fn batch(&self) -> Option<&Run> {
        self.stack.top().filter(|top| top.is_batch)
    }

    pub fn recent_futures(&self) -> &RecentFutures {
        &self.recent_futures
    }

    /// Takes back the processor's batch, if it runs one. The job that is running goes on by itself.
    pub fn reclaim_batch<H: Host>(
        &mut self,
        jobs: &mut Jobs<H>,
        tasks: &mut Tasks<H>,
        lanes: &Lanes<H>,
    ) {
        let Some(run) = self.stack.top_mut().filter(|top| top.is_batch) else {
            return;
        };
        let job = lanes.with_batch(run.lane, |batch| {
            batch::reclaim(
                batch,
                jobs,
                tasks,
                self.id,
                run.entry,
                &mut self.recent_futures,
            )
        });
        let spent_before = job.start - run.start;
        if run.spec.is_poll() {
            let waited = run.start - run.key.arrival;
            jobs.queues.observe_polls(self.id, waited, spent_before);
        }
        if let Some(ended) = self.follows.take() {
            // The jobs of a batch share the cost of its turn.
            let turn = run.start - ended;
            jobs.queues
                .costs_mut()
                .observe_job(turn.divided_by(job.jobs_ended + 1));
        }
        if !job.spec.is_learned() {
            self.losses.overruns += job.excess;
        }
        self.jobs_ended += job.jobs_ended;
        *run = Run {
            entry: job.entry,
            key: job.key,
            spec: job.spec,
            task: job.task,
            is_batch: false,
            budget: jobs.accounts.kinds().budget(&job.spec),
            allowed: job.spec.budget,
            start: job.start,
            cpu_before: run.cpu_before + spent_before,
            on_top: run.on_top - spent_before,
            ..*run
        };
    }

    /// Has the processor's batch, if it runs one, end with the job that is running.
    pub fn close_batch<H: Host>(&mut self, lanes: &Lanes<H>) {
        if let Some(run) = self.stack.top_mut().filter(|top| top.is_batch)
            && let Some(end) = lanes.with_batch(run.lane, |batch| batch.close())
        {
            run.allowed = end - run.start;
        }
    }

    /// How many jobs have ended since the last call.
    pub fn take_jobs_ended(&mut self) -> u64 {
        std::mem::take(&mut self.jobs_ended)
    }

    /// The highest class that a lane can have.
    pub fn highest_class(&self) -> Class {
        self.levels
            .map_or(Class::Normal, |levels| Class::RealTime(levels - 1))
    }

    /// Hears that a lane has had the core for `length`. If that interrupted a job, the job gets the
    /// time back in its reservation.
    pub fn handle_visit<H: Host>(&mut self, queues: &mut Queues<H>, lane: LaneId, length: Span) {
        if let Some(top) = self.stack.top_mut().filter(|top| top.lane != lane) {
            top.is_disturbed = true;
            queues.reserve_more(self.id, top.entry, length);
        }
    }

    /// Takes the lane's job, which began at `start`, from the stack or from among the demoted.
    pub fn end<H: Host>(
        &mut self,
        queues: &mut Queues<H>,
        accounts: &mut Accounts<H::Work>,
        lanes: &mut Lanes<H>,
        lane: LaneId,
        start: Time,
    ) -> Run {
        let follows = self.follows.take();
        let run = match self.pop(lanes, lane, queues.now()) {
            Some(run) => run,
            None => lanes.demoted(lane).take().expect("it was working"),
        };
        self.jobs_ended += 1;
        if run.spec.is_poll() {
            queues.observe_polls(self.id, run.start - run.key.arrival, run.on_top);
        }
        if run.demotion.is_some() {
            self.count_demoted(queues, accounts, &run, -1);
        } else {
            if let Some(last_end) = follows {
                queues.costs_mut().observe_job(start - last_end);
            }
            queues.finish(self.id, run.entry, &run.spec);
        }
        accounts.leave(&run.spec);
        run
    }

    pub fn losses_mut(&mut self) -> &mut Losses {
        &mut self.losses
    }

    /// Puts a job that starts on the stack. `follows` is when its lane's last job ended.
    pub fn begin<H: Host>(
        &mut self,
        queues: &Queues<H>,
        lanes: &mut Lanes<H>,
        run: Run,
        follows: Option<Time>,
    ) {
        self.make_way(queues, lanes, run.class, run.key.deadline, run.allowed);
        lanes.set_class(run.lane, run.class);
        if self.stack.is_empty() && follows.is_none() {
            self.watchdog.handle_first_job(run.allowed);
        }
        self.has_outlasted_run_limit |= run.class == Class::Normal && self.is_real_time();
        self.follows = follows;
        self.stack.push(run);
    }

    fn pop<H: Host>(&mut self, lanes: &mut Lanes<H>, lane: LaneId, now: Time) -> Option<Run> {
        let run = self.stack.pop(lane, now)?;
        self.pauses.end(lanes, &mut self.stack, now);
        // The job that goes on may have given up its priority while it was preempted.
        if let Some(top) = self.stack.top() {
            lanes.set_class(top.lane, top.class);
        }
        Some(run)
    }

    /// Readies the stack for a job in `class` with this deadline and work. If that job has no priority,
    /// the others are made nicer. That costs each its thread, so it is done only if an equal share of
    /// the core would be too little.
    pub fn make_way<H: Host>(
        &mut self,
        queues: &Queues<H>,
        lanes: &mut Lanes<H>,
        class: Class,
        deadline: Time,
        work: Span,
    ) {
        self.pauses.end(lanes, &mut self.stack, queues.now());
        let runs = self.stack.runs();
        if class != Class::Normal || runs.is_empty() {
            return;
        }
        let time_if_shared = (work + queues.margin().least()).times(1 + runs.len() as u64);
        if self.levels.is_some() || queues.now() + time_if_shared > deadline {
            for (depth, run) in runs.iter().rev().enumerate() {
                let nicer = if depth == 0 { PREEMPTED } else { BURIED };
                lanes.set_class(run.lane, Class::Nicer(nicer));
            }
        }
    }

    /// Sets the watchdog while no lane has been woken. `next_work` is when the timer's owner will wake
    /// for a job.
    pub fn set_watchdog<H: Host>(&mut self, queues: &Queues<H>, next_work: Time) {
        match self.stack.top() {
            Some(top) => self.watchdog.cover(top, self.grace(queues)),
            None => self.watchdog.cover_next_bundle(next_work, queues.now()),
        }
    }

    /// Sets the watchdog while a woken lane is on its way, so that it also covers that lane's job.
    pub fn set_watchdog_for_woken_lane<H: Host>(&mut self, queues: &Queues<H>) {
        if let Some(top) = self.stack.top()
            && self.watchdog.at() > top.expiry()
        {
            self.watchdog.cover(top, self.grace(queues));
        }
        let next = queues
            .processor(self.id)
            .due()
            .or(queues.background().head());
        if let Some(job) = next {
            self.watchdog
                .cover_wake(job.work, self.grace(queues), queues.now());
        }
    }

    fn grace<H: Host>(&self, queues: &Queues<H>) -> Span {
        grace(queues.demand(self.id), self.losses, queues.now())
    }
}
