//! One processor's lanes and timers, kept in line with its queue.

use super::finish::LaneReport;
use super::lanes::{Class, Effect, Lanes, Wait};
use super::pool::{Came, Pool};
use super::release_timer::{Activity, ReleaseTimer};
use super::retention::Retention;
use super::running::Running;
use super::supervisor::Duty;
use super::timer::Timer;
use crate::engine::config::{Config, Standby};
use crate::engine::host::Host;
use crate::engine::jobs::{Phase, Queues, Situation, Tasks, background_time};
use crate::engine::losses::Losses;
use crate::engine::tuning::{ALLOWANCE, BRIEF, GATHERING, LONG_GAP, LONG_RUN, RESET_SLEEP, SHORT};
use crate::schedule::{ProcessorId, Span, Time};

/// What an awake processor does with a first job while its lane is parked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Hold {
    /// It may leave it for the next timer, so that its `spawn` wakes nobody.
    Undecided,
    Until(Time),
    /// It has been flushed, and starts it at once.
    Never,
}

pub(super) struct Worker {
    id: ProcessorId,
    pool: Pool,
    running: Running,
    timer: Timer,
    retention: Retention,
    /// When a lane is due for the next job. Its wake-up is late from then on, whoever was to ask.
    due_at: Time,
    hold: Hold,
    longest_hold: Span,
    /// Whether it is to get a lane for the background.
    is_called: bool,
    spins: bool,
    /// Whether a lane that spins has found `RLIMIT_RTTIME` set, and so may sleep before a job.
    spinner_sleeps: bool,
    /// What a wake-up costs while the processor is off, has work and has no thread.
    threadless: Option<Span>,
}

impl Worker {
    pub fn new(id: ProcessorId, config: &Config) -> Self {
        Self {
            id,
            pool: Pool::default(),
            running: Running::default(),
            timer: Timer::new(),
            retention: Retention::new(id, config.off, config.settings.break_even),
            due_at: Time::NEVER,
            hold: Hold::Undecided,
            longest_hold: GATHERING.min(config.settings.break_even),
            is_called: false,
            spins: config.standby == Standby::Spin,
            spinner_sleeps: false,
            threadless: None,
        }
    }

    pub fn running(&self) -> &Running {
        &self.running
    }

    pub fn running_mut(&mut self) -> &mut Running {
        &mut self.running
    }

    pub fn pool(&self) -> &Pool {
        &self.pool
    }

    pub fn pool_mut(&mut self) -> &mut Pool {
        &mut self.pool
    }

    pub fn situation(&self) -> Situation {
        self.running.situation(self.pool.joining())
    }

    /// Brings the lanes and timers in line with the queue. Returns when it needs the supervisor.
    pub fn direct<H: Host>(
        &mut self,
        queues: &mut Queues<H>,
        tasks: &Tasks<H>,
        lanes: &mut Lanes<H>,
        releases: &mut ReleaseTimer,
    ) -> Time {
        if queues.take_hurry(self.id) {
            self.hold = Hold::Never;
        }
        if self.is_called || queues.background().wants_any() {
            let wait = queues.schedule().wake_cost(self.id);
            let has_time = background_time(queues, self.id, self.situation(), wait).is_some();
            self.set_called(queues, has_time && self.running.next_class().is_some());
        }
        let processor = queues.processor(self.id);
        let due = processor.due().map(|job| (job.key, job.data.is_waiting()));
        match due {
            // It is on top of the stack: just started, or resumed now that the job above is gone.
            Some((key, false)) if processor.running() != Some(key) => {
                _ = queues.schedule_mut().run_head(self.id)
            }
            None if !self.is_called => {
                self.hold = Hold::Undecided;
                *self.running.losses_mut() = Losses::default();
                self.retention.handle_idle(queues.now());
                self.retention.recall(queues, tasks, &mut self.pool, lanes);
            }
            _ => {}
        }
        let is_summoned = (self.is_called || matches!(due, Some((_, true))))
            && tasks.phase() < Phase::Cancelling
            && !self.lets_wait(queues, lanes)
            && self.summon(queues, lanes);
        if self.retention.needs_spare(queues, tasks, &self.pool) {
            self.pool.start(self.id, queues, lanes);
        }
        self.running.account(queues);
        self.update_wake_cost(queues, lanes);
        let (for_work, at) = self.set_timers(queues, tasks, lanes, releases);
        self.due_at = match is_summoned {
            true => self.due_at.min(releases.step_due_at(queues.now())),
            false => for_work.max(self.due_at.min(queues.now())),
        };
        at.min(self.running.next_wake()).min(self.pool.next_wake())
    }

