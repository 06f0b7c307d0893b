//! One processor's lanes and timers, kept in line with its queue.

use super::context::Context;
use super::lanes::{Class, Effect, Excess, LaneId, Run, Wait};
use super::linger::{LONG_GAP, Linger};
use super::pace::Bucket;
use super::pool::{Came, Pool};
use super::release_timer::Activity;
use super::stack::{Losses, Stack};
use super::supervisor::Duty;
use super::timer::Timer;
use super::watchdog::{Observation, Verdict, Watch, demote, grace, judge};
use crate::engine::config::{Off, Standby};
use crate::engine::costs::ALLOWANCE;
use crate::engine::host::Host;
use crate::engine::jobs::Slot;
use crate::schedule::{JobId, JobKey, Policy, ProcessorId, Span, StreamId, Time};

/// The longest that a job with time to spare waits for a parked lane on a processor that is on.
const LONGEST_DWELL: Span = Span::from_millis(1);
/// Waiting this long for a job to end is about as quick as starting a thread to preempt it.
const BRIEF: Span = Span::from_micros(300);
/// The bounds of a pause within a job.
const SHORTEST_PAUSE: Span = Span::from_micros(200);
const LONGEST_PAUSE: Span = Span::from_millis(3);
/// In best-effort mode, how much nicer a preempted lane gets, and those below it. At nice 19 it
/// would yield a little more, but then starve beside any other thread once it is resumed.
const PREEMPTED: Class = Class::Nicer(10);
const BURIED: Class = Class::Nicer(15);

pub(in crate::engine) struct Worker {
    id: ProcessorId,
    pool: Pool,
    stack: Stack,
    timer: Timer,
    watch: Watch,
    losses: Losses,
    linger: Linger,
    bucket: Bucket,
    /// Until when the first job is left waiting, though the processor is on.
    held_until: Time,
    /// Whether the jobs now queued were flushed, and so must not dwell.
    hurried: bool,
    /// When to wake for a flood, and for how long jobs wait in it.
    flood: Option<(Time, Span)>,
    /// Until when the running job pauses, by going on at ordinary priority.
    eased_until: Option<Time>,
    /// Such a pause is not tried again before this.
    ease_after: Time,
    /// When the job before this lane's present one ended, if the one followed straight on the other.
    follows: Option<Time>,
    /// Demoted jobs that were found computing.
    burning: usize,
    /// What a wake-up costs it while it is off, has work and has no thread.
    threadless_cost: Option<Span>,
    has_worked: bool,
}

impl Worker {
    pub fn new(id: ProcessorId) -> Self {
        Self {
            id,
            pool: Pool::new(id),
            stack: Stack::new(),
            timer: Timer::new(),
            watch: Watch::new(),
            losses: Losses::default(),
            linger: Linger::default(),
            bucket: Bucket::default(),
            held_until: Time::NEVER,
            hurried: false,
            flood: None,
            eased_until: None,
            ease_after: Time::ZERO,
            follows: None,
            burning: 0,
            threadless_cost: None,
            has_worked: false,
        }
    }

    /// Brings the lanes and timers in line with the queue.
    #[inline]
    pub fn direct<H: Host>(&mut self, cx: &mut Context<H>) {
        self.keep_flood_time(cx);
        let processor = cx.schedule().processor(self.id);
        match processor.due() {
            Some(job) if job.data.is_waiting() => {
                if !self.lets_wait(cx, job.data.terms.unpromised.is_none()) {
                    self.summon(cx);
                }
            }
            // It is on top of the stack: just started, or resumed now that the job above is gone.
            Some(job) => {
                debug_assert_eq!(self.stack.top().map(|top| top.entry), Some(job.key));
                if processor.running() != Some(job.key) {
                    cx.schedule_mut().run_head(self.id);
                }
            }
            None => self.stand_down(cx),
        }
        if self.needs_spare(cx) {
            self.start_lane(cx);
            self.delay_top(cx, cx.jobs.queues().costs().start());
        }
        self.account(cx);
        self.set_wake_cost(cx);
        self.set_timers(cx);
    }

