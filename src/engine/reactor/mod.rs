//! Watching descriptors: who waits for each, when to look for events, and when their polls are due.
//!
//! Descriptors are sorted into *classes* by deadline, and the system keeps a set of them for each class.
//! A *look* asks the system for one set's events, without waiting. A class's *period* is the longest that it
//! delays an event. At any time a class is in one of three modes:
//!
//! - *Armed*: the next event wakes a thread. This is for silence, and for deadlines too short to sleep in.
//! - *Polled*: a job looks once in each period, and the polls that it finds share its wake-up. This is for
//!   steady traffic.
//! - *Listening*: the class is polled, and the next event wakes a thread too. This is for peers that are
//!   waiting for the executor.
//!
//! So a silent or an urgent descriptor does not end the bundling of the others. `class.rs` chooses
//! between the first two modes, and `listening.rs` adds the third.
//!
//! # Why no event is lost or late
//! 1. The system reports each change once, and also reports a descriptor that is ready when it joins a
//!    set. A wait is entered only if no look has seen an event since its operation was tried. Otherwise
//!    the operation is tried again. So the event that a waiter needs is always still to be reported.
//! 2. An event wakes every waiter of its direction. A waiter leaves in no other way, unless its owner
//!    withdraws or replaces it.
//! 3. After every change the driver calls `poll_look`, which leaves each class armed or with a look
//!    planned. If a look's job is refused, its class is armed.
//! 4. A polled class assumes the worst case, in which an event came just after the last look. The next look
//!    is due by the time that this event's poll would have to start. The polls that the look finds count
//!    their deadlines from the last look too.
//!
//! Like the rest of the engine, this has no thread, clock or system call. Unlike the rest, it lies
//! behind a lock of its own, so that an operation on a descriptor takes no step, and it may allocate.

mod class;
mod classes;
mod descriptor;
mod driver;
mod listening;
mod tolerance;

use std::io;
use std::os::fd::RawFd;

use slab::Slab;

use super::jobs::Wake;
use crate::schedule::{Span, Time};
use class::Class;
pub(crate) use class::Look;
use classes::Classes;
use descriptor::{Descriptor, Watched};
pub(crate) use descriptor::{DescriptorWait, Direction, Directions, Interest, Waiter};
pub(crate) use driver::{Entered, Findings, Key, Outbox, Readiness, Sets};
pub(crate) use listening::Volume;
pub(crate) use tolerance::{ClassId, ClassSet, Tolerance};

/// An executor's descriptors and their waiters. `W` is the driver's type of waiter.
pub(crate) struct Reactor<W> {
    descriptors: Slab<Descriptor<W>>,
    classes: Classes,
}

impl<W: Waiter> Reactor<W> {
    /// Every class is armed until the reactor has been told a margin.
    pub fn new(break_even: Span) -> Self {
        Self {
            descriptors: Slab::new(),
            classes: Classes::new(break_even),
        }
    }

    /// Sets the executor's margin, which changes as the executor learns how punctual the machine is.
    /// It is `None` if the executor never delays a job.
    pub fn set_margin(&mut self, margin: Option<Span>) {
        self.classes.set_margin(margin);
    }

    /// Notes that the watcher thread has started. It must look at every class before it first waits.
    pub fn handle_thread_start(&mut self) {
        self.classes.handle_thread_start();
    }

    /// The classes that have ever been used.
    pub fn classes(&self) -> ClassSet {
        self.classes.existing()
    }

    /// The classes whose next event must wake the watcher thread.
    pub fn armed(&self) -> ClassSet {
        self.classes.armed()
    }

    /// The classes whose next event should wake some thread.
    pub fn listening(&self) -> ClassSet {
        self.classes.listening()
    }

    /// Adds an open descriptor. It joins no set until somebody waits for it.
    pub fn add(&mut self, raw: RawFd) -> Key {
        Key(self.descriptors.insert(Descriptor::new(raw)))
    }

