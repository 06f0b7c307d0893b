//! One processor's controller, which keeps its lanes and timers in line with its queue.
//!
//! The controller is no thread. It acts in [`Controller::direct`] at the end of each step that changed
//! its processor, and at the start and end of each turn of its lanes. After `direct`, a job that is
//! due either has a lane on its way, or has a timer set for when it needs one.
//!
//! - `waiting.rs` decides whether such a job needs a lane at once.
//! - `timers.rs` decides which thread keeps the processor's next timer.
//! - `wake_cost.rs` tells admission how long a lane takes to get to a job.

mod timers;
mod waiting;
mod wake_cost;

use super::finish::LaneReport;
use super::lanes::{Class, LaneId, Lanes, Wait};
use super::pool::{Pool, TurnReason};
use super::release_timer::ReleaseTimer;
use super::retention::Retention;
use super::running::Running;
use super::supervisor::Duty;
use super::timer::Timer;
use crate::engine::config::{Config, Standby};
use crate::engine::host::Host;
use crate::engine::jobs::{Phase, ProcessorStatus, Queues, Tasks, WhileFilling, background_time};
use crate::engine::losses::Losses;
use crate::engine::tuning::GATHERING;
use crate::schedule::{ProcessorId, Span, Time};

/// Whether a processor that is on may leave its first job waiting while its lane is parked. The job
/// then starts at the next timer, so its `spawn` wakes nobody and other jobs can join it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Hold {
    Undecided,
    Until(Time),
    /// The processor has been flushed, and starts its jobs at once until it runs out of them.
    Never,
}

/// How a lane came to its turn.
#[derive(Clone, Copy)]
pub(super) struct TurnStart {
    pub reason: TurnReason,
    /// For how long a lane has been needed.
    pub late: Span,
}

pub(super) struct Controller {
    id: ProcessorId,
    pool: Pool,
    running: Running,
    timer: Timer,
    retention: Retention,
    /// When the next job needs a lane. A wake-up after this is late, whichever thread was to make it.
    lane_needed_at: Time,
    hold: Hold,
    longest_hold: Span,
    /// Whether the processor is to get a lane for a background job.
    is_recruited: bool,
    /// Whether a lane spins in standby.
    spins: bool,
    /// Whether the spinning lane has found `RLIMIT_RTTIME` set, and so may sleep before a job.
    spinner_sleeps: bool,
    /// What a wake-up costs, for as long as the processor is off, has work and has no thread.
    threadless_wake_cost: Option<Span>,
}

