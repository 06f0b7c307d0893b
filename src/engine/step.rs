//! The engine's events, and the step that each of them takes.
//!
//! # Shutting down
//!
//! 1. From the first `handle_shutdown` on, every request is refused. So a racing `spawn` is either
//!    in a queue already or gets its closure back.
//! 2. Releases that have arrived are admitted; the rest are cancelled, and tasks end. Every processor
//!    with work is turned on, and such a processor never turns off.
//! 3. Waiting jobs may be cancelled: at once, or when a timeout ends. A job leaves its queue or batch
//!    for a lane or for the canceller, and so it runs once or is counted.
//! 4. A lane or housekeeper that finds nothing to do exits, and calls the supervisor.
//! 5. When no job, chore or other thread is left, the engine has stopped, and the supervisor exits.

use std::collections::VecDeque;

use super::config::Config;
use super::costs::Calibration;
use super::host::Host;
use super::jobs::{
    Admission, Books, Cancelled, Discard, Fate, Notice, Queues, Releases, Request, Rhythm, SLICE,
    Slot, TaskId, Ticket, Wake, cancel, cancel_any,
};
use super::refusal::Refusal;
use super::supplies::{Shortage, Supplies};
use super::view::View;
use super::workers::{
    Chores, Context, Duty, Effect, Flood, Housekeeping, LaneId, LaneReport, NextAction,
    Observation, Worker, take_turn,
};
use crate::report::{MissCause, Trace};
use crate::schedule::{ProcessorId, SettingsError, Span, Time};

/// Whether an event has done all that it stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub(crate) enum Progress {
    Done,
    /// It must be repeated, once others have had their steps.
    More,
}

impl From<bool> for Progress {
    fn from(more: bool) -> Self {
        if more { Self::More } else { Self::Done }
    }
}

/// What a shutdown does with waiting jobs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ending {
    Run,
    Cancel,
}

pub(crate) struct Engine<H: Host> {
    cx: Context<H>,
    /// By processor.
    workers: Vec<Worker>,
    housekeeping: Housekeeping,
    flood: Flood,
    inspections: VecDeque<(ProcessorId, Duty)>,
    /// A processor whose jobs are being cancelled, for want of a thread.
    abandoned: Option<ProcessorId>,
    has_tight_task: bool,
    is_draining: bool,
    is_stopped: bool,
}

impl<H: Host> Engine<H> {
    /// `cores` counts those that the machine offers. `slots` are where spawners find open batches.
    pub fn new(
        mut config: Config,
        least: Calibration,
        cores: usize,
        slots: Vec<Slot<H>>,
        trace: Option<Trace>,
    ) -> Result<Self, SettingsError> {
        config.settings.margin = config.margin();
        let queues = Queues::new(&config.settings, least, cores)?;
        let ids = queues.schedule().processor_ids();
        let books = Books::new(config.settings.streams, config.max_queued, trace);
        let mut engine = Self {
            cx: Context::new(
                config,
                Admission::new(queues, books, slots),
                Releases::new(),
            ),
            inspections: VecDeque::with_capacity(ids.len()),
            workers: ids.map(Worker::new).collect(),
            housekeeping: Housekeeping::new(),
            flood: Flood::default(),
            abandoned: None,
            has_tight_task: false,
            is_draining: false,
            is_stopped: false,
        };
        while let Some(shortage) = engine.shortage(false) {
            engine.restock(&mut Supplies::allocate(shortage));
        }
        engine.redirect_all();
        Ok(engine)
    }

    /// One step: catch up with the clock, make a change, and bring threads and timers in line.
    #[inline]
    fn step<R>(&mut self, now: Time, change: impl FnOnce(&mut Self) -> R) -> R {
        self.catch_up(now);
        let result = change(self);
        self.settle();
        result
    }

    /// Nobody is woken just to turn a processor off, so that may lie in the past.
    #[inline]
    fn catch_up(&mut self, now: Time) {
        let schedule = self.cx.schedule_mut();
        while let at = schedule.next_wake()
            && at < now
        {
            schedule.advance(at);
            schedule.handle_timeout();
        }
        schedule.advance(now);
    }

    #[inline]
    fn settle(&mut self) {
        let has_tight_task = self.cx.releases.has_tight_task();
        if std::mem::replace(&mut self.has_tight_task, has_tight_task) != has_tight_task {
            self.redirect_all();
        }
        self.direct_changed();
        let cx = &mut self.cx;
        if let Some(moved) = cx.release_timer.plan(&cx.jobs, &cx.releases) {
            moved
                .into_iter()
                .for_each(|id| cx.schedule_mut().note_change(id));
            self.direct_changed();
        }
        let now = self.cx.now();
        let cx = &mut self.cx;
        cx.settle();
        if self.is_draining && cx.jobs.is_era_over() {
            self.is_draining = false;
            cx.lanes.emit(Effect::WakeWaiters);
        }
        if self.housekeeping.is_owed() {
            let next_turn = self.workers.iter().map(|it| it.running().next_turn()).min();
            let next_step = next_turn.unwrap_or(Time::NEVER).max(now);
            cx.lanes.emit_any(self.housekeeping.call(next_step, now));
        }
        if self.housekeeping.wants_supervisor() {
            cx.supervisor.call();
        }
        let effect = cx
            .supervisor
            .poll_effect(self.housekeeping.next_wake(), now);
        cx.lanes.emit_any(effect);
    }