    /// Forgets a descriptor that is still open.
    pub fn remove(&mut self, now: Time, key: Key, sets: &mut impl Sets, out: &mut impl Outbox<W>) {
        let mut descriptor = self.descriptors.remove(key.0);
        if let Some(watched) = descriptor.watched {
            // If this fails, closing the descriptor takes it out of the set.
            _ = sets.change(descriptor.raw, key, Some(watched.interest()), None);
            self.classes.move_descriptor(now, Some(watched), None);
        }
        for wait in descriptor.take_waits() {
            out.withdraw(wait.waiter);
        }
    }

    /// Registers a waiter for the descriptor's next event. Unless the result is `Waiting`, the waiter is
    /// withdrawn at once.
    pub fn add_wait(
        &mut self,
        key: Key,
        direction: Direction,
        wait: DescriptorWait<W>,
        sets: &mut impl Sets,
        out: &mut impl Outbox<W>,
    ) -> io::Result<Entered> {
        let now = wait.tried_at;
        let descriptor = &mut self.descriptors[key.0];
        let side = descriptor.side(direction);
        if side.last_event.is_some_and(|seen| seen >= wait.tried_at) {
            out.withdraw(wait.waiter);
            return Ok(Entered::TooLate);
        }
        let is_replaced = |older: &mut DescriptorWait<W>| wait.waiter.replaces(&older.waiter);
        for older in side.waits.extract_if(.., is_replaced) {
            out.withdraw(older.waiter);
        }
        let stale = side.take_stale_wait(now);

        let before = descriptor.watched;
        let after = descriptor.needs_with(direction, wait.tolerance);
        if let Some(before) = before {
            let class = self.classes.get(now, before.tolerance.class());
            if let Some(stale) = stale {
                wake_to_retry(now, class, stale, out);
            }
            // A new class would not know how long ago an unseen event may have come. So if the descriptor
            // changes class, its other waiters try their operations again.
            let is_moving = before.tolerance.class() != after.tolerance.class();
            if is_moving && class.may_have_unseen_events() {
                for other in descriptor.take_waits() {
                    wake_to_retry(now, class, other, out);
                }
            }
        }
        if let Err(error) = self.watch_as(now, key, Some(after), sets) {
            out.withdraw(wait.waiter);
            return Err(error);
        }
        let side = self.descriptors[key.0].side(direction);
        side.had_unwanted_event = false;
        side.waits.push(wait);
        Ok(Entered::Waiting)
    }

    /// Withdraws the waiters in one direction for which `is_done` is true.
    pub fn withdraw(
        &mut self,
        key: Key,
        direction: Direction,
        is_done: impl Fn(&W) -> bool,
        out: &mut impl Outbox<W>,
    ) {
        let waits = &mut self.descriptors[key.0].side(direction).waits;
        for wait in waits.extract_if(.., |wait| is_done(&wait.waiter)) {
            out.withdraw(wait.waiter);
        }
    }

    /// Wakes every waiter, so that it tries its operation again.
    pub fn wake_all(&mut self, now: Time, out: &mut impl Outbox<W>) {
        let wake = Wake {
            since: now,
            is_undelayed: true,
        };
        for (_, descriptor) in &mut self.descriptors {
            for wait in descriptor.take_waits() {
                out.wake(wait.waiter, wake);
            }
        }
    }

    /// Hears of a write that the peer may answer. `class` is the writer's, and stands in for the
    /// descriptor's if that is not watched yet.
    pub fn handle_write(&mut self, now: Time, key: Key, class: ClassId) {
        let descriptor = &mut self.descriptors[key.0];
        let class = descriptor
            .watched
            .map_or(class, |watched| watched.tolerance.class());
        let peer = &mut descriptor.side(Direction::Read).peer;
        self.classes.get(now, class).handle_write(now, peer);
    }

