//! The events that come from the executor's own threads: lanes, housekeepers and the supervisor.
//!
//! A thread that the engine has asked for must report, by enrolling or as a failed start. Until then
//! the engine counts on it, and asks for no other in its place.

use super::Engine;
use crate::engine::host::Host;
use crate::engine::jobs::Phase;
use crate::engine::shutdown::{self, cancel_all};
use crate::engine::tuning::CHORE_TIMEOUT;
use crate::engine::workers::{
    Awaited, ChoreUrgency, Chores, Duty, Effect, Enrolment, LaneId, LaneReport, Observation,
    Outcome, Returned,
};
use crate::schedule::{ProcessorId, Time};

impl<H: Host> Engine<H> {
    /// Introduces a lane's new thread.
    pub fn handle_enrolment(&mut self, now: Time, lane: LaneId, new: Enrolment<H>) {
        self.step(now, |engine| {
            engine.controllers.enrol(&mut engine.jobs.queues, lane, new);
        });
    }

    pub fn handle_turn(
        &mut self,
        now: Time,
        report: &LaneReport,
        returned: Returned<H::Work>,
    ) -> Outcome<H> {
        if report.left_chores {
            self.housekeeping.handle_chores(ChoreUrgency::Normal, now);
        }
        self.jobs.accounts.keep(returned.spent);
        self.step(now, |engine| {
            engine
                .controllers
                .take_turn(&mut engine.jobs, &mut engine.tasks, report, returned.task)
        })
    }

    /// Hears that the lane's job begins to wait. Its thread does not count against its processor's
    /// limit meanwhile, since what it waits for may need that place.
    pub fn handle_wait_begin(&mut self, now: Time, lane: LaneId, awaited: Awaited) {
        self.step(now, |engine| {
            engine.controllers.handle_wait_begin(
                &mut engine.jobs,
                &mut engine.tasks,
                lane,
                awaited,
            );
        });
    }

    /// The job must run none of its own code between the end of its wait and this event.
    pub fn handle_wait_end(&mut self, now: Time, lane: LaneId) {
        self.step(now, |engine| {
            engine
                .controllers
                .handle_wait_end(&mut engine.jobs, &mut engine.tasks, lane);
        });
    }

    /// Hears that chores are waiting. Returns false if the engine has stopped, and the caller must
    /// do them.
    pub fn handle_chores(&mut self, now: Time, urgency: ChoreUrgency) -> bool {
        if !self.is_stopped {
            self.step(now, |engine| {
                engine.housekeeping.handle_chores(urgency, now);
            });
        }
        !self.is_stopped
    }

    /// Hears that a housekeeper has found no chore. Returns whether it is to wait, and not exit.
    pub fn handle_housekeeper_idle(&mut self, now: Time, has_waited: bool) -> bool {
        self.step(now, |engine| {
            let is_open = engine.tasks.phase() <= Phase::Closed;
            let stays = engine.housekeeping.handle_idle(is_open && !has_waited, now);
            // The last housekeeper's exit may complete a shutdown.
            if !is_open && engine.housekeeping.active() == 0 {
                engine.controllers.supervisor().request_duty();
            }
            stays
        })
    }

    /// Hears that the idle housekeeper's wait has ended with no wake.
    pub fn handle_housekeeper_timeout(&mut self) {
        self.housekeeping.handle_awake();
    }

    pub fn handle_failed_housekeeper(&mut self) {
        self.housekeeping.handle_failed_start();
    }

    /// How many housekeepers are starting, woken or at a chore.
    pub fn housekeepers(&self) -> usize {
        self.housekeeping.active()
    }

    /// Hears how many housekeepers the process has room for.
    pub fn limit_housekeepers(&mut self, most: usize) {
        self.housekeeping.set_limit(most);
    }

    /// Whether chores wait with no housekeeper there, and none can be started.
    pub fn are_chores_stranded(&self) -> bool {
        self.housekeeping.is_stranded()
    }

    /// The supervisor's step. Returns what it does next.
    pub fn handle_supervisor(&mut self, now: Time, chores: Chores) -> Duty {
        self.controllers.supervisor().handle_awake(now);
        let has_more_to_cancel = self.step(now, |engine| {
            engine
                .controllers
                .handle_timeout(&mut engine.jobs, &mut engine.tasks);
            engine
                .controllers
                .emit(engine.housekeeping.check(chores, now));
            engine
                .controllers
                .abandon(|at| cancel_all(&mut engine.jobs, &mut engine.tasks, at))
        });
        // Lanes are started first, but a housekeeper does not wait for them for ever.
        let may_start = self
            .housekeeping
            .wanted_since()
            .is_none_or(|since| now - since <= CHORE_TIMEOUT);
        let duty = self
            .controllers
            .poll_duty(may_start)
            .or_else(|| self.housekeeping.poll_duty());
        let is_due = has_more_to_cancel || self.controllers.next_wake(&self.jobs.queues) <= now;
        if let Some(duty) = duty.or(is_due.then_some(Duty::Again)) {
            return duty;
        }
        self.is_stopped = shutdown::is_complete(
            &self.jobs,
            &self.tasks,
            &self.controllers,
            &self.housekeeping,
            chores,
        );
        debug_assert!(!self.is_stopped || self.jobs.accounts.queue_limit().is_unused());
        self.controllers.supervisor().handle_sleep();
        self.controllers.emit(Some(Effect::WakeWaiters));
        self.settle();
        if self.is_stopped {
            Duty::Exit
        } else {
            Duty::Sleep
        }
    }

    /// The answer to [`Duty::Inspect`].
    pub fn handle_observation(&mut self, now: Time, seen: Observation) {
        self.step(now, |engine| {
            engine
                .controllers
                .handle_observation(&mut engine.jobs, &mut engine.tasks, seen);
        });
    }

    pub fn handle_failed_start(&mut self, now: Time, lane: LaneId) {
        self.step(now, |engine| {
            engine
                .controllers
                .handle_failed_start(&mut engine.jobs.queues, lane);
        });
    }

    /// Hears that the kernel no longer grants real-time priority.
    pub fn handle_lost_priority(&mut self, now: Time) {
        self.step(now, |engine| {
            engine.controllers.set_levels(&mut engine.jobs.queues, None);
        });
    }

    /// Hears that a processor has lost its core and has none to move to, or has one again.
    pub fn handle_core(&mut self, now: Time, id: ProcessorId, is_lost: bool) {
        self.step(
            now,
            |Self {
                 jobs, controllers, ..
             }| {
                if jobs.queues.processor(id).is_closed() != is_lost {
                    jobs.queues
                        .adjust(id, |conditions| conditions.is_closed = is_lost);
                    controllers.flush_all(&mut jobs.queues);
                }
            },
        );
    }
}
