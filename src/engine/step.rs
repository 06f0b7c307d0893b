//! The engine's events, and the step that each of them takes.
//!
//! Every step moves the clock, makes its change, and then *settles*: it brings threads and timers in
//! line with the queues, and leaves effects for the driver. So after any step, each job that waits has
//! a lane on its way or a timer set for it.

use super::config::{Built, Config};
use super::host::Host;
use super::jobs::reception::Verdict;
use super::jobs::{
    Batch, Cancelled, Discard, Jobs, Notice, Phase, Request, Rhythm, Series, Slot, TaskId, Tasks,
    Ticket, Wake, reception,
};
use super::refusal::Refusal;
use super::shutdown::{self, cancel_all};
use super::supplies::{self, Shortage, Supplies};
use super::tuning::CHORE_PATIENCE;
use super::view::View;
use super::workers::{
    Awaited, Chores, Crew, Duty, Effect, Enrolment, Housekeeping, LaneId, LaneReport, Observation,
    Outcome, Returned,
};
use crate::report::Trace;
use crate::schedule::{ProcessorId, Span, Time};

/// Whether an event has done all that it stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub(crate) enum Progress {
    Done,
    /// It must be repeated, once others have had their steps.
    More,
}

/// As many wakes as one step has the memory for.
#[cfg(unix)]
pub(crate) type Wakes = arrayvec::ArrayVec<(TaskId, Wake), { super::tuning::MOST_JOBS_TAKEN }>;

pub(crate) struct Engine<H: Host> {
    jobs: Jobs<H>,
    tasks: Tasks<H>,
    crew: Crew<H>,
    housekeeping: Housekeeping,
    /// Whether somebody waits to hear that a drain is over.
    is_draining: bool,
    is_stopped: bool,
}

impl<H: Host> Engine<H> {
    /// `slots` are where spawners find open groups.
    pub fn new(config: Config, slots: Vec<Slot<H>>, trace: Option<Trace>) -> Built<Self> {
        let mut jobs = Jobs::new(&config, slots, trace)?;
        let mut engine = Self {
            tasks: Tasks::new(jobs.queues.schedule().processor_ids().len()),
            crew: Crew::new(config, &mut jobs.queues),
            jobs,
            housekeeping: Housekeeping::default(),
            is_draining: false,
            is_stopped: false,
        };
        while let Some(shortage) = engine.shortage(false) {
            engine.restock(&mut Supplies::allocate(shortage));
        }
        Ok(engine)
    }

    /// One step: catch up with the clock, make a change, and bring threads and timers in line.
    fn step<R>(&mut self, now: Time, change: impl FnOnce(&mut Self) -> R) -> R {
        self.jobs.queues.advance_to(now);
        let result = change(self);
        self.jobs.queues.end_step();
        self.tasks.timetable_mut().refresh();
        self.settle();
        result
    }

    fn settle(&mut self) {
        let now = self.jobs.now();
        let crew = &mut self.crew;
        crew.direct(&mut self.jobs.queues, &self.tasks);
        let state_changes = self.jobs.queues.drain_state_changes();
        self.jobs.books.recorder().state_changes(state_changes);
        let was_draining = self.is_draining;
        self.is_draining = !self.jobs.books.drain().is_over();
        if was_draining && !self.is_draining {
            crew.emit(Some(Effect::WakeWaiters));
        }
        crew.emit(
            self.housekeeping
                .wake_for_chores(|time| crew.has_turn_by(time), now),
        );
        if self.housekeeping.wanted_since().is_some() {
            crew.supervisor().request_duty();
        }
        crew.rouse_supervisor(&self.jobs.queues, self.housekeeping.next_wake());
    }

    /// A step that does a slice of its work. `change` returns whether there is more.
    fn slice(&mut self, now: Time, change: impl FnOnce(&mut Self) -> bool) -> Progress {
        let has_more = self.step(now, change);
        if has_more {
            Progress::More
        } else {
            Progress::Done
        }
    }

