//! The executor's state, and the step that every holder of its lock takes.
//!
//! A step is: [`catch_up`](State::catch_up) with the clock, make a change, then
//! [`settle`](State::settle), which calls the lanes that are needed and sets the timers.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::task::Waker;
use std::time::{Duration, Instant};

use crossbeam::utils::CachePadded;

use super::JoinError;
use super::admission::Task;
use super::cell::Work;
use super::config::Config;
use super::crew::Crew;
use super::events::Subscribers;
use super::express::{Express, ExpressDesk};
use super::handle::block_on;
use super::lane::Bell;
use super::snapshot::{Archive, Tally};
use super::timer::Timer;
use super::timetable::Timetable;
use crate::platform::{Clock, Guard, Lock, OsThread};
use crate::report::Recorder;
use crate::schedule::{Dispatcher, JobId, ProcessorId, Scope, Span, Time};

/// What all of an executor's threads and handles share.
pub(super) struct Shared {
    pub config: Arc<Config>,
    pub clock: Clock,
    pub express: Arc<Lock<Express>>,
    /// Padded, so that handles counting references do not disturb the lock's cache line.
    pub state: CachePadded<Lock<State>>,
    /// Only callers of `report` take this, before `state`; no real-time thread waits for it.
    pub archive: parking_lot::Mutex<Archive>,
}

/// The runtime's part of a job in a queue.
pub(super) struct Queued {
    /// `None` once a lane has started it.
    pub work: Option<Arc<dyn Work>>,
    pub periodic: bool,
}

impl Queued {
    pub fn is_waiting(&self) -> bool {
        self.work.is_some()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    Open,
    /// Nothing more is accepted, and nothing is delayed.
    Draining,
    /// Every thread has taken its last turn.
    Stopped,
}

pub(super) struct State {
    pub next_id: JobId,
    pub desk: ExpressDesk,
    pub config: Arc<Config>,
    pub phase: Phase,
    pub schedule: Dispatcher<Queued>,
    pub timetable: Timetable,
    pub tasks: BTreeMap<JobId, Task>,
    /// How many tasks are too tight to wait for a thread to start.
    pub tight_tasks: usize,
    /// Accepted jobs that have not started, in queues or in the timetable.
    pub waiting: usize,
    /// No job in a lane's hand is due later than this.
    pub dealt_until: Time,
    /// By processor.
    pub crews: Vec<Crew>,
    /// When the timetable next needs attention, and the processor that this likely concerns.
    pub release_timer: (Time, ProcessorId),
    pub dispatcher: DispatcherDuty,
    /// A wake-up that is owed as soon as the lock is released.
    pub after_unlock: Option<Bell>,
    pub recorder: Recorder,
    pub subscribers: Subscribers,
    pub tally: Tally,
    /// The thread that builds or shuts down the executor, while it waits for the others.
    pub owner: Option<Waker>,
}

/// What the dispatcher's thread is there for.
pub(super) struct DispatcherDuty {
    pub timer: Timer,
    /// The earliest of the crews' `dispatcher_at`.
    pub due: Time,
    /// Set while the thread is sure to take another turn before it sleeps.
    pub awake: bool,
    pub thread: Option<OsThread>,
    /// Closures to drop. Whoever found them out may be in the middle of something else's `spawn`.
    pub discards: Vec<(Arc<dyn Work>, JoinError)>,
}

impl DispatcherDuty {
    pub fn call(&mut self) {
        if !std::mem::replace(&mut self.awake, true) {
            self.timer.alarm.ring();
        }
    }

    pub fn discard(&mut self, work: Arc<dyn Work>, why: JoinError) {
        self.discards.push((work, why));
        self.call();
    }
}

impl Shared {
    #[inline]
    pub fn now(&self) -> Time {
        Time::ZERO + Span::from_nanos(self.clock.elapsed_nanos())
    }

    /// An instant from before the executor was built lies before time zero.
    pub fn time_of(&self, instant: Instant) -> Time {
        match instant.checked_duration_since(self.clock.epoch()) {
            Some(after) => Time::after_start(after),
            None => Time::ZERO - Span::from(self.clock.epoch() - instant),
        }
    }

