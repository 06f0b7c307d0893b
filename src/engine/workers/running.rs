//! One processor's jobs from their start to their end: timing, pausing and demoting them.

use super::lanes::{Class, Demotion, LaneId, Lanes, Run};
use super::pace::Bucket;
use super::pauses::Pauses;
use super::stack::Stack;
use super::supervisor::Duty;
use super::watchdog::{Observation, Verdict, Watch, extension, grace, judge, reserve_rest};
use crate::engine::host::Host;
use crate::engine::jobs::batch::{self, RecentFutures};
use crate::engine::jobs::{Admission, Queues, Situation, Tasks};
use crate::engine::losses::Losses;
use crate::engine::tuning::{BURIED, MOST_STUCK, PREEMPTED, PUNISHED, SHORTEST_GRACE, TOLERANCE};
use crate::schedule::{ProcessorId, Span, Time};

#[derive(Default)]
pub(super) struct Running {
    id: ProcessorId,
    /// How many real-time priorities lanes can have. `None` in best-effort mode.
    levels: Option<u8>,
    stack: Stack,
    watch: Watch,
    pauses: Pauses,
    losses: Losses,
    /// When the job before the top one ended, if the one followed straight on the other.
    follows: Option<Time>,
    /// How many jobs have ended since the processor's last turn.
    jobs_ended: u64,
    recent_futures: RecentFutures,
    demoted: usize,
    /// Those of the demoted jobs that were found computing.
    computing: usize,
    has_outlasted_run_limit: bool,
}