    /// The supervisor's look at a processor whose time has come. Returns a lane to inspect.
    pub fn handle_timeout<H: Host>(
        &mut self,
        queues: &mut Queues<H>,
        lanes: &mut Lanes<H>,
    ) -> Option<Duty> {
        queues.note_change(self.id);
        self.pool.handle_timeout(lanes, queues.now());
        (self.running).handle_timeout(queues, lanes, |lanes| self.pool.call_again(lanes))
    }

    /// Whether it has nothing to do, and could have a lane for the background.
    pub fn can_help<H: Host>(&self, queues: &Queues<H>) -> bool {
        let is_idle = !self.is_called && queues.processor(self.id).due().is_none();
        is_idle && queues.is_open(self.id) && !self.situation().is_crowded
    }

    pub fn set_called<H: Host>(&mut self, queues: &mut Queues<H>, is_called: bool) {
        let background = queues.background_mut();
        background.set_called(&mut self.is_called, is_called);
    }

    /// Starts all waiting work now.
    pub fn handle_flush<H: Host>(&mut self, queues: &mut Queues<H>) {
        self.hold = Hold::Never;
        if self.running.stack().is_empty() {
            queues.schedule_mut().handle_flush(self.id);
            queues.note_change(self.id);
        }
    }

    /// Opens a lane's turn. Returns how it came, and for how long a lane has been due.
    pub fn begin_turn<H: Host>(
        &mut self,
        queues: &mut Queues<H>,
        report: &LaneReport,
        is_reniced: bool,
    ) -> (Came, Span) {
        let (lane, now, rung_for) = (report.lane, queues.now(), self.timer.wanted());
        // A timer that rings early has cost a wake-up, which the waiting jobs may as well use.
        if self.pool.timer_owner() == Some(lane) && self.timer.handle_awake(now) && rung_for > now {
            queues.schedule_mut().handle_flush(self.id);
        }
        queues.begin_turn(self.id);
        queues.note_change(self.id);
        self.set_called(queues, false);
        queues.schedule_mut().set_parked(self.id, false);
        let (came, late) = (self.pool.handle_turn(lane), (now - self.due_at).or_zero());
        // Admission has reserved what a wake-up usually takes, so only the rest is lost.
        self.running.losses_mut().woke_late += (late - queues.costs().unpark).or_zero();
        // A start was reckoned when the lane enrolled.
        let visit = match came {
            Came::ByTimer | Came::Unparked(_) => queues.costs().unpark,
            _ => queues.costs().job,
        };
        self.running.handle_visit(queues, lane, visit);
        // The releases that this lane admits need no wake-up, if it can run them.
        if !is_reniced {
            let cost = self.pending_start(queues) + reset_cost(queues, now - report.awake_since);
            queues.schedule_mut().set_wake_cost(self.id, Some(cost));
        }
        (came, late)
    }

    pub fn handle_job_start(&mut self, now: Time) {
        self.retention.handle_work(now);
        self.due_at = Time::NEVER;
        if self.hold != Hold::Never {
            self.hold = Hold::Undecided;
        }
    }

    /// Allows a new hold, in which a flood can fill its groups. Returns false if none is ever held.
    pub fn gather<H: Host>(&mut self, queues: &Queues<H>) -> bool {
        self.hold = Hold::Undecided;
        queues.schedule().policy().delays() && !self.spins
    }

