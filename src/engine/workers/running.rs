//! One processor's jobs from their start to their end: timing, pausing and demoting them.

use super::finish::{Finished, record};
use super::lanes::{Class, Demotion, LaneId, Lanes, Run};
use super::pace::Pacing;
use super::pauses::Pauses;
use super::stack::{Losses, Stack};
use super::supervisor::Duty;
use super::watchdog::{
    Observation, Verdict, Watch, extension, grace, judge, reserve_rest, take_back_batch,
};
use crate::engine::host::Host;
use crate::engine::jobs::{Admission, Queues, Sample, Situation};
use crate::engine::tuning::{SHORTEST_GRACE, TOLERANCE};
use crate::report::MissCause;
use crate::schedule::{JobId, JobKey, ProcessorId, Span, Time};

/// In best-effort mode, how much nicer a lane gets that must make way, and those below it. At nice
/// 19 it would yield a little more, but then starve beside any other thread once it is resumed.
const PREEMPTED: Class = Class::Nicer(10);
const BURIED: Class = Class::Nicer(15);
const PUNISHED: Class = Class::Nicer(19);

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
    /// Demoted jobs that were found computing.
    burning: usize,
}

impl Running {
    pub fn new(id: ProcessorId) -> Self {
        Self {
            id,
            levels: None,
            stack: Stack::new(),
            watch: Watch::new(),
            pauses: Pauses::new(id),
            losses: Losses::default(),
            follows: None,
            burning: 0,
        }
    }