impl Controller {
    pub fn new(id: ProcessorId, config: &Config) -> Self {
        Self {
            id,
            pool: Pool::default(),
            running: Running::default(),
            timer: Timer::new(),
            retention: Retention::new(id, config.off, config.settings.break_even),
            lane_needed_at: Time::NEVER,
            hold: Hold::Undecided,
            longest_hold: GATHERING.min(config.settings.break_even),
            is_recruited: false,
            spins: config.standby == Standby::Spin,
            spinner_sleeps: false,
            threadless_wake_cost: None,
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

    pub fn status(&self, now: Time) -> ProcessorStatus {
        self.running.status(self.pool.joining(), now)
    }

    pub fn has_many_stuck(&self) -> bool {
        self.running.has_many_stuck(self.pool.joining())
    }

    /// Brings the lanes and timers in line with the queue. Returns when the processor next needs
    /// the supervisor.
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
        self.review_recruitment(queues);
        let needs_lane = self.follow_first_entry(queues, tasks, lanes);
        let is_lane_summoned = needs_lane
            && tasks.phase() < Phase::Cancelling
            && !self.lets_wait(queues, lanes)
            && self.summon(queues, lanes);
        if self
            .retention
            .wants_lane_in_advance(queues, tasks, &self.pool)
        {
            self.pool.start(self.id, queues, lanes);
        }
        self.running.account(queues);
        self.update_wake_cost(queues, lanes);
        self.update_interruption(queues);
        let timers = self.set_timers(queues, tasks, lanes, releases);
        let now = queues.now();
        self.lane_needed_at = if is_lane_summoned {
            self.lane_needed_at.min(releases.step_due_at(now))
        } else {
            timers.for_work.max(self.lane_needed_at.min(now))
        };
        timers
            .for_supervisor
            .min(self.running.next_wake())
            .min(self.pool.next_wake())
    }

    /// Takes on a background job that needs a processor, or gives it up, by the slack that is left.
    #[inline]
    fn review_recruitment<H: Host>(&mut self, queues: &mut Queues<H>) {
        if self.is_recruited || queues.background().wants_busy_processor() {
            let wake_cost = queues.schedule().wake_cost(self.id);
            let now = queues.now();
            let status = self.status(now);
            let has_time = background_time(queues, status, wake_cost).is_some();
            let can_serve = has_time && self.running.next_class().is_some();
            if self.is_recruited && !can_serve {
                queues.background_mut().handle_withdrawal(now);
            }
            self.set_recruited(queues, can_serve);
        }
    }

    /// Takes note of what is now first in the queue. Returns whether some job waits for a lane.
    #[inline]
    fn follow_first_entry<H: Host>(
        &mut self,
        queues: &mut Queues<H>,
        tasks: &Tasks<H>,
        lanes: &mut Lanes<H>,
    ) -> bool {
        let processor = queues.processor(self.id);
        match processor.due() {
            Some(first) if first.data.is_waiting() => return true,
            // The job is on top of the stack again, now that the one above it is gone.
            Some(first) if processor.running() != Some(first.key) => queues.resume_first(self.id),
            None if !self.is_recruited => {
                self.hold = Hold::Undecided;
                *self.running.losses_mut() = Losses::default();
                self.retention.handle_idle(queues.now());
                self.retention
                    .wake_unwanted(queues, tasks, &mut self.pool, lanes);
            }
            _ => {}
        }
        self.is_recruited
    }

    /// Gets a lane on its way, at a priority above the running job's. Returns false if no priority
    /// is left for one.
    fn summon<H: Host>(&mut self, queues: &Queues<H>, lanes: &mut Lanes<H>) -> bool {
        let Some(class) = self.running.next_class() else {
            return false;
        };
        self.pool.summon(lanes, class, queues.now());
        if !self.pool.has_thread_at_hand() {
            self.pool.start(self.id, queues, lanes);
            lanes.hurry_start(self.id, queues.demand(self.id).latest_start);
        }
        if let Some(job) = queues.next_for(self.id)
            && self.pool.has_free()
        {
            self.running
                .make_way(queues, lanes, class, job.key.deadline, job.work);
        }
        true
    }

    /// Handles the supervisor's timer for this processor. Returns a lane to inspect, if one is overdue.
    pub fn handle_timeout<H: Host>(
        &mut self,
        queues: &mut Queues<H>,
        lanes: &mut Lanes<H>,
    ) -> Option<Duty> {
        queues.note_change(self.id);
        self.pool.handle_timeout(lanes, queues.now());
        let repeat_wakes = |lanes: &mut Lanes<H>| self.pool.repeat_wakes(lanes);
        self.running.handle_timeout(queues, lanes, repeat_wakes)
    }

    /// Whether the processor has nothing to do, and could have a lane for the background.
    pub fn can_help<H: Host>(&self, queues: &Queues<H>) -> bool {
        let is_idle = !self.is_recruited && queues.processor(self.id).due().is_none();
        is_idle && queues.is_open(self.id) && !self.has_many_stuck()
    }

    pub fn set_recruited<H: Host>(&mut self, queues: &mut Queues<H>, is_recruited: bool) {
        if self.is_recruited != is_recruited {
            self.is_recruited = is_recruited;
            queues
                .background_mut()
                .count_recruited(if is_recruited { 1 } else { -1 });
        }
    }

    /// Starts all waiting work now.
    pub fn handle_flush<H: Host>(&mut self, queues: &mut Queues<H>) {
        self.hold = Hold::Never;
        if self.running.stack().is_empty() {
            queues.turn_on(self.id);
            queues.note_change(self.id);
        }
    }

    /// Opens a lane's turn. A lane that `is_reniced` can run no further job.
    pub fn begin_turn<H: Host>(
        &mut self,
        queues: &mut Queues<H>,
        report: &LaneReport,
        is_reniced: bool,
    ) -> TurnStart {
        let now = queues.now();
        self.use_early_ring(queues, report.lane);
        queues.begin_turn(self.id);
        queues.note_change(self.id);
        self.set_recruited(queues, false);
        queues.adjust(self.id, |conditions| conditions.is_parked = false);
        let reason = self.pool.handle_turn(report.lane);
        let late = (now - self.lane_needed_at).or_zero();
        // Admission has reserved what a wake-up usually takes, so only the rest is lost.
        self.running.losses_mut().woke_late += (late - queues.costs().unpark).or_zero();
        // The cost of a new thread's start was counted when it enrolled.
        let taken_from_running_job = match reason {
            TurnReason::Timer | TurnReason::Unparked { .. } => queues.costs().unpark,
            TurnReason::JobEnded | TurnReason::Again | TurnReason::Started { .. } => {
                queues.costs().job
            }
        };
        self.running
            .handle_visit(queues, report.lane, taken_from_running_job);
        if !is_reniced {
            self.waive_wake_cost(queues, now - report.awake_since);
        }
        TurnStart { reason, late }
    }

    /// A timer that rings early has cost a wake-up, which the waiting jobs may as well use.
    #[inline]
    fn use_early_ring<H: Host>(&mut self, queues: &mut Queues<H>, lane: LaneId) {
        if self.pool.timer_owner() != Some(lane) {
            return;
        }
        let wanted = self.timer.wanted();
        let has_rung = self.timer.handle_awake(queues.now());
        if has_rung && wanted > queues.now() {
            queues.turn_on(self.id);
        }
    }

    pub fn handle_job_start(&mut self, now: Time) {
        self.retention.handle_work(now);
        self.lane_needed_at = Time::NEVER;
        if self.hold != Hold::Never {
            self.hold = Hold::Undecided;
        }
    }

    /// Allows a new hold, in which a flood can fill its groups. Returns whether the lane is to wait
    /// for that, since some processors never hold a job.
    pub fn gather<H: Host>(&mut self, queues: &Queues<H>) -> WhileFilling {
        self.hold = Hold::Undecided;
        if queues.schedule().policy().delays() && !self.spins {
            WhileFilling::Wait
        } else {
            WhileFilling::Start
        }
    }

    /// Ends the turn of a lane that gets no job. Returns how the lane waits, or `None` if it exits.
    pub fn rest<H: Host>(
        &mut self,
        queues: &Queues<H>,
        tasks: &Tasks<H>,
        lanes: &mut Lanes<H>,
        report: &LaneReport,
        reason: TurnReason,
    ) -> Option<Wait> {
        let lane = report.lane;
        let processor = queues.processor(self.id);
        let is_idle = self.running.stack().is_empty();
        if is_idle {
            self.retention.handle_idle(queues.now());
        }
        let is_needed = processor.due().is_some() && !self.pool.has_free();
        // A lane that was woken and finds no job may have been woken to exit.
        let is_dismissed = matches!(reason, TurnReason::Unparked { .. })
            && self.retention.is_surplus(tasks, &self.pool);
        let stays = is_needed || (!is_dismissed && self.retention.keeps_lanes(queues, tasks));
        if !stays || !self.pool.has_room() || lanes.is_reniced(lane) {
            self.pool.handle_exit();
            lanes.remove(lane);
            return None;
        }
        if self.spins && processor.is_on() && !is_needed && is_idle && !self.pool.has_spinner() {
            self.spinner_sleeps = (report.run_limit)().is_some();
            // Spinning at real-time priority would starve the core and get it throttled.
            lanes.set_class(lane, Class::Normal);
            return Some(self.pool.spin(lane, queues.now()));
        }
        let class = match lanes.class(lane) {
            _ if !self.running.is_real_time() => Class::Normal,
            Some(class @ Class::RealTime(_)) => class,
            _ => Class::RealTime(0),
        };
        lanes.set_class(lane, class);
        Some(self.pool.park(lane, queues.now()))
    }
}