    /// How a lane with no job waits. `None` if it exits.
    pub fn rest<H: Host>(
        &mut self,
        queues: &Queues<H>,
        tasks: &Tasks<H>,
        lanes: &mut Lanes<H>,
        report: &LaneReport,
        came: Came,
    ) -> Option<Wait> {
        let (processor, is_idle) = (queues.processor(self.id), self.running.stack().is_empty());
        if is_idle {
            self.retention.handle_idle(queues.now());
        }
        let has_work = processor.due().is_some() && !self.pool.has_free();
        // A lane that was called and finds no job may have been called to exit.
        let is_dismissed =
            matches!(came, Came::Unparked(_)) && self.retention.is_surplus(tasks, &self.pool);
        let stays = has_work || (!is_dismissed && self.retention.keeps_lanes(queues, tasks));
        if !stays || !self.pool.has_room() || lanes.is_reniced(report.lane) {
            self.pool.handle_exit();
            lanes.remove(report.lane);
            return None;
        }
        let spins =
            self.spins && processor.is_on() && !has_work && is_idle && !self.pool.has_spinner();
        if spins {
            self.spinner_sleeps = (report.run_limit)().is_some();
        }
        // Spinning at real-time priority would starve the core and get it throttled.
        let class = match lanes.class(report.lane) {
            _ if spins || !self.running.is_real_time() => Class::Normal,
            Some(class @ Class::RealTime(_)) => class,
            _ => Class::RealTime(0),
        };
        lanes.set_class(report.lane, class);
        Some(self.pool.park(report.lane, spins, queues.now()))
    }

    /// Whether a job that could start is better left for a turn or a timer.
    fn lets_wait<H: Host>(&mut self, queues: &mut Queues<H>, lanes: &Lanes<H>) -> bool {
        let now = queues.now();
        self.running.close_batch(lanes);
        if let Some(top) = self.running.stack().top() {
            queues.schedule_mut().charge(self.id);
            let (end, demand) = (top.expiry(), queues.demand(self.id));
            let can_wait =
                end.max(now) <= demand.guarded_start.min(demand.latest_start - ALLOWANCE);
            let is_quick = top.class != Class::Normal || !self.running.is_real_time();
            let is_prompt = !self.is_called && queues.is_prompt(self.id);
            let brief = match is_prompt && self.pool.has_thread_at_hand() {
                true => queues.costs().unpark,
                false => BRIEF,
            };
            // A learned job may be allowed far more than it is likely to take.
            let is_likely_brief = (now - brief..=now + brief).contains(&top.expected_end())
                && (end - now).times(2) <= demand.wake_by - now;
            let is_brief = end - now <= brief || is_likely_brief;
            return is_brief && can_wait && is_quick;
        }
        let pause = self.running.paused_until(queues);
        if pause > now {
            (self.hold, *self.running.losses_mut()) = (Hold::Until(pause), Losses::default());
            return true;
        }
        let is_parked = self.pool.timer_owner().is_some()
            && !self.pool.has_coming()
            && !self.pool.has_spinner();
        let may_hold = is_parked && !self.is_called && queues.schedule().policy().delays();
        let until = match self.hold {
            Hold::Until(until) if may_hold => until,
            Hold::Undecided if may_hold => (now + self.longest_hold).min(self.timer.wanted()),
            _ => return false,
        };
        let until = until.min(queues.schedule().wake_time(self.id).unwrap_or(now));
        self.hold = Hold::Until(until);
        until > now
    }

    /// Gets a lane on its way, at a priority above the running job's. Returns whether there is one.
    fn summon<H: Host>(&mut self, queues: &Queues<H>, lanes: &mut Lanes<H>) -> bool {
        let Some(class) = self.running.next_class() else {
            return false;
        };
        self.pool.summon(lanes, class, queues.now());
        if !self.pool.has_thread_at_hand() {
            self.pool.start(self.id, queues, lanes);
            lanes.hurry_start(self.id, queues.demand(self.id).latest_start);
        }
        if let Some(job) = queues.next_for(self.id).filter(|_| self.pool.has_free()) {
            (self.running).make_way(queues, lanes, class, (job.key.deadline, job.work));
        }
        true
    }

    /// Starting a thread takes the core, at a time that others' starts decide.
    fn pending_start<H: Host>(&self, queues: &Queues<H>) -> Span {
        let starts = self.pool.has_starting().into();
        queues.costs().start.times(starts)
    }