    pub fn set_mode(&mut self, levels: Option<u8>, pacing: Option<Pacing>) {
        self.levels = levels;
        self.pauses.set_pacing(pacing);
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

    pub fn situation(&self, is_crowded: bool) -> Situation {
        Situation {
            top: self.stack.top().map(|top| (top.entry, top.key.deadline)),
            has_overruns: self.losses.overruns > TOLERANCE,
            has_demoted: self.burning > 0,
            is_crowded,
        }
    }

    /// When a lane will next take a turn, going by the running job's budget.
    pub fn next_turn(&self) -> Time {
        self.stack.next_turn()
    }

    /// When `handle_timeout` is next needed.
    pub fn next_wake(&self) -> Time {
        self.watch.at().min(self.pauses.next_wake(&self.stack))
    }

    /// Returns whether the watchdog's time has come, and if so a lane to inspect.
    pub fn handle_timeout<H: Host>(
        &mut self,
        queues: &mut Queues<H>,
        lanes: &mut Lanes<H>,
    ) -> (bool, Option<Duty>) {
        self.pauses.handle_timeout(queues, lanes, &mut self.stack);
        let now = queues.now();
        if self.watch.at() > now {
            return (false, None);
        }
        self.watch.clear();
        let overdue = self.stack.top_mut().filter(|top| top.expiry() < now);
        let inspection = overdue.map(|top| {
            top.look_after = Time::NEVER;
            Duty::Inspect(top.lane, top.start)
        });
        (true, inspection)
    }

    /// Tells the schedule what the stack has come to, at the end of a step.
    pub fn account<H: Host>(&mut self, queues: &mut Queues<H>) {
        self.pauses.account(queues, &self.stack);
        let is_held_back = self.stack.holds_back_background(queues.now());
        queues.schedule_mut().set_last_resort(self.id, is_held_back);
    }

    /// Until when the next job should not start, if that is later than now.
    pub fn paused_until<H: Host>(&mut self, queues: &mut Queues<H>) -> Time {
        self.pauses.between_jobs(queues, &self.stack)
    }

    /// `start` tells the job that was looked at from a later one on the same lane. Returns whether it
    /// was demoted.
    pub fn handle_observation<H: Host>(
        &mut self,
        jobs: &mut Admission<H>,
        lanes: &mut Lanes<H>,
        (lane, start): (LaneId, Time),
        seen: Observation,
    ) -> bool {
        let (queues, id) = (jobs.queues_mut(), self.id);
        let now = queues.now();
        queues.note_change(id);
        self.stack.handle_look(now);
        let Some(run) = (self.stack.top_mut()).filter(|top| (top.lane, top.start) == (lane, start))
        else {
            return false;
        };
        queues.observe_loss(run.held + (now - run.since) - run.allowed);
        let demotion = match judge(run, seen, now) {
            Verdict::LookAgain => return false,
            Verdict::Blocked => Demotion::Blocked,
            Verdict::Used(used) => {
                let limit = seen.run_limit.filter(|_| run.class != Class::Normal);
                let more = match used > run.allowed {
                    true => extension(run, used, queues.spare(id), limit, now),
                    false => Ok(run.allowed - used.or_zero()),
                };
                self.losses.taken += (run.held - used).or_zero();
                run.held = used.or_zero();
                match more {
                    Err(demotion) => demotion,
                    Ok(more) => {
                        run.allowed = run.held + more;
                        reserve_rest(queues, id, run, Span::ZERO);
                        return false;
                    }
                }
            }
        };
        let run = self.pop(lanes, lane, now).expect("it is on top");
        self.demote(jobs, lanes, run, demotion);
        true
    }

    /// Takes a job out of the schedule, and lets it go on below all that are in.
    fn demote<H: Host>(
        &mut self,
        jobs: &mut Admission<H>,
        lanes: &mut Lanes<H>,
        mut run: Run,
        demotion: Demotion,
    ) {
        self.losses.overruns += run.held - run.allowed;
        self.burning += usize::from(demotion != Demotion::Blocked);
        (jobs.queues_mut().schedule_mut()).set_demoted_jobs(self.id, self.burning);
        if run.is_batch {
            jobs.books_mut().enter(&run.terms);
            take_back_batch(jobs, lanes, self.id, &mut run);
        } else {
            jobs.queues_mut().finish(self.id, run.entry, &run.terms);
        }
        let (cost, is_blocked) = (
            jobs.queues().costs().overrun(),
            demotion == Demotion::Blocked,
        );
        let is_past =
            |budget: &Span| demotion == Demotion::Overran || run.held > *budget + TOLERANCE;
        let (books, broken) = (jobs.books_mut(), run.budget.filter(is_past));
        if let Some(budget) = broken {
            books.overran(run.key.id, &run.terms, budget, is_blocked);
        }
        let is_at_fault = broken.is_some() && !run.terms.is_learned;
        if is_at_fault {
            books.kinds_mut().observe(&run.terms, Sample::one(cost));
        } else if run.budget.is_none() && !is_blocked {
            // It may never end, and the next of its kind must not be taken for stuck as early.
            books.kinds_mut().observe(&run.terms, Sample::one(run.held));
        }
        let class = match self.levels {
            None if is_at_fault => PUNISHED,
            None if !is_blocked => PREEMPTED,
            _ => Class::Normal,
        };
        lanes.set_class(run.lane, class);
        (run.demotion, run.has_overrun) = (Some(demotion), broken.is_some());
        *lanes.demoted(run.lane) = Some(run);
    }

    /// Hears that this lane has had the core.
    pub fn handle_visit(&mut self, lane: LaneId) {
        if let Some(top) = self.stack.top_mut().filter(|top| top.lane != lane) {
            top.is_disturbed = true;
        }
    }

    /// Records what its lanes have done with their batches so far.
    pub fn collect<H: Host>(&self, jobs: &mut Admission<H>, lanes: &Lanes<H>) {
        for run in self.stack.runs().iter().filter(|run| run.is_batch) {
            lanes.with_batch(run.lane, |batch| {
                let batch = batch.as_mut().expect("the lane runs a batch");
                jobs.books_mut().collect(batch, &run.terms, self.id);
            });
        }
    }

    /// Cancels a waiting member of a running batch: this one of this batch, or any for `None`.
    pub fn cancel_member<H: Host>(
        &self,
        jobs: &mut Admission<H>,
        lanes: &Lanes<H>,
        which: Option<(JobKey, JobId)>,
    ) -> Option<H::Work> {
        let (now, id) = (jobs.now(), which.map(|it| it.1));
        let holds_it = |run: &&Run| run.is_batch && which.is_none_or(|it| it.0 == run.key);
        self.stack.runs().iter().filter(holds_it).find_map(|run| {
            lanes.with_batch(run.lane, |batch| {
                (jobs.books_mut()).cancel_member(batch.as_mut()?, id, &run.terms, now)
            })
        })
    }

    /// Takes the lane's job from the stack, or from among the demoted, and records it. Returns it,
    /// and why it was late. `is_disturbed` tells whether a thread is being started on this core.
    pub fn end<H: Host>(
        &mut self,
        jobs: &mut Admission<H>,
        lanes: &mut Lanes<H>,
        lane: LaneId,
        job: &Finished,
        is_disturbed: bool,
    ) -> (Run, Option<MissCause>) {
        let (follows, queues) = (self.follows.take(), jobs.queues_mut());
        let mut run = (self.pop(lanes, lane, queues.now()))
            .unwrap_or_else(|| lanes.demoted(lane).take().expect("it was working"));
        if run.is_batch {
            take_back_batch(jobs, lanes, self.id, &mut run);
        } else {
            if let Some(demotion) = run.demotion {
                self.burning -= usize::from(demotion != Demotion::Blocked);
                (queues.schedule_mut()).set_demoted_jobs(self.id, self.burning);
            } else {
                follows.inspect(|end| queues.costs_mut().observe_job(job.start - *end));
                queues.finish(self.id, run.entry, &run.terms);
            }
            jobs.books_mut().leave(&run.terms);
        }
        run.is_disturbed |= is_disturbed;
        let missed = record(jobs, self.id, &run, job, &mut self.losses);
        (run, missed)
    }

    pub fn observe_wakeup(&mut self, late: Span) {
        self.losses.woke_late += late;
    }

    /// Hears that the queue is empty.
    pub fn forget_losses(&mut self) {
        self.losses = Losses::default();
    }

    /// Puts a job that starts on the stack. `follows` is when its lane's last job ended, and
    /// `took` what its wake-up has cost a job that it preempts.
    pub fn begin<H: Host>(
        &mut self,
        queues: &mut Queues<H>,
        lanes: &mut Lanes<H>,
        run: Run,
        follows: Option<Time>,
        took: Span,
    ) {
        self.make_way(queues, lanes, run.class, (run.key.deadline, run.allowed));
        lanes.set_class(run.lane, run.class);
        if self.stack.is_empty() && follows.is_none() {
            self.watch.handle_first_job(run.allowed);
        } else if took > Span::ZERO {
            self.delay_top(queues, took);
        }
        self.follows = follows;
        self.stack.push(run);
    }

    fn pop<H: Host>(&mut self, lanes: &mut Lanes<H>, lane: LaneId, now: Time) -> Option<Run> {
        let run = self.stack.pop(lane, now)?;
        self.pauses.end(lanes, &mut self.stack, now);
        Some(run)
    }

    /// Reserves for the running job what the executor takes from it.
    pub fn delay_top<H: Host>(&self, queues: &mut Queues<H>, by: Span) {
        if let Some(top) = self.stack.top() {
            (queues.schedule_mut()).edit(self.id, top.entry, |job| job.work += by);
        }
    }

    /// Readies the stack for a job in `class` with this deadline and work. Without priorities, the
    /// others are made nicer. That costs each its thread, so it is done only if an equal share of the
    /// core would be too little.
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
                lanes.set_class(run.lane, if depth == 0 { PREEMPTED } else { BURIED });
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