    /// The supervisor's look at a processor whose time has come. Returns a lane to inspect.
    pub fn handle_timeout<H: Host>(&mut self, cx: &mut Context<H>) -> Option<Duty> {
        let now = cx.now();
        cx.schedule_mut().note_change(self.id);
        self.pool.handle_timeout(&mut cx.lanes, now);
        if self.eased_until.is_some_and(|until| until <= now) {
            self.end_ease(cx);
        } else if self.ease_at(cx) <= now {
            self.ease(cx);
        }
        if self.watch.at() > now {
            return None;
        }
        self.watch.clear();
        self.pool.call_again(&mut cx.lanes);
        let top = self.stack.top_mut().filter(|top| top.expiry() < now)?;
        top.look_after = Time::NEVER;
        Some(Duty::Inspect(top.lane, top.start))
    }

    /// `start` tells the job that was looked at from a later one on the same lane.
    pub fn handle_observation<H: Host>(
        &mut self,
        cx: &mut Context<H>,
        (lane, start): (LaneId, Time),
        seen: Observation,
    ) {
        let now = cx.now();
        cx.schedule_mut().note_change(self.id);
        self.stack.handle_look(now);
        let is_it = |top: &&mut Run| (top.lane, top.start) == (lane, start);
        let Some(run) = self.stack.top_mut().filter(is_it) else {
            return;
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
                self.pool.count_demoted(true);
                self.burning += usize::from(excess == Excess::Computed);
                cx.schedule_mut().set_demoted_jobs(self.id, self.burning);
                demote(cx, self.id, run, excess);
            }
        }
    }

    pub fn handle_enrolment<H: Host>(
        &mut self,
        cx: &mut Context<H>,
        lane: LaneId,
        (thread, slot): (H::Thread, Slot<H>),
        has_timer: bool,
        has_hook: bool,
    ) {
        let levels = cx.config.levels;
        let hook_from = (has_hook && levels.is_some()).then(|| cx.now());
        self.pool.handle_enrolment(lane, has_timer, hook_from);
        cx.supervisor.handle_start_over();
        cx.lanes.enrol(lane, thread, slot);
        let class = self.stack.next_class(levels);
        cx.lanes.set_class(lane, class.unwrap_or(Class::Normal));
        cx.schedule_mut().note_change(self.id);
    }

    pub fn handle_failed_start<H: Host>(&mut self, cx: &mut Context<H>, lane: LaneId) {
        self.pool.handle_failed_start(lane, cx.now());
        cx.supervisor.handle_start_over();
        cx.lanes.remove(lane);
        cx.schedule_mut().note_change(self.id);
    }

    pub fn handle_join<H: Host>(&mut self, cx: &mut Context<H>, begins: bool) {
        self.pool.count_joining(begins);
        cx.schedule_mut().note_change(self.id);
    }

    /// Starts all waiting work now.
    pub fn handle_flush<H: Host>(&mut self, cx: &mut Context<H>) {
        self.hurried = true;
        cx.schedule_mut().handle_flush(self.id);
        cx.schedule_mut().note_change(self.id);
    }

    /// Lets no job wait for longer than `wait`, until the flood has passed.
    pub fn handle_flood<H: Host>(&mut self, cx: &mut Context<H>, wait: Span) {
        let at = cx.now() + wait;
        let is_off = !cx.schedule().processor(self.id).is_on();
        let pending = self.flood.filter(|_| is_off).map_or(at, |it| it.0.min(at));
        if self.flood.replace((pending, wait)).is_none() {
            cx.schedule_mut().note_change(self.id);
        }
    }

    pub fn handle_core<H: Host>(&mut self, cx: &mut Context<H>, is_lost: bool) {
        if cx.schedule().processor(self.id).is_closed() != is_lost {
            cx.jobs.queues_mut().set_closed(self.id, is_lost);
            self.handle_flush(cx);
        }
    }

    /// Whether its waiting jobs must be cancelled, for want of a thread.
    pub fn is_hopeless(&self) -> bool {
        self.pool.is_hopeless()
    }

    /// Whether so many of its jobs are stuck that only trusted ones may start.
    #[inline]
    pub fn is_crowded(&self) -> bool {
        self.pool.is_crowded()
    }

    pub fn is_flooded(&self) -> bool {
        self.flood.is_some()
    }

    /// When a lane of its own will next take a turn, going by the running job's budget.
    #[inline]
    pub fn next_turn(&self) -> Time {
        self.stack.top().map_or(Time::NEVER, Run::expiry)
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

    /// Opens a lane's turn.
    #[inline]
    pub(super) fn begin_turn<H: Host>(
        &mut self,
        cx: &mut Context<H>,
        lane: LaneId,
    ) -> (Came, Time) {
        let had_owner = self.pool.has_timer_owner();
        let came = self.pool.handle_turn(lane);
        let rung_for = self.timer.wanted();
        if had_owner && !self.pool.has_timer_owner() {
            self.timer.handle_awake(cx.now());
        }
        cx.schedule_mut().set_parked(self.id, false);
        cx.schedule_mut().note_change(self.id);
        self.keep_flood_time(cx);
        (came, rung_for)
    }

    /// Takes the lane's job from the stack, or from among the demoted.
    #[inline]
    pub(super) fn end_run<H: Host>(
        &mut self,
        cx: &mut Context<H>,
        lane: LaneId,
        start: Time,
    ) -> Run {
        let follows = self.follows.take();
        if let Some(run) = self.pop(cx, lane) {
            if let Some(end) = follows.filter(|_| !run.is_batch) {
                cx.jobs.queues_mut().costs_mut().observe_job(start - end);
            }
            return run;
        }
        let run = cx.lanes.demoted(lane).take().expect("it was working");
        self.pool.count_demoted(false);
        self.burning -= usize::from(run.excess == Some(Excess::Computed));
        cx.schedule_mut().set_demoted_jobs(self.id, self.burning);
        run
    }

    #[inline]
    pub(super) fn losses(&mut self) -> &mut Losses {
        &mut self.losses
    }

    /// The class in which a lane may start the first job now, if it may.
    #[inline]
    pub(super) fn class_to_start<H: Host>(&mut self, cx: &mut Context<H>) -> Option<Class> {
        let job = cx.schedule().processor(self.id).due()?;
        let is_promised = job.data.terms.unpromised.is_none();
        if !job.data.is_waiting() || cx.is_cancelling() || self.pause(cx) > cx.now() {
            return None;
        }
        match is_promised {
            true => self.stack.next_class(cx.config.levels),
            false => (self.stack.is_empty() && !self.is_crowded()).then_some(Class::Normal),
        }
    }

    /// How much longer than usual the next job would wait for a lane, if one that starts now were
    /// demoted. `None` if too many have been.
    #[inline]
    pub(super) fn wait_for_replacement<H: Host>(&self, cx: &Context<H>) -> Option<Span> {
        let ahead = if self.pool.has_idle() {
            0
        } else {
            cx.supervisor.starts_expected()
        };
        (!self.is_crowded()).then(|| cx.jobs.queues().costs().start().times(ahead as u64))
    }

    /// In a flood, has the lane leave the batches that are being filled until more have gathered.
    pub(super) fn lets_fill<H: Host>(&mut self, cx: &Context<H>) -> bool {
        let may_dwell = cx.schedule().policy().delays() && cx.config.standby == Standby::Park;
        let lets = may_dwell && self.flood.is_some() && cx.releases.is_open();
        self.hurried &= !lets;
        lets
    }

    /// Since when a lane has been due for the job that arrived at `arrival`.
    #[inline]
    pub(super) fn due_since(&self, arrival: Time, on_since: Time, now: Time) -> Time {
        let held = (self.held_until < Time::NEVER).then(|| self.held_until.min(now));
        let due = arrival.max(on_since).max(self.stack.vacated_at());
        held.map_or(due, |held| due.max(held))
    }

    /// Puts a job that starts on the stack. `follows` is when its lane's last job ended, and
    /// `took` what its wake-up has cost a job that it preempts.
    #[inline]
    pub(super) fn begin_run<H: Host>(
        &mut self,
        cx: &mut Context<H>,
        run: Run,
        follows: Option<Time>,
        took: Span,
    ) {
        self.end_ease(cx);
        if run.class == Class::Normal {
            self.lower_stack(cx);
        }
        cx.lanes.set_class(run.lane, run.class);
        if self.stack.is_empty() && follows.is_none() {
            self.watch.handle_first_job(run.allowed);
        } else if took > Span::ZERO {
            self.delay_top(cx, took);
        }
        self.linger.handle_work(run.start);
        (self.held_until, self.follows, self.has_worked) = (Time::NEVER, follows, true);
        cx.supervisor.count_suspect(&run, true);
        self.stack.push(run);
    }

    #[inline]
    pub(super) fn is_running(&self) -> bool {
        !self.stack.is_empty()
    }

    /// For a lane that is to take another turn by itself. Returns false if there are too many.
    pub(super) fn expect_back(&mut self, lane: LaneId, now: Time) -> bool {
        let has_room = self.pool.has_room();
        has_room.then(|| self.pool.expect_back(lane, now)).is_some()
    }

    /// How a lane with no job waits. `None` if it exits.
    #[inline]
    pub(super) fn rest<H: Host>(
        &mut self,
        cx: &mut Context<H>,
        lane: LaneId,
        came: Came,
    ) -> Option<Wait> {
        let now = cx.now();
        self.note_if_idle(now);
        let is_on = cx.schedule().processor(self.id).is_on();
        let has_work = cx.schedule().processor(self.id).due().is_some() && !self.pool.has_free();
        let is_stale = matches!(came, Came::Unparked(_)) && self.is_surplus(cx);
        let stays = has_work || (self.keeps_lanes(cx) && !is_stale);
        if !stays || !self.pool.has_room() || cx.lanes.is_spent(lane) {
            self.pool.handle_exit();
            cx.lanes.remove(lane);
            if !cx.releases.is_open() {
                cx.supervisor.call();
            }
            return None;
        }
        let spins = cx.config.standby == Standby::Spin
            && is_on
            && !has_work
            && self.stack.is_empty()
            && !self.pool.has_spinner();
        // Spinning at real-time priority would starve the core and get it throttled.
        let class = match (cx.config.levels, cx.lanes.class(lane)) {
            (None, _) => Class::Normal,
            _ if spins => Class::Normal,
            (_, Some(class @ Class::RealTime(_))) => class,
            _ => Class::RealTime(0),
        };
        cx.lanes.set_class(lane, class);
        Some(self.pool.park(lane, spins, now))
    }

    #[inline]
    fn pop<H: Host>(&mut self, cx: &mut Context<H>, lane: LaneId) -> Option<Run> {
        let run = self.stack.pop(lane, cx.now())?;
        cx.supervisor.count_suspect(&run, false);
        self.end_ease(cx);
        Some(run)
    }

    /// Whether the first job, which could start, is better left for a turn or a timer.
    fn lets_wait<H: Host>(&mut self, cx: &mut Context<H>, is_promised: bool) -> bool {
        let now = cx.now();
        if let Some(top) = self.stack.top() {
            let end = top.expiry();
            cx.schedule_mut().charge(self.id);
            let demand = cx.schedule().processor(self.id).queue().demand();
            let can_wait =
                end.max(now) <= demand.guarded_start.min(demand.latest_start - ALLOWANCE);
            let is_quick = top.class != Class::Normal || cx.config.levels.is_none();
            return !is_promised || (end - now <= BRIEF && can_wait && is_quick);
        }
        if !is_promised && self.is_crowded() {
            return true;
        }
        if let pause = self.pause(cx)
            && pause > now
        {
            self.held_until = pause;
            return true;
        }
        let is_parked = self.pool.has_timer_owner() && !self.pool.has_coming();
        let may_dwell = is_parked && is_promised && !self.hurried && !self.pool.has_spinner();
        if !may_dwell || !cx.schedule().policy().delays() {
            return false;
        }
        // A job that came during standby rides on the next timer, so that its `spawn` wakes nobody.
        if self.held_until == Time::NEVER {
            let longest = now + LONGEST_DWELL.min(cx.config.settings.break_even);
            let flood = self.flood.map_or(Time::NEVER, |(at, _)| at);
            self.held_until = longest.min(self.timer.wanted()).min(flood);
        }
        let wake = cx.schedule().wake_time(self.id).unwrap_or(now);
        self.held_until = self.held_until.min(wake);
        self.held_until > now
    }

    /// Gets a lane on its way, at a priority above the running job's.
    fn summon<H: Host>(&mut self, cx: &mut Context<H>) {
        let Some(class) = self.stack.next_class(cx.config.levels) else {
            return;
        };
        if cx.is_cancelling() {
            return;
        }
        self.end_ease(cx);
        let now = cx.now();
        self.pool.summon(&mut cx.lanes, class, now);
        if !self.pool.has_thread_at_hand() {
            let latest = cx
                .schedule()
                .processor(self.id)
                .queue()
                .demand()
                .latest_start;
            self.start_lane(cx);
            cx.supervisor.hurry_start(self.id, latest);
        }
        if class == Class::Normal && self.pool.has_free() {
            self.lower_stack(cx);
        }
    }

    fn start_lane<H: Host>(&mut self, cx: &mut Context<H>) {
        let now = cx.now();
        (self.pool).start_lane(&mut cx.lanes, &mut cx.supervisor, now);
    }

    /// Reserves for the running job what the executor takes from it.
    fn delay_top<H: Host>(&self, cx: &mut Context<H>, by: Span) {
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
    fn lower_stack<H: Host>(&mut self, cx: &mut Context<H>) {
        for (depth, run) in self.stack.runs().iter().rev().enumerate() {
            let class = if depth == 0 { PREEMPTED } else { BURIED };
            cx.lanes.set_class(run.lane, class);
        }
    }

    /// With no job to run: dismisses the lanes that are not to stay.
    #[inline]
    fn stand_down<H: Host>(&mut self, cx: &mut Context<H>) {
        (self.held_until, self.hurried, self.losses) = (Time::NEVER, false, Losses::default());
        self.note_if_idle(cx.now());
        if !self.pool.has_idle() {
            return;
        }
        let (now, is_on) = (cx.now(), cx.schedule().processor(self.id).is_on());
        let (keeps, thins) = (self.keeps_lanes(cx), self.is_surplus(cx));
        self.pool
            .recall(&mut cx.lanes, now, |wait, since| match wait {
                _ if !keeps => true,
                Wait::Spinning => !is_on,
                _ => thins && now - since >= LONG_GAP,
            });
    }

    fn note_if_idle(&mut self, now: Time) {
        if self.stack.is_empty() && self.linger.handle_idle(now) {
            self.flood = self.flood.map(|(_, wait)| (now + wait, wait));
        }
    }

    /// Under `Off::Auto`, whether a lane beside another one is not needed.
    fn is_surplus<H: Host>(&self, cx: &Context<H>) -> bool {
        cx.config.off == Off::Auto && self.pool.has_timer_owner() && !cx.releases.has_tight_task()
    }

    /// Whether a lane with no job stays rather than exits.
    #[inline]
    fn keeps_lanes<H: Host>(&self, cx: &Context<H>) -> bool {
        cx.releases.is_open()
            && (cx.schedule().processor(self.id).is_on() || self.stays_until(cx) > cx.now())
    }

    /// Until when idle lanes stay while the processor is off.
    #[inline]
    fn stays_until<H: Host>(&self, cx: &Context<H>) -> Time {
        match cx.config.off {
            _ if cx.schedule().processor(self.id).is_closed() => Time::ZERO,
            _ if cx.releases.has_tight_task() => Time::NEVER,
            Off::Park => Time::NEVER,
            Off::TearDown => Time::ZERO,
            Off::Auto => {
                let (schedule, timetable) = (cx.schedule(), cx.releases.timetable());
                let is_ours = |(stream, _): &_| schedule.first_choice(*stream) == self.id;
                let release = timetable.first().filter(is_ours);
                let known = (release
                    .map(|_| timetable.wake_behind(Span::ZERO))
                    .into_iter())
                .chain(schedule.wake_time(self.id))
                .min();
                self.linger.until(known.unwrap_or(Time::NEVER), cx.now())
            }
        }
    }

    /// Whether a lane should be started ahead of any job.
    #[inline]
    fn needs_spare<H: Host>(&self, cx: &Context<H>) -> bool {
        let (policy, is_tight) = (cx.schedule().policy(), cx.releases.has_tight_task());
        let is_wanted = match is_tight {
            // A tight release may have to preempt.
            true => self.pool.len() < 2 || !self.pool.has_free(),
            false => {
                self.pool.len() == 0 && (cx.config.off == Off::Park || policy == Policy::AlwaysOn)
            }
        };
        if !is_wanted || !self.pool.may_start() || self.pool.is_failing() || !cx.releases.is_open()
        {
            return false;
        }
        // Under `packed` most processors may never be used, and must cost nothing until then.
        let is_in_use =
            policy != Policy::Packed || self.has_worked || self.id.0 <= usize::from(is_tight);
        // Starting a thread takes the core from the jobs that are on it.
        let processor = cx.schedule().processor(self.id);
        let started = cx.now() + cx.jobs.queues().costs().start();
        is_in_use && !processor.is_closed() && started <= processor.queue().demand().guarded_start
    }

    #[inline]
    fn keep_flood_time<H: Host>(&mut self, cx: &mut Context<H>) {
        if self.stack.is_empty() && self.flood.take_if(|(at, _)| *at <= cx.now()).is_some() {
            self.handle_flush(cx);
        }
    }

    #[inline]
    fn account<H: Host>(&mut self, cx: &mut Context<H>) {
        let Some(pacing) = cx.pacing else { return };
        let is_limited = |top: &Run| top.class != Class::Normal || cx.config.levels.is_none();
        let is_drawing = self.eased_until.is_none() && self.stack.top().is_some_and(is_limited);
        self.bucket.account(pacing, is_drawing, cx.now());
        if let Some(until) = self.bucket.strained_until(pacing) {
            cx.jobs.queues_mut().set_strained_until(until);
        }
    }

    /// Between jobs: until when to pause, as far as the waiting jobs' guards allow.
    #[inline]
    fn pause<H: Host>(&mut self, cx: &mut Context<H>) -> Time {
        let Some(pacing) = cx.pacing.filter(|_| self.stack.is_empty()) else {
            return Time::ZERO;
        };
        self.bucket.account(pacing, false, cx.now());
        let wanted = self.bucket.pause(pacing);
        if wanted <= cx.now() {
            return Time::ZERO;
        }
        let demand = cx.schedule().processor(self.id).queue().demand();
        let until = wanted.min(demand.guarded_start - cx.jobs.queues().costs().start());
        if until > cx.now() + SHORTEST_PAUSE {
            until
        } else {
            Time::ZERO
        }
    }

    /// When the running job should pause within itself.
    #[inline]
    fn ease_at<H: Host>(&self, cx: &Context<H>) -> Time {
        match (
            self.eased_until,
            cx.pacing.filter(|_| cx.config.levels.is_some()),
        ) {
            (Some(until), _) => until,
            (None, Some(pacing)) => {
                let at = self.bucket.overdrawn_at(pacing).max(self.ease_after);
                let is_worthwhile = at + LONGEST_DWELL < self.next_turn();
                if is_worthwhile { at } else { Time::NEVER }
            }
            (None, None) => Time::NEVER,
        }
    }

    /// Pauses the running job, for as long as its own inflation or the queue's slack pays for.
    fn ease<H: Host>(&mut self, cx: &mut Context<H>) {
        let now = cx.now();
        self.ease_after = now + LONGEST_PAUSE;
        cx.schedule_mut().charge(self.id);
        let queue = cx.schedule().processor(self.id).queue();
        let is_first = |top: &&mut Run| queue.head().is_some_and(|head| head.key == top.entry);
        let (Some(top), Some(head)) = (self.stack.top_mut().filter(is_first), queue.head()) else {
            return;
        };
        let own = head.work - (top.expiry() - now);
        let length = own
            .max(queue.demand().guarded_start - now)
            .min(LONGEST_PAUSE);
        if length >= SHORTEST_PAUSE {
            top.stop_clock(now);
            top.since = now + length;
            reserve_rest(cx, self.id, top, length);
            self.eased_until = Some(now + length);
            for run in self.stack.runs() {
                cx.lanes.set_class(run.lane, Class::Normal);
            }
        }
    }

    #[inline]
    fn end_ease<H: Host>(&mut self, cx: &mut Context<H>) {
        if self.eased_until.take().is_some() {
            if let Some(top) = self.stack.top_mut() {
                top.since = top.since.min(cx.now());
            }
            for run in self.stack.runs() {
                cx.lanes.set_class(run.lane, run.class);
            }
        }
    }

    #[inline]
    fn set_wake_cost<H: Host>(&mut self, cx: &mut Context<H>) {
        let processor = cx.schedule().processor(self.id);
        let costs = cx.jobs.queues().costs();
        let is_threadless = !processor.is_on() && !processor.is_empty() && !self.pool.has_free();
        if is_threadless != self.threadless_cost.is_some() {
            // One thread starts them all, so those that might wake together do so one by one.
            let others = cx.supervisor.count_threadless(is_threadless) as u64;
            self.threadless_cost = is_threadless.then(|| costs.start().times(1 + others));
        }
        let cost = if self.pool.has_thread_at_hand() {
            Some(costs.unpark())
        } else if self.pool.has_free() {
            Some(costs.start().times(cx.supervisor.lanes_coming() as u64))
        } else if self.pool.is_at_limit() {
            Some(LONG_GAP)
        } else {
            self.threadless_cost
        };
        cx.schedule_mut().set_wake_cost(self.id, cost);
    }

    /// Gives the processor's next timer to its timer owner if that is free to keep it, which saves
    /// a wake-up, and otherwise to the supervisor.
    #[inline]
    fn set_timers<H: Host>(&mut self, cx: &mut Context<H>) {
        let now = cx.now();
        let activity = match self.stack.top() {
            _ if self.pool.has_coming() => Activity::Brief,
            Some(top) if top.expiry() - now > BRIEF => Activity::Long(top.entry.deadline),
            Some(_) => Activity::Brief,
            None => Activity::None,
        };
        cx.release_timer.set_activity(self.id, activity);
        let mut at = cx.release_timer.time_for(self.id);
        let mut for_work = Time::NEVER;
        if self.stack.is_empty() {
            for_work = at.min(self.next_wake_for_work(cx));
            at = for_work.min(self.next_wake_to_rest(cx));
        }
        let has_owner = self.pool.has_timer_owner();
        let owner_keeps_it = has_owner && self.stack.is_empty();
        let (for_owner, for_supervisor) = match owner_keeps_it {
            true => (at, Time::NEVER),
            false => (Time::NEVER, at),
        };
        // With no owner the timer wakes nobody, and may as well stay as it is.
        if has_owner && let Some(at) = self.timer.ring_by(for_owner, now) {
            cx.lanes.emit(Effect::SetTimer(self.id, at));
        }
        self.set_watch(
            cx,
            if owner_keeps_it {
                for_work
            } else {
                Time::NEVER
            },
        );
        let own = self
            .watch
            .at()
            .min(self.pool.next_wake())
            .min(self.ease_at(cx));
        cx.supervisor.set_due(self.id, for_supervisor.min(own));
    }

    #[inline]
    fn next_wake_for_work<H: Host>(&self, cx: &Context<H>) -> Time {
        let processor = cx.schedule().processor(self.id);
        let delayed = match processor.is_on() || processor.is_empty() {
            true => Time::NEVER,
            false => cx.schedule().timer_of(self.id),
        };
        let held = Some(self.held_until).filter(|until| *until > cx.now());
        let flood = self.flood.map(|(at, _)| at);
        [held, flood].into_iter().flatten().fold(delayed, Time::min)
    }

    /// When idle lanes are to exit, or to stop spinning.
    #[inline]
    fn next_wake_to_rest<H: Host>(&self, cx: &mut Context<H>) -> Time {
        let processor = cx.schedule().processor(self.id);
        if !self.pool.has_idle() || processor.due().is_some() {
            return Time::NEVER;
        }
        let (is_on, stays_until) = (processor.is_on(), self.stays_until(cx));
        let (standby_ends, spins) = (cx.schedule().timer_of(self.id), self.pool.has_spinner());
        // A parked lane that stays parked need not hear that its processor is off.
        let outstays = stays_until > cx.now() + cx.config.settings.break_even && !spins;
        // A long standby is worth more than a parked thread, or the user would not have asked for it.
        let is_short = cx.config.settings.break_even <= LONGEST_DWELL;
        cx.schedule_mut().set_parked(self.id, outstays && is_short);
        if is_on && (spins || !is_short) {
            cx.release_timer
                .set_activity(self.id, Activity::Standby(standby_ends));
        }
        if is_on && !outstays {
            standby_ends
        } else {
            stays_until
        }
    }

    /// `wake` is when the timer owner will wake for work.
    #[inline]
    fn set_watch<H: Host>(&mut self, cx: &Context<H>, wake: Time) {
        let grace = || grace(cx, self.id, self.losses.overruns > SHORTEST_PAUSE);
        let is_called = self.pool.has_called();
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

/// Sees to it that the queue holds what is left of the run's time, and `more`.
fn reserve_rest<H: Host>(cx: &mut Context<H>, id: ProcessorId, run: &Run, more: Span) {
    if run.terms.unpromised.is_none() {
        let rest = (run.allowed - run.held).or_zero() + more;
        cx.schedule_mut()
            .edit(id, run.entry, |job| job.work = job.work.max(rest));
    }
}