    /// What must be handed to `restock` before the next event, so that it need not allocate.
    pub fn shortage(&mut self, is_spawner: bool) -> Option<Shortage> {
        // Only a spawner opens groups.
        if is_spawner && self.jobs.intake.spares().len() == 0 {
            return Some(Shortage::Groups);
        }
        let lanes = self.crew.lanes().shortage().map(Shortage::Lanes);
        lanes.or_else(|| supplies::shortage(&mut self.jobs, &mut self.tasks))
    }

    pub fn restock(&mut self, supplies: &mut Supplies<H>) {
        supplies.hand_to(&mut self.jobs, &mut self.tasks, self.crew.lanes_mut());
    }

    /// Memory that is no longer needed, for an ordinary thread to free.
    pub fn poll_surplus(&mut self) -> Option<[Supplies<H>; 4]> {
        let is_quiet = self.jobs.books.drain().entries() == 0 && !self.jobs.is_flooded();
        if !is_quiet {
            return None;
        }
        supplies::surplus(&mut self.jobs, &mut self.tasks)
    }

    pub fn poll_effect(&mut self) -> Option<Effect> {
        self.crew.lanes_mut().poll_effect()
    }

    pub fn poll_notice(&mut self) -> Option<Notice> {
        self.jobs.books.poll_notice()
    }

    /// Closures to drop, at ordinary priority. They must be taken after every event.
    pub fn poll_discards(&mut self) -> Option<impl Iterator<Item = Discard<H::Work>> + use<H>> {
        self.jobs.books.poll_discards()
    }

    /// A closure that has run, for a spawner to free.
    pub fn poll_spent(&mut self) -> Option<H::Work> {
        self.jobs.books.poll_spent()
    }