    #[inline]
    fn direct_changed(&mut self) {
        loop {
            let schedule = self.cx.schedule_mut();
            schedule.handle_timeout();
            let Some(id) = schedule.poll_changed() else {
                return;
            };
            self.workers[id.0].direct(&mut self.cx);
        }
    }

    /// Has every processor looked at again, after a change that concerns them all.
    fn redirect_all(&mut self) {
        let schedule = self.cx.schedule_mut();
        schedule
            .processor_ids()
            .for_each(|id| schedule.note_change(id));
    }

    /// What must be handed to `restock` before the next event, so that it need not allocate.
    #[inline]
    pub fn shortage(&mut self, is_spawner: bool) -> Option<Shortage> {
        Shortage::of(&mut self.cx, is_spawner)
    }

    pub fn restock(&mut self, supplies: &mut Supplies<H>) {
        supplies.hand_to(&mut self.cx);
    }

    /// Memory that is no longer needed, for an ordinary thread to free.
    #[inline]
    pub fn poll_surplus(&mut self) -> Option<Supplies<H>> {
        let is_quiet = self.cx.jobs.is_idle() && !self.workers.iter().any(Worker::is_flooded);
        is_quiet.then(|| Supplies::surplus_of(&mut self.cx))?
    }

    #[inline]
    pub fn poll_effect(&mut self) -> Option<Effect> {
        self.cx.lanes.poll_effect()
    }

    #[inline]
    pub fn poll_notice(&mut self) -> Option<Notice> {
        self.cx.jobs.books_mut().poll_notice()
    }

    /// Closures to drop, at ordinary priority. They must be taken after every event.
    #[inline]
    pub fn poll_discards(&mut self) -> Option<impl Iterator<Item = Discard<H::Work>> + use<H>> {
        let books = self.cx.jobs.books_mut();
        books.has_discards().then(|| books.take_discards())
    }

    /// A closure that has run, for a spawner to free.
    #[inline]
    pub fn poll_spent(&mut self) -> Option<H::Work> {
        self.cx.jobs.books_mut().poll_spent()
    }