impl Running {
    pub fn set_up(&mut self, id: ProcessorId, levels: Option<u8>, bucket: Option<Bucket>) {
        (self.id, self.levels) = (id, levels);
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
    pub fn situation(&self, joining: usize) -> Situation {
        Situation {
            top: self.stack.top().map(|top| (top.entry, top.key.deadline)),
            processor: self.id,
            losses: self.losses,
            has_demoted: self.computing > 0,
            is_crowded: self.demoted >= MOST_STUCK + joining,
            lets_fill: false,
        }
    }

    pub fn has_outlasted_run_limit(&self) -> bool {
        self.has_outlasted_run_limit
    }

    /// When `handle_timeout` is next needed.
    pub fn next_wake(&self) -> Time {
        self.watch.at().min(self.pauses.next_wake(&self.stack))
    }

    /// If the watchdog's time has come, `recall` repeats lanes' wakes. Returns a job that is overdue.
    pub fn handle_timeout<H: Host>(
        &mut self,
        queues: &mut Queues<H>,
        lanes: &mut Lanes<H>,
        recall: impl FnOnce(&mut Lanes<H>),
    ) -> Option<Duty> {
        let now = queues.now();
        if self.pauses.next_wake(&self.stack) <= now {
            self.pauses.begin_or_end(queues, lanes, &mut self.stack);
        }
        self.watch.poll_due(now).then(|| recall(lanes))?;
        let top = self.stack.top_mut().filter(|top| top.expiry() < now)?;
        top.look_after = Time::NEVER;
        Some(Duty::Inspect(top.lane, top.start))
    }

    /// Tells the schedule what the stack has come to, at the end of a step.
    pub fn account<H: Host>(&mut self, queues: &mut Queues<H>) {
        self.pauses.account(queues, &self.stack);
        let is_held_back = self.stack.holds_back_background(queues.now());
        queues.adjust(self.id, |conditions| {
            conditions.is_last_resort = is_held_back
        });
    }

    pub fn is_resting(&self, now: Time) -> bool {
        self.pauses.is_resting(now)
    }

    /// Until when the next job should not start, if that is later than now.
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
        jobs: &mut Admission<H>,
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
        if run.terms.is_poll() {
            let waited = run.start - run.key.arrival;
            (jobs.queues_mut()).observe_polls(self.id, waited, spent_before);
        }
        if let Some(ended) = self.follows.take() {
            let turn = run.start - ended;
            (jobs.queues_mut().costs_mut()).observe_job(turn.divided_by(job.jobs_ended + 1));
        }
        if !job.terms.is_learned() {
            self.losses.overruns += job.excess;
        }
        self.jobs_ended += job.jobs_ended;
        *run = Run {
            entry: job.entry,
            key: job.key,
            terms: job.terms,
            task: job.task,
            is_batch: false,
            budget: jobs.books().kinds().budget(&job.terms),
            allowed: job.terms.budget,
            start: job.start,
            cpu_before: run.cpu_before + spent_before,
            held: run.held - spent_before,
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

    /// `start` tells the job that was looked at from a later one on the same lane.
    pub fn handle_observation<H: Host>(
        &mut self,
        jobs: &mut Admission<H>,
        tasks: &mut Tasks<H>,
        lanes: &mut Lanes<H>,
        (lane, start): (LaneId, Time),
        seen: Observation,
    ) {
        let (now, id) = (jobs.now(), self.id);
        jobs.queues_mut().note_change(id);
        self.stack.handle_look(now);
        if self.stack.top().map(|top| (top.lane, top.start)) != Some((lane, start)) {
            return;
        }
        self.reclaim_batch(jobs, tasks, lanes);
        // The job that a batch has reached may be within its own budget.
        let Some(run) = self.stack.top_mut().filter(|top| top.expiry() < now) else {
            return;
        };
        let queues = jobs.queues_mut();
        queues.observe_loss(run.held + (now - run.since) - run.allowed);
        let (is_ordinary, has_levels) = (run.class == Class::Normal, self.levels.is_some());
        let demotion = match judge(run, seen, now) {
            Verdict::LookAgain => return,
            Verdict::Blocked => Demotion::Blocked,
            Verdict::Used(used) => {
                let (rest, spare) = (run.allowed - used.or_zero(), queues.spare(id));
                let more = match used > run.allowed {
                    true => extension(run, spare, seen.run_limit.filter(|_| !is_ordinary), used),
                    // Without priority, among jobs that have it, it might hold them up without end.
                    false if is_ordinary && has_levels && rest >= spare => Err(Demotion::OutOfTime),
                    false => Ok(rest),
                };
                self.losses.taken += (run.held - used).or_zero();
                run.held = used.or_zero();
                let Err(demotion) = more.map(|more| run.allowed = run.held + more) else {
                    return reserve_rest(queues, run, Span::ZERO);
                };
                demotion
            }
        };
        let run = self.pop(lanes, lane, now).expect("it is on top");
        // The job below may have had the core all that time, at real-time priority and unwatched.
        if let (Some(below), Demotion::Blocked) = (self.stack.top_mut(), demotion) {
            below.held += run.held;
        }
        self.demote(jobs, lanes, run, demotion);
    }

    /// Takes a job out of the schedule, and lets it go on below all that are in.
    fn demote<H: Host>(
        &mut self,
        jobs: &mut Admission<H>,
        lanes: &mut Lanes<H>,
        mut run: Run,
        demotion: Demotion,
    ) {
        self.losses.overruns += (run.held - run.allowed).or_zero();
        run.demotion = Some(demotion);
        self.count_demoted(jobs, &run, 1);
        jobs.queues_mut().finish(self.id, run.entry, &run.terms);
        let cost = jobs.queues().costs().overrun();
        let is_blocked = demotion == Demotion::Blocked;
        let is_past =
            |budget: &Span| demotion == Demotion::Overran || run.held > *budget + TOLERANCE;
        let (books, broken) = (jobs.books_mut(), run.budget.filter(is_past));
        if let Some(budget) = broken {
            books.overran(run.key.id, &run.terms, budget, is_blocked);
        }
        let is_at_fault = broken.is_some() && !run.terms.is_learned();
        // A demoted job may not end for long, so its kind learns now from what it has used, unless it
        // may be a lone outlier. The next must not be taken for stuck as early.
        let is_no_outlier = run.budget.is_none() || books.kinds().outgrown(&run.terms) > 1;
        if is_at_fault || (is_no_outlier && !is_blocked) {
            let time = if is_at_fault { cost } else { run.held };
            books.kinds_mut().observe(&run.terms, 1, time, time);
        }
        let class = match self.levels {
            None if is_at_fault => Class::Nicer(PUNISHED),
            None if !is_blocked => Class::Nicer(PREEMPTED),
            _ => Class::Normal,
        };
        lanes.set_class(run.lane, class);
        run.has_overrun = broken.is_some();
        *lanes.demoted(run.lane) = Some(run);
    }

    /// Takes the lane's job out of the schedule, while it waits for another. Returns false if the lane
    /// has no job.
    pub fn suspend<H: Host>(
        &mut self,
        jobs: &mut Admission<H>,
        lanes: &mut Lanes<H>,
        lane: LaneId,
    ) -> bool {
        let Some(mut run) = self.pop(lanes, lane, jobs.now()) else {
            return false;
        };
        self.follows = None;
        jobs.queues_mut().finish(self.id, run.entry, &run.terms);
        run.demotion = Some(Demotion::Joining);
        self.count_demoted(jobs, &run, 1);
        *lanes.demoted(lane) = Some(run);
        true
    }

    /// Puts the lane's suspended job back in the schedule, if there is room. Returns whether there was.
    pub fn resume<H: Host>(
        &mut self,
        jobs: &mut Admission<H>,
        lanes: &mut Lanes<H>,
        lane: LaneId,
    ) -> bool {
        let mut run = lanes.demoted(lane).expect("it is suspended");
        let now = jobs.now();
        let time_left = run.allowed - run.held;
        // A learned budget may be too short, and the watchdog extends it as it would any other.
        let has_time =
            time_left > Span::ZERO || (run.terms.is_learned() && run.held < run.window());
        if !has_time || self.next_class().is_none() {
            return false;
        }
        let queues = jobs.queues_mut();
        let Some(entry) = queues.readmit(self.id, run.key, run.terms, time_left.or_zero()) else {
            return false;
        };
        self.count_demoted(jobs, &run, -1);
        *lanes.demoted(lane) = None;
        run.entry = entry;
        run.terms.background = None;
        run.demotion = None;
        run.since = now;
        run.look_after = now;
        self.follows = None;
        self.pauses.end(lanes, &mut self.stack, now);
        self.stack.insert(run);
        if self.is_real_time() {
            for run in self.stack.runs() {
                lanes.set_class(run.lane, run.class);
            }
        }
        true
    }

    /// The highest class that a lane can have.
    pub fn highest_class(&self) -> Class {
        self.levels
            .map_or(Class::Normal, |levels| Class::RealTime(levels - 1))
    }

    fn count_demoted<H: Host>(&mut self, jobs: &mut Admission<H>, run: &Run, change: i32) {
        self.demoted = self.demoted.strict_add_signed(change as isize);
        if matches!(run.demotion, Some(Demotion::Overran | Demotion::OutOfTime)) {
            self.computing = self.computing.strict_add_signed(change as isize);
            if run.terms.is_learned() {
                jobs.books_mut()
                    .kinds_mut()
                    .count_outgrown(&run.terms, change);
            }
        }
        jobs.queues_mut().set_demoted_jobs(self.id, self.computing);
    }

    /// Hears that this lane has had the core for `length`, which is reserved for the running job.
    pub fn handle_visit<H: Host>(&mut self, queues: &mut Queues<H>, lane: LaneId, length: Span) {
        if let Some(top) = self.stack.top_mut().filter(|top| top.lane != lane) {
            top.is_disturbed = true;
            queues.reserve_more(self.id, top.entry, length);
        }
    }

    /// Takes the lane's job, which began at `start`, from the stack or from among the demoted.
    pub fn end<H: Host>(
        &mut self,
        jobs: &mut Admission<H>,
        lanes: &mut Lanes<H>,
        lane: LaneId,
        start: Time,
    ) -> Run {
        let (follows, queues) = (self.follows.take(), jobs.queues_mut());
        let run = (self.pop(lanes, lane, queues.now()))
            .unwrap_or_else(|| lanes.demoted(lane).take().expect("it was working"));
        self.jobs_ended += 1;
        if run.terms.is_poll() {
            queues.observe_polls(self.id, run.start - run.key.arrival, run.held);
        }
        if run.demotion.is_some() {
            self.count_demoted(jobs, &run, -1);
        } else {
            follows.inspect(|end| queues.costs_mut().observe_job(start - *end));
            queues.finish(self.id, run.entry, &run.terms);
        }
        jobs.books_mut().leave(&run.terms);
        run
    }

    pub fn losses_mut(&mut self) -> &mut Losses {
        &mut self.losses
    }

    /// Puts a job that starts on the stack. `follows` is when its lane's last job ended.
    pub fn begin<H: Host>(
        &mut self,
        queues: &mut Queues<H>,
        lanes: &mut Lanes<H>,
        run: Run,
        follows: Option<Time>,
    ) {
        self.make_way(queues, lanes, run.class, (run.key.deadline, run.allowed));
        lanes.set_class(run.lane, run.class);
        if self.stack.is_empty() && follows.is_none() {
            self.watch.handle_first_job(run.allowed);
        }
        self.has_outlasted_run_limit |= run.class == Class::Normal && self.is_real_time();
        self.follows = follows;
        self.stack.push(run);
    }

    fn pop<H: Host>(&mut self, lanes: &mut Lanes<H>, lane: LaneId, now: Time) -> Option<Run> {
        let run = self.stack.pop(lane, now)?;
        self.pauses.end(lanes, &mut self.stack, now);
        Some(run)
    }

    /// Readies the stack for a job in `class` with this deadline and work. Without priorities, the
    /// others are made nicer. That costs each its thread, so it is done only if an equal share of
    /// the core would be too little.
    pub fn make_way<H: Host>(
        &mut self,
        queues: &Queues<H>,
        lanes: &mut Lanes<H>,
        class: Class,
        (deadline, work): (Time, Span),
    ) {
        self.pauses.end(lanes, &mut self.stack, queues.now());
        let (runs, now) = (self.stack.runs(), queues.now());
        if class != Class::Normal || runs.is_empty() {
            return;
        }
        let shared = (work + queues.margin().least()).times(1 + runs.len() as u64);
        if self.levels.is_some() || now + shared > deadline {
            for (depth, run) in runs.iter().rev().enumerate() {
                let nicer = if depth == 0 { PREEMPTED } else { BURIED };
                lanes.set_class(run.lane, Class::Nicer(nicer));
            }
        }
    }

    /// `is_called` tells whether a lane is, and `wake` is when the timer owner will wake for work.
    pub fn set_watch<H: Host>(&mut self, queues: &Queues<H>, is_called: bool, wake: Time) {
        let (now, has_lost) = (queues.now(), self.losses.overruns > SHORTEST_GRACE);
        let grace = || grace(queues.demand(self.id), has_lost, now);
        match self.stack.top() {
            Some(top) if !is_called || self.watch.at() > top.expiry() => {
                self.watch.cover(top, grace())
            }
            None if !is_called => self.watch.cover_next_bundle(wake, now),
            _ => {}
        }
        if is_called
            && let Some(job) = (queues.processor(self.id).due()).or(queues.background().head())
        {
            self.watch.cover_call(job.work, grace(), now);
        }
    }
}