    /// Hears that operations in one direction would block again, after `volume` has been transferred.
    pub fn handle_drained(&mut self, now: Time, key: Key, direction: Direction, volume: Volume) {
        let descriptor = &mut self.descriptors[key.0];
        if let Some(watched) = descriptor.watched {
            let class = self.classes.get(now, watched.tolerance.class());
            class.handle_drained(now, &mut descriptor.side(direction).peer, volume);
        }
    }

    /// Wakes the waiters of the events that a look has found. `now` must be read after the system was asked.
    /// `add_wait` compares it with the time of an attempt, to tell whether that attempt may have missed an event.
    pub fn handle_look(
        &mut self,
        now: Time,
        found: &Findings<'_>,
        sets: &mut impl Sets,
        out: &mut impl Outbox<W>,
    ) {
        self.classes.get(now, found.class).begin_look(now);
        for event in found.events {
            self.handle_readiness(now, *event, found, sets, out);
        }
        let class = self.classes.get(now, found.class);
        class.end_look(now, found);
    }

    /// Hears that a look's job has started.
    pub fn handle_look_start(&mut self, now: Time, look: Look) {
        self.classes.get(now, look.class).handle_look_start(look);
    }

    /// Hears that a look's job will not run.
    pub fn handle_look_refusal(&mut self, now: Time, look: Look) {
        self.classes.get(now, look.class).handle_look_refusal(look);
    }

    /// Returns a look that the driver must spawn as a job. After every change, the driver calls this until it
    /// returns `None`. Then `armed` and `listening` are up to date.
    pub fn poll_look(&mut self, now: Time) -> Option<Look> {
        self.classes.poll_look(now)
    }

    fn handle_readiness(
        &mut self,
        now: Time,
        event: Readiness,
        found: &Findings<'_>,
        sets: &mut impl Sets,
        out: &mut impl Outbox<W>,
    ) {
        let Some(descriptor) = self.descriptors.get_mut(event.key.0) else {
            return;
        };
        let Some(mut watched) = descriptor.watched else {
            return;
        };
        let class = self.classes.get(now, found.class);
        for direction in Direction::BOTH {
            if !event.directions.contains(direction) {
                continue;
            }
            let side = descriptor.side(direction);
            side.last_event = Some(now);
            if side.waits.is_empty() {
                // After two events in a row that nobody waits for, this direction is no longer watched.
                // Each further event could otherwise cost a wake-up.
                if side.had_unwanted_event {
                    watched.directions.set(direction, false);
                }
                side.had_unwanted_event = true;
                continue;
            }
            class.handle_event(now, &mut side.peer);
            for wait in side.waits.drain(..) {
                let wake = class.wake_for(now, wait.tried_at, wait.budget, found.is_awake);
                out.wake(wait.waiter, wake);
            }
        }
        let watched = (!watched.directions.is_empty()).then_some(watched);
        // If this fails, the descriptor is merely watched more than it needs.
        _ = self.watch_as(now, event.key, watched, sets);
    }

    /// Changes how a descriptor is watched, both in the system's sets and in its class's tolerances.
    fn watch_as(
        &mut self,
        now: Time,
        key: Key,
        after: Option<Watched>,
        sets: &mut impl Sets,
    ) -> io::Result<()> {
        let descriptor = &mut self.descriptors[key.0];
        let before = descriptor.watched;
        if before == after {
            return Ok(());
        }
        let from = before.map(Watched::interest);
        let to = after.map(Watched::interest);
        if from != to {
            sets.change(descriptor.raw, key, from, to)?;
        }
        descriptor.watched = after;
        self.classes.move_descriptor(now, before, after);
        Ok(())
    }
}

/// Wakes a waiter although no event has been seen. One may have come unseen, so the poll's deadline counts
/// from the earliest time at which that is possible.
fn wake_to_retry<W>(now: Time, class: &Class, wait: DescriptorWait<W>, out: &mut impl Outbox<W>) {
    let wake = Wake {
        since: class.earliest_event(now, wait.tried_at),
        is_undelayed: false,
    };
    out.wake(wait.waiter, wake);
}
