//! The engine, and the step that each event takes. `requests.rs` and `threads.rs` have the events.
//!
//! Every step moves the clock, makes its change, and then *settles*: it brings threads and timers in
//! line with the queues, and leaves effects for the driver. So after any step, each job that waits has
//! a lane on its way or a timer set for it.

mod requests;
mod threads;

use super::config::{Built, Config};
use super::host::Host;
use super::jobs::{Discard, Jobs, Notice, Slot, Tasks};
use super::preallocation::{self, Preallocation, Shortage};
use super::view::View;
use super::workers::{Controllers, Effect, Housekeeping};
use crate::report::Trace;
use crate::schedule::Time;

/// Whether an event has done all that it stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub(crate) enum Progress {
    Done,
    /// It must be repeated, once others have had their steps.
    More,
}

/// Who takes the next step. Only a spawner opens groups, and so needs the memory for one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Caller {
    Spawner,
    Other,
}

/// As many wakes as one step has the memory for.
#[cfg(unix)]
pub(crate) type Wakes =
    arrayvec::ArrayVec<(super::TaskId, super::Wake), { super::tuning::MOST_JOBS_TAKEN }>;

pub(crate) struct Engine<H: Host> {
    jobs: Jobs<H>,
    tasks: Tasks<H>,
    controllers: Controllers<H>,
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
            controllers: Controllers::new(config, &mut jobs.queues),
            jobs,
            housekeeping: Housekeeping::default(),
            is_draining: false,
            is_stopped: false,
        };
        while let Some(shortage) = engine.shortage(Caller::Other) {
            engine.restock(&mut Preallocation::allocate(shortage));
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
        let controllers = &mut self.controllers;
        controllers.direct(&mut self.jobs.queues, &self.tasks);
        let state_changes = self.jobs.queues.drain_state_changes();
        self.jobs.accounts.recorder().state_changes(state_changes);
        let was_draining = self.is_draining;
        self.is_draining = !self.jobs.accounts.drain().is_over();
        if was_draining && !self.is_draining {
            controllers.emit(Some(Effect::WakeWaiters));
        }
        controllers.emit(
            self.housekeeping
                .wake_for_chores(|time| controllers.has_turn_by(time), now),
        );
        if self.housekeeping.wanted_since().is_some() {
            controllers.supervisor().request_duty();
        }
        controllers.rouse_supervisor(&self.jobs.queues, self.housekeeping.next_wake());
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
    pub fn shortage(&mut self, caller: Caller) -> Option<Shortage> {
        if caller == Caller::Spawner && self.jobs.open_groups.free_list().len() == 0 {
            return Some(Shortage::Groups);
        }
        let lanes = self.controllers.lanes().shortage().map(Shortage::Lanes);
        lanes.or_else(|| preallocation::shortage(&mut self.jobs, &mut self.tasks))
    }

    pub fn restock(&mut self, preallocation: &mut Preallocation<H>) {
        preallocation.hand_to(
            &mut self.jobs,
            &mut self.tasks,
            self.controllers.lanes_mut(),
        );
    }

    /// Memory that is no longer needed, for an ordinary thread to free.
    pub fn poll_surplus(&mut self) -> Option<[Preallocation<H>; 4]> {
        let is_quiet = self.jobs.accounts.drain().entries() == 0 && !self.jobs.is_flooded();
        if !is_quiet {
            return None;
        }
        preallocation::surplus(&mut self.jobs, &mut self.tasks)
    }

    pub fn poll_effect(&mut self) -> Option<Effect> {
        self.controllers.lanes_mut().poll_effect()
    }

    pub fn poll_notice(&mut self) -> Option<Notice> {
        self.jobs.accounts.poll_notice()
    }

    /// Closures to drop, at ordinary priority. They must be taken after every event.
    pub fn poll_discards(&mut self) -> Option<impl Iterator<Item = Discard<H::Work>> + use<H>> {
        self.jobs.accounts.poll_discards()
    }

    /// A closure that has run, for a spawner to free.
    pub fn poll_spent(&mut self) -> Option<H::Work> {
        self.jobs.accounts.poll_spent()
    }

    /// What can be read between events.
    pub fn view(&mut self) -> View<'_, H> {
        View::new(&mut self.jobs, &self.controllers)
    }

    pub fn is_stopped(&self) -> bool {
        self.is_stopped
    }

    /// Whether all that the last drain waits for has ended, so far.
    pub fn is_drained(&self) -> bool {
        !self.is_draining
    }
}
