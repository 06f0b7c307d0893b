//! One processor's lanes and timers, kept in line with its queue.

use super::context::Context;
use super::dwell::Dwell;
use super::lanes::{Class, Effect, LaneId, Run, Wait};
use super::pool::{Came, Pool};
use super::release_timer::Activity;
use super::retention::Retention;
use super::running::Running;
use super::supervisor::Duty;
use super::timer::Timer;
use super::wake_cost::WakeCost;
use super::watchdog::Observation;
use crate::engine::config::Standby;
use crate::engine::costs::ALLOWANCE;
use crate::engine::host::Host;
use crate::engine::jobs::Slot;
use crate::engine::jobs::first_overdue;
use crate::schedule::{JobKey, ProcessorId, Span, Time};

/// Waiting this long for a job to end is about as quick as starting a thread to preempt it.
const BRIEF: Span = Span::from_micros(300);
/// Releases that have the slack wait this long for a job, which saves the supervisor a wake-up.
const SHORT: Span = Span::from_millis(2);

pub(in crate::engine) struct Worker {
    id: ProcessorId,
    pool: Pool,
    running: Running,
    timer: Timer,
    retention: Retention,
    dwell: Dwell,
    wake_cost: WakeCost,
}

impl Worker {
    pub fn new(id: ProcessorId) -> Self {
        Self {
            id,
            pool: Pool::new(id),
            running: Running::new(id),
            timer: Timer::new(),
            retention: Retention::new(id),
            dwell: Dwell::default(),
            wake_cost: WakeCost::new(id),
        }
    }

    #[inline]
    pub fn running(&self) -> &Running {
        &self.running
    }