    /// What can be read between events.
    #[inline]
    pub fn view(&mut self) -> View<'_, H> {
        View::new(&mut self.cx, &self.workers)
    }

    pub fn is_stopped(&self) -> bool {
        self.is_stopped
    }

    /// Whether the last `handle_drain` has been seen through.
    pub fn is_drained(&self) -> bool {
        !self.is_draining
    }

    /// Accepts a job that `try_intake` did not take, or refuses it.
    #[inline]
    pub fn handle_spawn(
        &mut self,
        now: Time,
        request: &Request,
        work: H::Work,
    ) -> Result<Ticket, (Refusal, H::Work)> {
        self.step(now, |this| {
            let cx = &mut this.cx;
            // Releases came first, and so have the first claim to the room.
            cx.release(now);
            let verdict = cx.releases.submit(&mut cx.jobs, request, work);
            if let Some(batch) = cx.jobs.poll_filled()
                && let Some(wait) = this.flood.observe(batch, now)
            {
                this.workers[batch.processor.0].handle_flood(cx, wait);
            }
            verdict
        })
    }

    /// Starts a periodic task or a future.
    pub fn handle_task(
        &mut self,
        now: Time,
        request: &Request,
        rhythm: Rhythm,
        work: H::Work,
    ) -> Result<TaskId, (Refusal, H::Work)> {
        self.step(now, |Self { cx, .. }| {
            let verdict = (cx.releases).submit_task(&mut cx.jobs, request, rhythm, work);
            cx.release(cx.now());
            verdict
        })
    }

    pub fn handle_wake(&mut self, now: Time, future: TaskId, wake: Wake) {
        self.step(now, |this| {
            let cx = &mut this.cx;
            cx.releases.tasks().wake(&mut cx.jobs, future, wake.since);
            if wake.is_inside {
                this.flush();
            }
        });
    }

    pub fn handle_period(&mut self, now: Time, task: TaskId, period: Span) -> Result<(), Refusal> {
        self.step(now, |Self { cx, .. }| {
            cx.releases.tasks().set_period(&mut cx.jobs, task, period)
        })
    }

    /// Takes back a job that has not started. The caller discards it.
    pub fn handle_cancel(&mut self, now: Time, ticket: Ticket) -> Option<H::Work> {
        self.step(now, |Self { cx, workers, .. }| {
            let planned = cx.releases.cancel(&mut cx.jobs, ticket);
            planned.or_else(|| match cancel(&mut cx.jobs, ticket) {
                Cancelled::Job(work) => Some(work),
                Cancelled::Started(id, key) => workers[id.0]
                    .running_mut()
                    .cancel_member(cx, Some((key, ticket.id))),
                Cancelled::Nothing => None,
            })
        })
    }

    /// Ends a task. Its closure is discarded as soon as no run has it.
    pub fn handle_task_cancel(&mut self, now: Time, task: TaskId) -> Progress {
        self.step(now, |Self { cx, .. }| {
            cx.releases.tasks().cancel_task(&mut cx.jobs, task).into()
        })
    }

    /// Admits the releases that have arrived by `until`.
    pub fn handle_releases(&mut self, now: Time, until: Time) -> Progress {
        self.step(now, |this| this.cx.release(until).into())
    }

    /// Brings the counts up to `until`, for a report.
    pub fn handle_collect(&mut self, now: Time, until: Time) -> Progress {
        self.step(now, |Self { cx, workers, .. }| {
            cx.jobs.close_batches();
            workers
                .iter_mut()
                .for_each(|worker| worker.running_mut().collect(cx));
            cx.release(until).into()
        })
    }

    /// Starts all work that has arrived by `until`.
    pub fn handle_flush(&mut self, now: Time, until: Time) -> Progress {
        self.step(now, |this| {
            let more = this.cx.release(until);
            this.flush();
            more.into()
        })
    }

    /// Flushes, and has `is_drained` wait for every job accepted so far. One drain at a time.
    pub fn handle_drain(&mut self, now: Time) {
        self.step(now, |this| {
            debug_assert!(!this.is_draining);
            this.cx.jobs.close_batches();
            this.cx.jobs.end_era();
            this.is_draining = true;
            this.flush();
        });
    }

    pub fn handle_shutdown(&mut self, now: Time, ending: Ending) -> Progress {
        self.step(now, |this| {
            let cx = &mut this.cx;
            if ending == Ending::Cancel {
                cx.begin_cancelling();
            }
            cx.jobs.close_batches();
            let more = cx.releases.close(&mut cx.jobs)
                || (ending == Ending::Cancel
                    && (cx.schedule().processor_ids()).any(|id| this.cancel_waiting(id)));
            this.flush();
            this.cx.lanes.emit_any(this.housekeeping.wake_idle());
            this.cx.supervisor.call();
            more.into()
        })
    }

    /// Introduces a lane's new thread, and the slot where its batches will lie. `has_timer` tells
    /// whether it can wait on its processor's timer.
    pub fn handle_enrolment(
        &mut self,
        now: Time,
        lane: LaneId,
        thread: (H::Thread, Slot<H>),
        has_timer: bool,
        has_hook: bool,
    ) {
        self.on_worker_of(now, lane, |worker, cx| {
            worker.handle_enrolment(cx, lane, thread, has_timer, has_hook);
            cx.lanes.emit(Effect::WakeWaiters);
        });
    }

    /// Returns why the lane's last job was late, if it was, and its next action.
    #[inline]
    pub fn handle_turn(
        &mut self,
        now: Time,
        lane: LaneId,
        report: LaneReport<H::Work>,
        run_limit: impl Fn() -> Option<Span>,
    ) -> (Option<MissCause>, NextAction<H::Work>) {
        if report.left_chores {
            self.housekeeping.handle_chores(now);
        }
        self.on_worker_of(now, lane, |worker, cx| {
            take_turn(cx, worker, lane, report, run_limit)
        })
    }

    /// Hears that the lane's job begins or ceases to wait for another job.
    pub fn handle_join(&mut self, now: Time, lane: LaneId, begins: bool) {
        self.on_worker_of(now, lane, |worker, cx| worker.handle_join(cx, begins));
    }

    /// Hears that chores are waiting. Returns false if the engine has stopped, and the caller must
    /// do them.
    pub fn handle_chores(&mut self, now: Time, are_urgent: bool) -> bool {
        if !self.is_stopped {
            self.step(now, |this| match are_urgent {
                true => this.housekeeping.handle_urgent_chores(now),
                false => this.housekeeping.handle_chores(now),
            });
        }
        !self.is_stopped
    }

    /// Hears that a housekeeper has found no chore. Returns whether it is to wait, and not exit.
    pub fn handle_housekeeper_idle(&mut self, now: Time, has_waited: bool) -> bool {
        self.step(now, |this| {
            let is_open = this.cx.releases.is_open();
            if !is_open {
                this.cx.supervisor.call();
            }
            this.housekeeping.handle_idle(is_open && !has_waited, now)
        })
    }

    /// Hears that the idle housekeeper's wait has ended with no wake.
    pub fn handle_housekeeper_timeout(&mut self) {
        self.housekeeping.handle_awake();
    }

    pub fn handle_failed_housekeeper(&mut self) {
        self.housekeeping.handle_failed_start();
    }

    /// The supervisor's step. Returns what it does next.
    pub fn handle_supervisor(&mut self, now: Time, chores: Chores) -> Duty {
        self.cx.supervisor.handle_awake(now);
        self.step(now, |this| {
            let cx = &mut this.cx;
            if cx.release_timer.is_due(now) {
                cx.release(now);
            }
            while let Some(id) = cx.supervisor.poll_due(now) {
                let inspection = this.workers[id.0].handle_timeout(cx);
                this.inspections.extend(inspection.map(|duty| (id, duty)));
            }
            cx.lanes.emit_any(this.housekeeping.check(chores, now));
            this.abandoned = this.abandoned.filter(|id| this.cancel_waiting(*id));
        });
        let duty = self.next_duty(chores);
        if matches!(duty, Duty::Sleep | Duty::Exit) {
            self.cx.supervisor.handle_sleep();
            self.cx.lanes.emit(Effect::WakeWaiters);
            self.settle();
        }
        duty
    }

    /// The answer to [`Duty::Inspect`].
    pub fn handle_observation(&mut self, now: Time, seen: Observation) {
        self.step(now, |this| {
            if let Some((id, Duty::Inspect(lane, start))) = this.inspections.pop_front() {
                this.workers[id.0].handle_observation(&mut this.cx, (lane, start), seen);
            }
        });
    }

    pub fn handle_failed_start(&mut self, now: Time, lane: LaneId) {
        let id = self.cx.lanes.processor(lane);
        self.on_worker_of(now, lane, |worker, cx| worker.handle_failed_start(cx, lane));
        if self.workers[id.0].is_hopeless() {
            self.abandoned = Some(id);
        }
    }

    /// Hears that the kernel no longer grants real-time priority.
    pub fn handle_lost_priority(&mut self, now: Time) {
        self.step(now, |this| {
            this.cx.become_best_effort();
            this.redirect_all();
        });
    }

    /// Hears that a processor has lost its core and has none to move to, or has one again.
    pub fn handle_core(&mut self, now: Time, id: ProcessorId, is_lost: bool) {
        self.step(now, |this| {
            this.workers[id.0].handle_core(&mut this.cx, is_lost)
        });
    }

    #[inline]
    fn on_worker_of<R>(
        &mut self,
        now: Time,
        lane: LaneId,
        change: impl FnOnce(&mut Worker, &mut Context<H>) -> R,
    ) -> R {
        let id = self.cx.lanes.processor(lane);
        self.step(now, |this| change(&mut this.workers[id.0], &mut this.cx))
    }

    fn flush(&mut self) {
        let cx = &mut self.cx;
        self.workers.iter_mut().for_each(|it| it.handle_flush(cx));
    }

    /// Cancels a slice of the jobs that wait on a processor. Returns whether there were any.
    fn cancel_waiting(&mut self, id: ProcessorId) -> bool {
        let (cx, worker) = (&mut self.cx, &mut self.workers[id.0]);
        let mut cancel_one = || match cancel_any(&mut cx.jobs, id) {
            Some(task) => {
                task.inspect(|task| {
                    cx.releases
                        .tasks()
                        .handle_dropped_release(&mut cx.jobs, *task)
                });
                true
            }
            None => (worker.running_mut().cancel_member(cx, None))
                .map(|work| cx.jobs.books_mut().discard(work, Fate::Cancelled))
                .is_some(),
        };
        (0..SLICE).take_while(|_| cancel_one()).count() > 0
    }

    fn next_duty(&mut self, chores: Chores) -> Duty {
        let cx = &mut self.cx;
        let duty = (self.inspections.front().map(|it| it.1))
            .or_else(|| cx.supervisor.poll_start())
            .or_else(|| self.housekeeping.poll_duty());
        if let Some(duty) = duty {
            return duty;
        }
        if self.abandoned.is_some() || cx.supervisor.first_due() <= cx.now() {
            return Duty::Again;
        }
        self.is_stopped = !cx.releases.is_open()
            && cx.releases.is_empty()
            && cx.jobs.is_idle()
            && cx.lanes.is_empty()
            && self.housekeeping.is_gone()
            && !chores.any_waiting
            && !cx.jobs.books().has_discards();
        debug_assert!(!self.is_stopped || !cx.jobs.books().has_waiting_jobs());
        if self.is_stopped {
            Duty::Exit
        } else {
            Duty::Sleep
        }
    }
}
