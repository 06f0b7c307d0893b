//! One processor's jobs from their start to their end: timing, pausing and demoting them.

use super::context::Context;
use super::lanes::{Class, Excess, LaneId, Run};
use super::pauses::Pauses;
use super::stack::{Losses, Stack};
use super::supervisor::Duty;
use super::watchdog::{Observation, Verdict, Watch, demote, grace, judge, reserve_rest};
use crate::engine::costs::SHORTEST_GRACE;
use crate::engine::host::Host;
use crate::schedule::{JobId, JobKey, ProcessorId, Span, StreamId, Time};

/// In best-effort mode, how much nicer a preempted lane gets, and those below it. At nice 19 it
/// would yield a little more, but then starve beside any other thread once it is resumed.
const PREEMPTED: Class = Class::Nicer(10);
const BURIED: Class = Class::Nicer(15);
/// How long a job that was set aside keeps the next one waiting, if it does not end.
const ASIDE_ALONE: Span = Span::from_millis(100);

pub(in crate::engine) struct Running {
    id: ProcessorId,
    stack: Stack,
    watch: Watch,
    pauses: Pauses,
    losses: Losses,
    /// When the job before the top one ended, if the one followed straight on the other.
    follows: Option<Time>,
    /// Demoted jobs that were found computing.
    burning: usize,
    /// From when another job may be set aside.
    aside_from: Time,
}

impl Running {
    pub fn new(id: ProcessorId) -> Self {
        Self {
            id,
            stack: Stack::new(),
            watch: Watch::new(),
            pauses: Pauses::new(id),
            losses: Losses::default(),
            follows: None,
            burning: 0,
            aside_from: Time::ZERO,
        }
    }

    #[inline]
    pub(super) fn stack(&self) -> &Stack {
        &self.stack
    }

    #[inline]
    pub fn is_busy(&self) -> bool {
        !self.stack.is_empty()
    }

    /// When a lane will next take a turn, going by the running job's budget.
    #[inline]
    pub fn next_turn(&self) -> Time {
        self.stack.next_turn()
    }

    /// When `handle_timeout` is next needed.
    #[inline]
    pub fn next_wake<H: Host>(&self, cx: &Context<H>) -> Time {
        self.watch.at().min(self.pauses.next_wake(cx, &self.stack))
    }

    /// Returns whether the watchdog's time has come, and if so a lane to inspect.
    pub fn handle_timeout<H: Host>(&mut self, cx: &mut Context<H>) -> Option<Option<Duty>> {
        let now = cx.now();
        self.pauses.handle_timeout(cx, &mut self.stack);
        (self.watch.at() <= now).then(|| {
            self.watch.clear();
            let top = self.stack.top_mut().filter(|top| top.expiry() < now)?;
            top.look_after = Time::NEVER;
            Some(Duty::Inspect(top.lane, top.start))
        })
    }

    /// Brings the processor's use of its share up to date, at the end of a step.
    #[inline]
    pub fn account<H: Host>(&mut self, cx: &mut Context<H>) {
        self.pauses.account(cx, &self.stack);
    }

    /// Until when the next job should not start, if that is later than now.
    #[inline]
    pub fn paused_until<H: Host>(&mut self, cx: &mut Context<H>) -> Time {
        self.pauses.between_jobs(cx, &self.stack)
    }

    /// Gives a job that pauses its priority back, so that another can be put above it.
    pub fn end_pause<H: Host>(&mut self, cx: &mut Context<H>) {
        self.pauses.end(cx, &mut self.stack);
    }

    /// `start` tells the job that was looked at from a later one on the same lane. Returns whether it
    /// was demoted.
    pub fn handle_observation<H: Host>(
        &mut self,
        cx: &mut Context<H>,
        (lane, start): (LaneId, Time),
        seen: Observation,
    ) -> bool {
        let now = cx.now();
        cx.schedule_mut().note_change(self.id);
        self.stack.handle_look(now);
        let is_it = |top: &&mut Run| (top.lane, top.start) == (lane, start);
        let Some(run) = self.stack.top_mut().filter(is_it) else {
            return false;
        };
        match judge(run, seen, now) {
            Verdict::LookAgain => {}
            Verdict::Refund(used) => {
                self.losses.taken += run.held - used;
                run.held = used;
                reserve_rest(cx, self.id, run, Span::ZERO);
            }
            Verdict::Demote(excess) => {
                let run = self.pop(cx, lane).expect("it is on top");
                self.losses.overruns += run.held - run.allowed;
                self.burning += usize::from(excess == Excess::Computed);
                cx.schedule_mut().set_demoted_jobs(self.id, self.burning);
                demote(cx, self.id, run, excess);
                return true;
            }
        }
        false
    }

    /// Hears that this lane has had the core.
    #[inline]
    pub fn handle_visit(&mut self, lane: LaneId) {
        if let Some(top) = self.stack.top_mut().filter(|top| top.lane != lane) {
            top.is_disturbed = true;
        }
    }

    pub fn may_set_aside(&self, now: Time) -> bool {
        self.stack.is_empty() && self.aside_from <= now
    }

    pub fn set_aside<H: Host>(&mut self, cx: &mut Context<H>, lane: LaneId) {
        let run = self.pop(cx, lane).expect("it has just started");
        (self.follows, self.aside_from) = (None, cx.now() + ASIDE_ALONE);
        demote(cx, self.id, run, Excess::SetAside);
    }