    /// Tells admission what to reserve for getting a lane to a job.
    fn update_wake_cost<H: Host>(&mut self, queues: &mut Queues<H>, lanes: &mut Lanes<H>) {
        let (processor, costs, pool) = (queues.processor(self.id), queues.costs(), &self.pool);
        let is_threadless = !processor.is_on() && !processor.is_empty() && !pool.has_free();
        if is_threadless != self.threadless.is_some() {
            // One thread starts them all, so those that might wake together do so one by one.
            let all = lanes.count_threadless(if is_threadless { 1 } else { -1 });
            self.threadless = is_threadless.then(|| costs.start.times(all + lanes.needed()));
        }
        let pending = self.pending_start(queues);
        let cost = if pool.is_full() {
            Some(LONG_GAP)
        } else if pool.has_thread_at_hand() {
            let awake = Span::HORIZON.times(self.spinner_sleeps.into());
            Some(costs.unpark + pending + reset_cost(queues, awake))
        } else if pool.has_free() {
            Some(costs.start.times(lanes.needed().max(1)))
        } else {
            self.threadless
        };
        queues.schedule_mut().set_wake_cost(self.id, cost);
        // A learned budget may be too short, so arrivals also leave time to catch an overrun.
        let (top, runs) = (self.running.stack().top(), self.running.stack().runs());
        let is_guessed = runs.iter().any(|run| run.terms.is_learned());
        let awake = top.map_or(Span::ZERO, |top| top.expiry() - top.awake_since);
        let catch = queues.overrun_cost().times(is_guessed.into());
        let interruption = match self.pool.is_full() {
            true => LONG_GAP,
            false => pending + catch + reset_cost(queues, awake),
        };
        (queues.schedule_mut()).set_interruption(self.id, interruption);
    }

    /// Gives the processor's next timer to its timer owner if that can keep it, which saves a
    /// wake-up. Returns when work is next due, and the time that is left to the supervisor.
    fn set_timers<H: Host>(
        &mut self,
        queues: &mut Queues<H>,
        tasks: &Tasks<H>,
        lanes: &mut Lanes<H>,
        releases: &mut ReleaseTimer,
    ) -> (Time, Time) {
        let (now, owner) = (queues.now(), self.pool.timer_owner());
        let top = self.running.stack().top();
        let mut activity = match top {
            _ if self.pool.has_coming() => Activity::Brief,
            Some(top) if top.expiry() - now > SHORT => Activity::Long(top.entry.deadline),
            Some(top) if top.expiry() - now > BRIEF => Activity::Short,
            Some(_) => Activity::Brief,
            None => Activity::None,
        };
        let (ring, id) = releases.next();
        let mut at = if id == self.id { ring } else { Time::NEVER };
        let (mut for_work, mut keeper) = (at, owner);
        if let Some(top) = top {
            // For a tight release, a lane waits above the running job and preempts it by itself.
            // Its visit takes the core, so the job must have the slack for that.
            let mut has_slack = || {
                queues.schedule_mut().charge(self.id);
                queues.demand(self.id).latest_start >= now + queues.costs().unpark
            };
            let is_wanted = tasks.any_tight() && at < top.expiry() && has_slack();
            let class = is_wanted.then(|| self.running.next_class()).flatten();
            keeper = class.and(owner);
            if let Some((owner, class)) = owner.zip(class) {
                lanes.set_class(owner, class);
            }
            if owner.is_none() && class.is_some() && at > now + BRIEF {
                self.pool.recall_for_timer(lanes, now);
            }
        } else {
            let processor = queues.processor(self.id);
            let is_delaying = !processor.is_on() && !processor.is_empty();
            for_work = match self.hold {
                Hold::Until(until) if until > now => at.min(until),
                _ if is_delaying => at.min(queues.schedule().timer_of(self.id)),
                _ => at,
            };
            let (for_lanes, standby) = self.retention.next_wake(queues, tasks, &self.pool);
            at = for_work.min(for_lanes);
            activity = standby.map_or(activity, Activity::Standby);
        }
        releases.set_activity(self.id, activity);
        let if_kept = |time| keeper.map_or(Time::NEVER, |_| time);
        // With no owner the timer wakes nobody, and may as well stay as it is.
        if owner.is_some()
            && let Some(at) = self.timer.ring_by(if_kept(at), now)
        {
            lanes.emit(Effect::SetTimer(self.id, at));
        }
        (self.running).set_watch(queues, self.pool.has_called(), if_kept(for_work));
        (for_work, keeper.map_or(at, |_| Time::NEVER))
    }
}

/// A lane that has been `awake` for long may have to sleep before its next job, for `RLIMIT_RTTIME`.
fn reset_cost<H: Host>(queues: &Queues<H>, awake: Span) -> Span {
    (RESET_SLEEP + queues.costs().unpark).times((awake > LONG_RUN.halved()).into())
}