    #[inline]
    pub fn running_mut(&mut self) -> &mut Running {
        &mut self.running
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
                debug_assert_eq!(
                    self.running.stack().top().map(|top| top.entry),
                    Some(job.key)
                );
                if processor.running() != Some(job.key) {
                    cx.schedule_mut().run_head(self.id);
                }
            }
            None => self.stand_down(cx),
        }
        if self.retention.needs_spare(cx, &self.pool) {
            self.start_lane(cx);
        }
        self.running.account(cx);
        self.wake_cost.update(cx, &self.pool);
        self.set_timers(cx);
    }

    /// The supervisor's look at a processor whose time has come. Returns a lane to inspect.
    pub fn handle_timeout<H: Host>(&mut self, cx: &mut Context<H>) -> Option<Duty> {
        let now = cx.now();
        cx.schedule_mut().note_change(self.id);
        self.pool.handle_timeout(&mut cx.lanes, now);
        let inspection = self.running.handle_timeout(cx)?;
        self.pool.call_again(&mut cx.lanes);
        inspection
    }

    pub fn handle_observation<H: Host>(
        &mut self,
        cx: &mut Context<H>,
        run: (LaneId, Time),
        seen: Observation,
    ) {
        if self.running.handle_observation(cx, run, seen) {
            self.pool.count_demoted(true);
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
        self.running.handle_visit(lane);
        self.running.delay_top(cx, cx.jobs.queues().costs().start());
        cx.supervisor.handle_start_over();
        cx.lanes.enrol(lane, thread, slot);
        let class = self.running.stack().next_class(levels);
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
        self.dwell.set_hurried(true);
        cx.schedule_mut().handle_flush(self.id);
        cx.schedule_mut().note_change(self.id);
    }

    /// Lets no job wait for longer than `wait`, until the flood has passed.
    pub fn handle_flood<H: Host>(&mut self, cx: &mut Context<H>, wait: Span) {
        let is_on = cx.schedule().processor(self.id).is_on();
        if self.dwell.handle_flood(wait, is_on, cx.now()) {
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
        self.dwell.is_flooded()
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
        self.running.handle_visit(lane);
        let rung_for = self.timer.wanted();
        if had_owner && !self.pool.has_timer_owner() {
            self.timer.handle_awake(cx.now());
        }
        cx.schedule_mut().set_parked(self.id, false);
        cx.schedule_mut().note_change(self.id);
        self.keep_flood_time(cx);
        (came, rung_for)
    }

    #[inline]
    pub(super) fn begin_run<H: Host>(
        &mut self,
        cx: &mut Context<H>,
        run: Run,
        follows: Option<Time>,
        took: Span,
    ) {
        self.retention.linger().handle_work(run.start);
        self.dwell.hold(None);
        self.running.begin(cx, run, follows, took);
    }

    #[inline]
    pub(super) fn end_run<H: Host>(
        &mut self,
        cx: &mut Context<H>,
        lane: LaneId,
        start: Time,
    ) -> Run {
        let mut run = self.running.end(cx, lane, start);
        run.is_disturbed |= self.pool.has_starting();
        if run.excess.is_some() {
            self.pool.count_demoted(false);
        }
        run
    }

    /// A job with no promise that has waited so long that it is to run beside those that have one.
    #[inline]
    pub(super) fn overdue<H: Host>(&self, cx: &mut Context<H>) -> Option<JobKey> {
        let entry = first_overdue(&cx.jobs, self.id)?;
        let wait = self.wait_for_replacement(cx)? + cx.jobs.queues().costs().overrun();
        let demand = cx.schedule().processor(self.id).queue().demand();
        let is_affordable = cx.now() + wait <= demand.guarded_start && !self.pool.is_failing();
        (is_affordable && self.running.may_set_aside(cx.now())).then_some(entry)
    }

    /// Takes the job that the lane has just started out of the schedule, which goes on without it.
    pub(super) fn set_aside<H: Host>(&mut self, cx: &mut Context<H>, lane: LaneId) {
        self.running.set_aside(cx, lane);
        self.pool.count_demoted(true);
    }

    /// The class in which a lane may start the first job now, if it may.
    #[inline]
    pub(super) fn class_to_start<H: Host>(&mut self, cx: &mut Context<H>) -> Option<Class> {
        let job = cx.schedule().processor(self.id).due()?;
        let is_promised = job.data.terms.unpromised.is_none();
        if !job.data.is_waiting() || cx.is_cancelling() || self.running.paused_until(cx) > cx.now()
        {
            return None;
        }
        match is_promised {
            true => self.running.stack().next_class(cx.config.levels),
            false => {
                (self.running.stack().is_empty() && !self.is_crowded()).then_some(Class::Normal)
            }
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

    /// Hears that the lane in its turn admits releases, which so wait for no wake-up.
    #[inline]
    pub(super) fn handle_awake<H: Host>(&self, cx: &mut Context<H>) {
        self.wake_cost.set_awake(cx, &self.pool);
    }

    /// In a flood, has the lane leave the batches that are being filled until more have gathered.
    pub(super) fn lets_fill<H: Host>(&mut self, cx: &Context<H>) -> bool {
        let may_dwell = cx.schedule().policy().delays() && cx.config.standby == Standby::Park;
        let lets = may_dwell && self.dwell.is_flooded() && cx.releases.is_open();
        if lets {
            self.dwell.set_hurried(false);
        }
        lets
    }

    /// Since when a lane has been due for the job that arrived at `arrival`.
    #[inline]
    pub(super) fn due_since(&self, arrival: Time, on_since: Time, now: Time) -> Time {
        let held = self.dwell.held_until().map(|until| until.min(now));
        let due = arrival.max(on_since).max(self.running.stack().vacated_at());
        held.map_or(due, |held| due.max(held))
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
        let stays = has_work || self.retention.lets_stay(cx, &self.pool, came);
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
            && self.running.stack().is_empty()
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

    /// Whether the first job, which could start, is better left for a turn or a timer.
    fn lets_wait<H: Host>(&mut self, cx: &mut Context<H>, is_promised: bool) -> bool {
        let now = cx.now();
        if let Some(top) = self.running.stack().top() {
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
        if let pause = self.running.paused_until(cx)
            && pause > now
        {
            self.dwell.hold(Some(pause));
            return true;
        }
        let is_parked = self.pool.has_timer_owner() && !self.pool.has_coming();
        let may_dwell = is_parked && is_promised && !self.pool.has_spinner();
        let (schedule, break_even) = (cx.schedule(), cx.config.settings.break_even);
        let wake = || schedule.wake_time(self.id).unwrap_or(now);
        may_dwell
            && schedule.policy().delays()
            && self
                .dwell
                .dwells(wake(), self.timer.wanted(), break_even, now)
    }

    /// Gets a lane on its way, at a priority above the running job's.
    fn summon<H: Host>(&mut self, cx: &mut Context<H>) {
        let Some(class) = self.running.stack().next_class(cx.config.levels) else {
            return;
        };
        if cx.is_cancelling() {
            return;
        }
        self.running.end_pause(cx);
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
            self.running.lower_stack(cx);
        }
    }

    fn start_lane<H: Host>(&mut self, cx: &mut Context<H>) {
        // Its wait for the starts ahead of it is no part of what a start costs.
        let ahead = cx.supervisor.lanes_coming() as u64;
        let begins = cx.now() + cx.jobs.queues().costs().start().times(ahead);
        self.pool
            .start_lane(&mut cx.lanes, &mut cx.supervisor, begins);
    }

    /// With no job to run: dismisses the lanes that are not to stay.
    #[inline]
    fn stand_down<H: Host>(&mut self, cx: &mut Context<H>) {
        self.dwell.hold(None);
        self.dwell.set_hurried(false);
        *self.running.losses() = Default::default();
        self.note_if_idle(cx.now());
        self.retention.recall(cx, &mut self.pool);
    }

    fn note_if_idle(&mut self, now: Time) {
        if self.running.stack().is_empty() && self.retention.linger().handle_idle(now) {
            self.dwell.handle_idle(now);
        }
    }

    #[inline]
    fn keep_flood_time<H: Host>(&mut self, cx: &mut Context<H>) {
        if self.running.stack().is_empty() && self.dwell.poll_flood(cx.now()) {
            self.handle_flush(cx);
        }
    }

    /// Gives the processor's next timer to its timer owner if that is free to keep it, which saves
    /// a wake-up, and otherwise to the supervisor.
    #[inline]
    fn set_timers<H: Host>(&mut self, cx: &mut Context<H>) {
        let now = cx.now();
        let activity = match self.running.stack().top() {
            _ if self.pool.has_coming() => Activity::Brief,
            Some(top) if top.expiry() - now > SHORT => Activity::Long(top.entry.deadline),
            Some(top) if top.expiry() - now > BRIEF => Activity::Short,
            Some(_) => Activity::Brief,
            None => Activity::None,
        };
        cx.release_timer.set_activity(self.id, activity);
        let mut at = cx.release_timer.time_for(self.id);
        let mut for_work = Time::NEVER;
        if self.running.stack().is_empty() {
            for_work = at.min(self.next_wake_for_work(cx));
            at = for_work.min(self.retention.next_wake(cx, &self.pool));
        }
        let has_owner = self.pool.has_timer_owner();
        let owner_keeps_it = has_owner && self.running.stack().is_empty();
        let (for_owner, for_supervisor) = match owner_keeps_it {
            true => (at, Time::NEVER),
            false => (Time::NEVER, at),
        };
        // With no owner the timer wakes nobody, and may as well stay as it is.
        if has_owner && let Some(at) = self.timer.ring_by(for_owner, now) {
            cx.lanes.emit(Effect::SetTimer(self.id, at));
        }
        let wake = if owner_keeps_it {
            for_work
        } else {
            Time::NEVER
        };
        self.running.set_watch(cx, self.pool.has_called(), wake);
        let own = self.running.next_wake(cx).min(self.pool.next_wake());
        cx.supervisor.set_due(self.id, for_supervisor.min(own));
    }

    #[inline]
    fn next_wake_for_work<H: Host>(&self, cx: &Context<H>) -> Time {
        let processor = cx.schedule().processor(self.id);
        let delayed = match processor.is_on() || processor.is_empty() {
            true => Time::NEVER,
            false => cx.schedule().timer_of(self.id),
        };
        delayed.min(self.dwell.next_wake(cx.now()))
    }
}