    /// The lane's job, demoted or not: its id, stream and start.
    pub fn job_of<H: Host>(
        &self,
        cx: &Context<H>,
        lane: LaneId,
    ) -> Option<(JobId, StreamId, Time)> {
        let on_stack = self.stack.runs().iter().find(|run| run.lane == lane);
        let run = on_stack.or(cx.lanes.demoted_run(lane))?;
        let member = (cx.lanes).with_batch(lane, |batch| Some(batch.as_ref()?.current().key));
        Some((member.unwrap_or(run.key).id, run.terms.stream(), run.start))
    }

    /// Records what its lanes have done with their batches so far.
    pub fn collect<H: Host>(&mut self, cx: &mut Context<H>) {
        let most = cx.jobs.queues().costs().overrun();
        for run in self.stack.runs().iter().filter(|run| run.is_batch) {
            cx.lanes.with_batch(run.lane, |batch| {
                let batch = batch.as_mut().expect("the lane runs a batch");
                (cx.jobs.books_mut()).collect(batch, &run.terms, self.id, most);
            });
        }
    }

    /// Cancels a waiting member of a running batch: this one of this entry, or any for `None`.
    pub fn cancel_member<H: Host>(
        &mut self,
        cx: &mut Context<H>,
        which: Option<(JobKey, JobId)>,
    ) -> Option<H::Work> {
        let now = cx.now();
        let holds_it = |run: &&Run| run.is_batch && which.is_none_or(|it| it.0 == run.entry);
        self.stack.runs().iter().filter(holds_it).find_map(|run| {
            cx.lanes.with_batch(run.lane, |batch| {
                let (books, id) = (cx.jobs.books_mut(), which.map(|it| it.1));
                books.cancel_member(batch.as_mut()?, id, &run.terms, now)
            })
        })
    }

    /// Takes the lane's job from the stack, or from among the demoted.
    #[inline]
    pub(super) fn end<H: Host>(&mut self, cx: &mut Context<H>, lane: LaneId, start: Time) -> Run {
        let follows = self.follows.take();
        if let Some(run) = self.pop(cx, lane) {
            if let Some(end) = follows.filter(|_| !run.is_batch) {
                cx.jobs.queues_mut().costs_mut().observe_job(start - end);
            }
            return run;
        }
        let run = cx.lanes.demoted(lane).take().expect("it was working");
        self.burning -= usize::from(run.excess == Some(Excess::Computed));
        if run.excess == Some(Excess::SetAside) {
            self.aside_from = Time::ZERO;
        }
        cx.schedule_mut().set_demoted_jobs(self.id, self.burning);
        run
    }

    #[inline]
    pub(super) fn losses(&mut self) -> &mut Losses {
        &mut self.losses
    }

    /// Puts a job that starts on the stack. `follows` is when its lane's last job ended, and
    /// `took` what its wake-up has cost a job that it preempts.
    #[inline]
    pub(super) fn begin<H: Host>(
        &mut self,
        cx: &mut Context<H>,
        run: Run,
        follows: Option<Time>,
        took: Span,
    ) {
        self.pauses.end(cx, &mut self.stack);
        if run.class == Class::Normal {
            self.lower_stack(cx);
        }
        cx.lanes.set_class(run.lane, run.class);
        if self.stack.is_empty() && follows.is_none() {
            self.watch.handle_first_job(run.allowed);
        } else if took > Span::ZERO {
            self.delay_top(cx, took);
        }
        self.follows = follows;
        cx.supervisor.count_suspect(&run, true);
        let is_learned = cx.jobs.books().sites().is_learned(run.terms.site);
        let may_surprise = is_learned && run.terms.padding == Span::ZERO;
        self.stack.push(run);
        // Jobs that arrive while it runs must not count on its budget.
        if may_surprise {
            self.delay_top(cx, cx.jobs.queues().costs().overrun());
        }
    }

    #[inline]
    fn pop<H: Host>(&mut self, cx: &mut Context<H>, lane: LaneId) -> Option<Run> {
        let run = self.stack.pop(lane, cx.now())?;
        cx.supervisor.count_suspect(&run, false);
        self.pauses.end(cx, &mut self.stack);
        Some(run)
    }

    /// Reserves for the running job what the executor takes from it.
    pub fn delay_top<H: Host>(&self, cx: &mut Context<H>, by: Span) {
        if let Some(top) = self
            .stack
            .top()
            .filter(|top| top.terms.unpromised.is_none())
        {
            cx.schedule_mut()
                .edit(self.id, top.entry, |job| job.work += by);
        }
    }

    /// Makes way for a more urgent lane where priorities cannot: by making the others nicer.
    pub fn lower_stack<H: Host>(&mut self, cx: &mut Context<H>) {
        for (depth, run) in self.stack.runs().iter().rev().enumerate() {
            let class = if depth == 0 { PREEMPTED } else { BURIED };
            cx.lanes.set_class(run.lane, class);
        }
    }

    /// `is_called` tells whether a lane is, and `wake` is when the timer owner will wake for work.
    #[inline]
    pub fn set_watch<H: Host>(&mut self, cx: &Context<H>, is_called: bool, wake: Time) {
        let grace = || grace(cx, self.id, self.losses.overruns > SHORTEST_GRACE);
        match self.stack.top() {
            Some(top) if !is_called || self.watch.at() > top.expiry() => {
                self.watch.cover(top, grace());
            }
            None if !is_called => self.watch.cover_next_bundle(wake, cx.now()),
            _ => {}
        }
        if is_called && let Some(job) = cx.schedule().processor(self.id).due() {
            self.watch.cover_call(job.work, grace(), cx.now());
        }
    }
}
