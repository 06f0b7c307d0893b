//! The engine's events, and the step that each of them takes.

use super::config::{Built, Config};
use super::host::Host;
use super::jobs::reception::Verdict;
use super::jobs::{
    Admission, Batch, Cancelled, Discard, Notice, Phase, Request, Rhythm, Series, Slot, TaskId,
    Tasks, Ticket, Wake, reception,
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
    jobs: Admission<H>,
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
        let mut jobs = Admission::new(&config, slots, trace)?;
        let mut engine = Self {
            tasks: Tasks::new(jobs.queues().schedule().processor_ids().len()),
            crew: Crew::new(config, jobs.queues_mut()),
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
        self.jobs.queues_mut().advance_to(now);
        let result = change(self);
        self.jobs.queues_mut().end_step();
        self.tasks.timetable_mut().refresh();
        self.settle();
        result
    }

    fn settle(&mut self) {
        let (crew, now) = (&mut self.crew, self.jobs.now());
        crew.direct(self.jobs.queues_mut(), &self.tasks);
        self.jobs.record_state_changes();
        let is_draining = !self.jobs.books().drain().is_over();
        if std::mem::replace(&mut self.is_draining, is_draining) && !is_draining {
            crew.emit(Some(Effect::WakeWaiters));
        }
        crew.emit(self.housekeeping.call(|time| crew.has_turn_by(time), now));
        if self.housekeeping.wanted_since().is_some() {
            crew.supervisor().call();
        }
        crew.rouse_supervisor(self.jobs.queues(), self.housekeeping.next_wake());
    }

    /// A step that does a slice of its work, and returns whether there is more.
    fn slice(&mut self, now: Time, change: impl FnOnce(&mut Self) -> bool) -> Progress {
        match self.step(now, change) {
            true => Progress::More,
            false => Progress::Done,
        }
    }

    /// What must be handed to `restock` before the next event, so that it need not allocate.
    pub fn shortage(&mut self, is_spawner: bool) -> Option<Shortage> {
        let lanes = self.crew.lanes().shortage().map(Shortage::Lanes);
        // Only a spawner opens groups.
        ((is_spawner && self.jobs.spare_groups().len() == 0).then_some(Shortage::Groups))
            .or(lanes.or_else(|| supplies::shortage(&mut self.jobs, &mut self.tasks)))
    }

    pub fn restock(&mut self, supplies: &mut Supplies<H>) {
        supplies.hand_to(&mut self.jobs, &mut self.tasks, self.crew.lanes_mut());
    }

    /// Memory that is no longer needed, for an ordinary thread to free.
    pub fn poll_surplus(&mut self) -> Option<[Supplies<H>; 4]> {
        let is_quiet = self.jobs.books().drain().entries() == 0 && !self.jobs.is_flooded();
        is_quiet.then(|| supplies::surplus(&mut self.jobs, &mut self.tasks))?
    }

    pub fn poll_effect(&mut self) -> Option<Effect> {
        self.crew.lanes_mut().poll_effect()
    }

    pub fn poll_notice(&mut self) -> Option<Notice> {
        self.jobs.books_mut().poll_notice()
    }

    /// Closures to drop, at ordinary priority. They must be taken after every event.
    pub fn poll_discards(&mut self) -> Option<impl Iterator<Item = Discard<H::Work>> + use<H>> {
        self.jobs.books_mut().poll_discards()
    }

    /// A closure that has run, for a spawner to free.
    pub fn poll_spent(&mut self) -> Option<H::Work> {
        self.jobs.books_mut().poll_spent()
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
        self.step(now, |it| {
            // Releases came first, and so have the first claim to the room.
            it.crew.release(&mut it.jobs, &mut it.tasks, now);
            reception::submit(&mut it.jobs, &mut it.tasks, job, work)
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
        self.step(now, |it| {
            reception::submit_task(&mut it.jobs, &mut it.tasks, request, rhythm, work)
        })
    }

    pub fn handle_wake(&mut self, now: Time, future: TaskId, wake: Wake) {
        self.step(now, |it| it.tasks.wake(&mut it.jobs, future, wake));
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
        self.step(now, |it| {
            it.reclaim_task(task);
            it.tasks.set_period(&mut it.jobs, task, period);
        });
        Ok(())
    }

    /// Gives a periodic task these releases, in place of those that have yet to arrive.
    pub fn handle_grid(&mut self, now: Time, task: TaskId, series: Series) -> Result<(), Refusal> {
        reception::check_period(series.period)?;
        self.step(now, |it| {
            it.reclaim_task(task);
            it.tasks.change(&mut it.jobs, task, |_| series);
        });
        Ok(())
    }

    /// Takes back a job that has not started. The caller discards it.
    pub fn handle_cancel(&mut self, now: Time, ticket: Ticket) -> Option<H::Work> {
        self.step(now, |it| {
            if let Some(work) = it.tasks.cancel_job(&mut it.jobs, ticket.entry) {
                return Some(work);
            }
            let holds_it = |batch: &Batch<H::Work>| batch.holds_entry(ticket.entry);
            (it.crew).reclaim_batch_where(&mut it.jobs, &mut it.tasks, holds_it);
            match it.jobs.cancel(ticket.entry, Some(ticket.id))? {
                Cancelled::Job(work) => Some(work),
                Cancelled::Release(_) => unreachable!("only a closure has a ticket"),
            }
        })
    }

    /// Ends a task. Its closure is discarded as soon as no run has it.
    pub fn handle_task_cancel(&mut self, now: Time, task: TaskId) {
        self.step(now, |it| {
            it.reclaim_task(task);
            it.tasks.cancel(&mut it.jobs, task);
        });
    }

    /// Reclaims the batch that holds the task, if one does, so that no run starts that is not to.
    fn reclaim_task(&mut self, task: TaskId) {
        if self.tasks.is_on_a_lane(task) {
            let holds_it = |batch: &Batch<H::Work>| batch.holds_task(task);
            (self.crew).reclaim_batch_where(&mut self.jobs, &mut self.tasks, holds_it);
        }
    }

    /// Brings the counts up to `until`, for a report.
    pub fn handle_collect(&mut self, now: Time, until: Time) -> Progress {
        self.slice(now, |it| {
            it.jobs.close_groups();
            let more = it.crew.collect(&mut it.jobs, &mut it.tasks, until);
            more || it.crew.release(&mut it.jobs, &mut it.tasks, until)
        })
    }

    /// Starts all work that has arrived by `until`.
    pub fn handle_flush(&mut self, now: Time, until: Time) -> Progress {
        self.slice(now, |it| {
            let more = it.crew.release(&mut it.jobs, &mut it.tasks, until);
            it.crew.flush_all(it.jobs.queues_mut());
            more
        })
    }

    /// Flushes, and has `is_drained` wait for every job accepted so far, and for the polls that are
    /// woken from inside. One drain at a time.
    pub fn handle_drain(&mut self, now: Time) {
        self.step(now, |Self { jobs, crew, .. }| {
            jobs.close_groups();
            jobs.books_mut().drain_mut().begin(now);
            crew.flush_all(jobs.queues_mut());
        });
    }

    /// Ends the drain, if it `is_drained`. Returns whether it has.
    pub fn handle_drain_end(&mut self, now: Time) -> bool {
        // A task's backlog goes back to the timetable after a refusal, and the drain waits for it too.
        if let Some(began) = self.jobs.books().drain().began()
            && self.tasks.timetable().first_arrival() <= began
        {
            self.step(now, |it| {
                it.crew.release(&mut it.jobs, &mut it.tasks, began)
            });
            return false;
        }
        self.jobs.books_mut().drain_mut().end()
    }

    /// Moves a shutdown on to `phase`. It begins with a drain.
    pub fn handle_shutdown(&mut self, now: Time, phase: Phase) -> Progress {
        self.slice(now, |it| {
            let more = shutdown::advance(&mut it.jobs, &mut it.tasks, &mut it.crew, phase);
            if phase > Phase::Closed {
                it.crew.emit(it.housekeeping.wake_idle());
                it.crew.supervisor().call();
            }
            more
        })
    }

    /// Introduces a lane's new thread.
    pub fn handle_enrolment(&mut self, now: Time, lane: LaneId, new: Enrolment<H>) {
        self.step(now, |it| it.crew.enrol(it.jobs.queues_mut(), lane, new));
    }

    pub fn handle_turn(
        &mut self,
        now: Time,
        of: &LaneReport,
        returned: Returned<H::Work>,
    ) -> Outcome<H> {
        if of.left_chores {
            self.housekeeping.handle_chores(false, now);
        }
        self.jobs.books_mut().keep(returned.spent);
        self.step(now, |it| {
            it.crew
                .take_turn(&mut it.jobs, &mut it.tasks, of, returned.task)
        })
    }

    /// Hears that the lane's job begins to wait. Its thread does not count against its processor's
    /// limit meanwhile, since what it waits for may need that place.
    pub fn handle_wait_begin(&mut self, now: Time, lane: LaneId, awaited: Awaited) {
        self.step(
            now,
            |Self {
                 jobs, tasks, crew, ..
             }| crew.handle_wait_begin(jobs, tasks, lane, awaited),
        );
    }

    /// The job must run none of its own code between the end of its wait and this event.
    pub fn handle_wait_end(&mut self, now: Time, lane: LaneId) {
        self.step(
            now,
            |Self {
                 jobs, tasks, crew, ..
             }| crew.handle_wait_end(jobs, tasks, lane),
        );
    }

    /// Hears that chores are waiting. Returns false if the engine has stopped, and the caller must
    /// do them.
    pub fn handle_chores(&mut self, now: Time, are_urgent: bool) -> bool {
        if !self.is_stopped {
            self.step(now, |it| it.housekeeping.handle_chores(are_urgent, now));
        }
        !self.is_stopped
    }

    /// Hears that a housekeeper has found no chore. Returns whether it is to wait, and not exit.
    pub fn handle_housekeeper_idle(&mut self, now: Time, has_waited: bool) -> bool {
        self.step(now, |it| {
            let is_open = it.tasks.phase() <= Phase::Closed;
            if !is_open {
                it.crew.supervisor().call();
            }
            it.housekeeping.handle_idle(is_open && !has_waited, now)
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
        let has_more_to_cancel = self.step(now, |it| {
            it.crew.handle_timeout(&mut it.jobs, &mut it.tasks);
            it.crew.emit(it.housekeeping.check(chores, now));
            (it.crew).abandon(|at| cancel_all(&mut it.jobs, &mut it.tasks, at))
        });
        let may_start =
            (self.housekeeping.wanted_since()).is_none_or(|it| now - it <= CHORE_PATIENCE);
        let duty = (self.crew.poll_duty(may_start)).or_else(|| self.housekeeping.poll_duty());
        let is_due = has_more_to_cancel || self.crew.next_wake(self.jobs.queues()) <= now;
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
        debug_assert!(!self.is_stopped || self.jobs.books().room().is_unused());
        self.crew.supervisor().handle_sleep();
        self.crew.emit(Some(Effect::WakeWaiters));
        self.settle();
        match self.is_stopped {
            true => Duty::Exit,
            false => Duty::Sleep,
        }
    }

    /// The answer to [`Duty::Inspect`].
    pub fn handle_observation(&mut self, now: Time, seen: Observation) {
        self.step(now, |it| {
            it.crew
                .handle_observation(&mut it.jobs, &mut it.tasks, seen)
        });
    }

    pub fn handle_failed_start(&mut self, now: Time, lane: LaneId) {
        self.step(now, |it| {
            it.crew.handle_failed_start(it.jobs.queues_mut(), lane)
        });
    }

    /// Hears that the kernel no longer grants real-time priority.
    pub fn handle_lost_priority(&mut self, now: Time) {
        self.step(now, |it| it.crew.set_levels(it.jobs.queues_mut(), None));
    }

    /// Hears that a processor has lost its core and has none to move to, or has one again.
    pub fn handle_core(&mut self, now: Time, id: ProcessorId, is_lost: bool) {
        self.step(now, |Self { jobs, crew, .. }| {
            if jobs.queues().processor(id).is_closed() != is_lost {
                jobs.queues_mut()
                    .adjust(id, |conditions| conditions.is_closed = is_lost);
                crew.flush_all(jobs.queues_mut());
            }
        });
    }
}