    /// Takes one step, with `change` in the middle.
    #[inline]
    pub fn step<R>(&self, change: impl FnOnce(&mut State) -> R) -> R {
        let mut state = self.state.lock();
        state.catch_up(self.now());
        let result = change(&mut state);
        state.settle();
        Self::unlock(state);
        result
    }

    #[inline]
    pub fn unlock(mut state: Guard<'_, State>) {
        let bell = state.after_unlock.take();
        drop(state);
        if let Some(bell) = bell {
            bell.ring();
        }
    }

    /// Blocks the executor's owner until `condition` holds, or for `timeout`.
    pub fn wait_until(&self, timeout: Duration, condition: impl Fn(&State) -> bool) -> bool {
        block_on(timeout, |waker| {
            let mut state = self.state.lock();
            let holds = condition(&state);
            state.owner = (!holds).then(|| waker.clone());
            holds
        })
    }
}

impl State {
    pub fn now(&self) -> Time {
        self.schedule.now()
    }

    /// Replays the releases and the schedule's timers up to `now`, each at its own time. Nobody is
    /// woken for those that can wait, so there may be many.
    #[inline]
    pub fn catch_up(&mut self, now: Time) {
        self.close_express(now);
        self.replay_until(now);
    }

    /// Like `catch_up`, for a lane of this processor.
    #[inline]
    pub fn catch_up_in_turn(&mut self, id: ProcessorId, now: Time) {
        if !self.turn_spares_express(id) {
            self.close_express(now);
        }
        self.replay_until(now);
    }

    #[inline]
    fn replay_until(&mut self, now: Time) {
        loop {
            let timer = self.schedule.next_wake();
            let next = timer.min(self.timetable.first_arrival());
            if next > now {
                break;
            }
            self.replay(next, now);
        }
        self.schedule.advance(now);
    }

    fn replay(&mut self, instant: Time, now: Time) {
        self.schedule.advance(instant);
        while let Some(planned) = self.timetable.pop_due(self.now()) {
            self.release(planned, now);
        }
        self.schedule.handle_timeout();
        self.recorder
            .state_changes(self.schedule.drain_state_changes());
    }

    /// Brings threads and timers in line with the schedule.
    pub fn settle(&mut self) {
        self.schedule.handle_timeout();
        while let Some(processor) = self.schedule.poll_changed() {
            self.direct(processor);
            self.schedule.handle_timeout();
        }
        if self.timetable.first_arrival().min(self.release_timer.0) < Time::NEVER {
            self.plan_releases();
        }
        self.dispatcher
            .timer
            .ring_by(self.dispatcher.due, self.schedule.now());
        self.recorder
            .state_changes(self.schedule.drain_state_changes());
    }

    fn plan_releases(&mut self) {
        let first = self.timetable.first_arrival();
        let scope = self.forecast_scope(first);
        let forecast = scope.and_then(|scope| self.timetable.forecast(scope));
        let at = forecast.map_or(first, |forecast| self.schedule.may_ignore_until(&forecast));
        let (was_at, previous) = self.release_timer;
        let stream = self.timetable.first_stream();
        let processor = stream.map_or(previous, |stream| self.schedule.first_choice(stream));
        if (at, processor) != (was_at, previous) {
            self.release_timer = (at, processor);
            self.set_timers(processor);
            self.set_timers(previous);
        }
    }

    /// Which releases might go unannounced, if any. While processors are busy, those that only queue
    /// up behind running jobs are left to the turns that end those jobs.
    fn forecast_scope(&self, first: Time) -> Option<Scope> {
        if self.schedule.sleeps_by(first) {
            return Some(Scope::ASLEEP);
        }
        let deadline = self.schedule.busy_before()?;
        // A turn or the watchdog brings a step by then, so there is no need to look further.
        let watches = self.crews.iter().map(|crew| crew.watch_at);
        let next_step = watches.min().filter(|at| first <= *at)?;
        Some(Scope::busy(next_step, deadline))
    }

    /// Has every processor looked at again, after a change that concerns them all.
    pub fn redirect_all(&mut self) {
        for processor in self.schedule.processor_ids() {
            self.schedule.note_change(processor);
        }
    }

    pub fn wake_owner(&mut self) {
        if let Some(owner) = self.owner.take() {
            owner.wake();
        }
    }
}