    /// What can be read between events.
    pub fn view(&mut self) -> View<'_, H> {
        View::new(&mut self.jobs, &self.crew)
    }

    pub fn is_stopped(&self) -> bool {
        self.is_stopped
    }

    /// Whether all that the last drain waits for has ended, so far.
    pub fn is_drained(&self) -> bool {
        !self.is_draining
    }

    /// Accepts a job that `try_intake` did not take, or refuses it.
    pub fn handle_spawn(&mut self, now: Time, job: &Request, work: H::Work) -> Verdict<Ticket, H> {
        self.step(now, |engine| {
            // Releases came first, and so have the first claim to the room.
            engine
                .crew
                .release(&mut engine.jobs, &mut engine.tasks, now);
            reception::submit(&mut engine.jobs, &mut engine.tasks, job, work)
        })
    }

    /// Starts a periodic task or a future.
    pub fn handle_task(
        &mut self,
        now: Time,
        request: &Request,
        rhythm: Rhythm,
        work: H::Work,
    ) -> Verdict<TaskId, H> {
        self.step(now, |engine| {
            reception::submit_task(&mut engine.jobs, &mut engine.tasks, request, rhythm, work)
        })
    }

    pub fn handle_wake(&mut self, now: Time, future: TaskId, wake: Wake) {
        self.step(now, |engine| {
            engine.tasks.wake(&mut engine.jobs, future, wake)
        });
    }

    /// Takes the wakes that a look at descriptors has found, so that their polls are admitted together.
    #[cfg(unix)]
    pub fn handle_wakes(&mut self, now: Time, wakes: &Wakes) {
        self.step(now, |engine| {
            for &(future, wake) in wakes {
                engine.tasks.wake(&mut engine.jobs, future, wake);
            }
        });
    }

    pub fn handle_period(&mut self, now: Time, task: TaskId, period: Span) -> Result<(), Refusal> {
        reception::check_period(period)?;
        self.step(now, |engine| {
            engine.reclaim_task(task);
            engine.tasks.set_period(&mut engine.jobs, task, period);
        });
        Ok(())
    }

    /// Gives a periodic task these releases, in place of those that have yet to arrive.
    pub fn handle_grid(&mut self, now: Time, task: TaskId, series: Series) -> Result<(), Refusal> {
        reception::check_period(series.period)?;
        self.step(now, |engine| {
            engine.reclaim_task(task);
            engine.tasks.change(&mut engine.jobs, task, |_| series);
        });
        Ok(())
    }

    /// Takes back a job that has not started. The caller discards it.
    pub fn handle_cancel(&mut self, now: Time, ticket: Ticket) -> Option<H::Work> {
        self.step(now, |engine| {
            if let Some(work) = engine.tasks.cancel_job(&mut engine.jobs, ticket.entry) {
                return Some(work);
            }
            let is_holder = |batch: &Batch<H::Work>| batch.holds_entry(ticket.entry);
            engine
                .crew
                .reclaim_batch_where(&mut engine.jobs, &mut engine.tasks, is_holder);
            match engine.jobs.cancel(ticket.entry, Some(ticket.id))? {
                Cancelled::Job(work) => Some(work),
                Cancelled::Release(_) => unreachable!("only a closure has a ticket"),
            }
        })
    }

    /// Ends a task. Its closure is discarded as soon as no run has it.
    pub fn handle_task_cancel(&mut self, now: Time, task: TaskId) {
        self.step(now, |engine| {
            engine.reclaim_task(task);
            engine.tasks.cancel(&mut engine.jobs, task);
        });
    }

    /// Reclaims the batch that holds the task, if one does, so that no run starts that is not to.
    fn reclaim_task(&mut self, task: TaskId) {
        if self.tasks.is_on_a_lane(task) {
            let is_holder = |batch: &Batch<H::Work>| batch.holds_task(task);
            self.crew
                .reclaim_batch_where(&mut self.jobs, &mut self.tasks, is_holder);
        }
    }

    /// Brings the counts up to `until`, for a report.
    pub fn handle_collect(&mut self, now: Time, until: Time) -> Progress {
        self.slice(now, |engine| {
            engine.jobs.close_groups();
            let more = engine
                .crew
                .collect(&mut engine.jobs, &mut engine.tasks, until);
            more || engine
                .crew
                .release(&mut engine.jobs, &mut engine.tasks, until)
        })
    }

    /// Starts all work that has arrived by `until`.
    pub fn handle_flush(&mut self, now: Time, until: Time) -> Progress {
        self.slice(now, |engine| {
            let more = engine
                .crew
                .release(&mut engine.jobs, &mut engine.tasks, until);
            engine.crew.flush_all(&mut engine.jobs.queues);
            more
        })
    }

    /// Flushes, and has `is_drained` wait for every job accepted so far, and for the polls that are
    /// woken from inside. One drain at a time.
    pub fn handle_drain(&mut self, now: Time) {
        self.step(now, |Self { jobs, crew, .. }| {
            jobs.close_groups();
            jobs.books.drain_mut().begin(now);
            crew.flush_all(&mut jobs.queues);
        });
    }

    /// Ends the drain, if it `is_drained`. Returns whether it has.
    pub fn handle_drain_end(&mut self, now: Time) -> bool {
        // A task's backlog goes back to the timetable after a refusal, and the drain waits for it too.
        if let Some(began) = self.jobs.books.drain().began()
            && self.tasks.timetable().first_arrival() <= began
        {
            self.step(now, |engine| {
                engine
                    .crew
                    .release(&mut engine.jobs, &mut engine.tasks, began)
            });
            return false;
        }
        self.jobs.books.drain_mut().end()
    }

    /// Moves a shutdown on to `phase`. It begins with a drain.
    pub fn handle_shutdown(&mut self, now: Time, phase: Phase) -> Progress {
        self.slice(now, |engine| {
            let more =
                shutdown::advance(&mut engine.jobs, &mut engine.tasks, &mut engine.crew, phase);
            if phase > Phase::Closed {
                engine.crew.emit(engine.housekeeping.wake_idle());
                engine.crew.supervisor().request_duty();
            }
            more
        })
    }

    /// Introduces a lane's new thread.
    pub fn handle_enrolment(&mut self, now: Time, lane: LaneId, new: Enrolment<H>) {
        self.step(now, |engine| {
            engine.crew.enrol(&mut engine.jobs.queues, lane, new);
        });
    }

    pub fn handle_turn(
        &mut self,
        now: Time,
        report: &LaneReport,
        returned: Returned<H::Work>,
    ) -> Outcome<H> {
        if report.left_chores {
            self.housekeeping.handle_chores(false, now);
        }
        self.jobs.books.keep(returned.spent);
        self.step(now, |engine| {
            engine
                .crew
                .take_turn(&mut engine.jobs, &mut engine.tasks, report, returned.task)
        })
    }

    /// Hears that the lane's job begins to wait. Its thread does not count against its processor's
    /// limit meanwhile, since what it waits for may need that place.
    pub fn handle_wait_begin(&mut self, now: Time, lane: LaneId, awaited: Awaited) {
        self.step(now, |engine| {
            engine
                .crew
                .handle_wait_begin(&mut engine.jobs, &mut engine.tasks, lane, awaited);
        });
    }

    /// The job must run none of its own code between the end of its wait and this event.
    pub fn handle_wait_end(&mut self, now: Time, lane: LaneId) {
        self.step(now, |engine| {
            engine
                .crew
                .handle_wait_end(&mut engine.jobs, &mut engine.tasks, lane);
        });
    }

    /// Hears that chores are waiting. Returns false if the engine has stopped, and the caller must
    /// do them.
    pub fn handle_chores(&mut self, now: Time, are_urgent: bool) -> bool {
        if !self.is_stopped {
            self.step(now, |engine| {
                engine.housekeeping.handle_chores(are_urgent, now);
            });
        }
        !self.is_stopped
    }

    /// Hears that a housekeeper has found no chore. Returns whether it is to wait, and not exit.
    pub fn handle_housekeeper_idle(&mut self, now: Time, has_waited: bool) -> bool {
        self.step(now, |engine| {
            let is_open = engine.tasks.phase() <= Phase::Closed;
            if !is_open {
                engine.crew.supervisor().request_duty();
            }
            engine.housekeeping.handle_idle(is_open && !has_waited, now)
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
        self.crew.supervisor().handle_awake(now);
        let has_more_to_cancel = self.step(now, |engine| {
            engine
                .crew
                .handle_timeout(&mut engine.jobs, &mut engine.tasks);
            engine.crew.emit(engine.housekeeping.check(chores, now));
            engine
                .crew
                .abandon(|at| cancel_all(&mut engine.jobs, &mut engine.tasks, at))
        });
        // Lanes are started first, but a housekeeper does not wait for them for ever.
        let may_start = self
            .housekeeping
            .wanted_since()
            .is_none_or(|since| now - since <= CHORE_PATIENCE);
        let duty = self
            .crew
            .poll_duty(may_start)
            .or_else(|| self.housekeeping.poll_duty());
        let is_due = has_more_to_cancel || self.crew.next_wake(&self.jobs.queues) <= now;
        if let Some(duty) = duty.or(is_due.then_some(Duty::Again)) {
            return duty;
        }
        self.is_stopped = shutdown::is_complete(
            &self.jobs,
            &self.tasks,
            &self.crew,
            &self.housekeeping,
            chores,
        );
        debug_assert!(!self.is_stopped || self.jobs.books.room().is_unused());
        self.crew.supervisor().handle_sleep();
        self.crew.emit(Some(Effect::WakeWaiters));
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
                .crew
                .handle_observation(&mut engine.jobs, &mut engine.tasks, seen);
        });
    }

    pub fn handle_failed_start(&mut self, now: Time, lane: LaneId) {
        self.step(now, |engine| {
            engine
                .crew
                .handle_failed_start(&mut engine.jobs.queues, lane);
        });
    }

    /// Hears that the kernel no longer grants real-time priority.
    pub fn handle_lost_priority(&mut self, now: Time) {
        self.step(now, |engine| {
            engine.crew.set_levels(&mut engine.jobs.queues, None);
        });
    }

    /// Hears that a processor has lost its core and has none to move to, or has one again.
    pub fn handle_core(&mut self, now: Time, id: ProcessorId, is_lost: bool) {
        self.step(now, |Self { jobs, crew, .. }| {
            if jobs.queues.processor(id).is_closed() != is_lost {
                jobs.queues
                    .adjust(id, |conditions| conditions.is_closed = is_lost);
                crew.flush_all(&mut jobs.queues);
            }
        });
    }
}
