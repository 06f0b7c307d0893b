//! An executor's table of descriptors: the engine's `Reactor`, and the epoll sets that carry out its decisions.
//!
//! `engine/reactor` explains classes and their modes. After `arm`, an event on an armed class wakes the watcher
//! thread, and an event on a listening class wakes the [`Listener`]. Nothing here runs user code or steps the
//! engine, so any thread may hold the table's lock.

use std::io;
use std::os::fd::RawFd;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use arrayvec::ArrayVec;

use super::waiters::FutureWaiter;
use crate::engine::{
    ClassId, ClassSet, Directions, Findings, Interest, Key, Outbox, Reactor, Readiness, Sets,
};
use crate::platform::{Alarm, Membership, Poller, PollerWait};
use crate::schedule::{ProcessorId, Time};

/// One look takes at most this many events, so that it can keep to a budget. The next look takes the rest.
pub(super) const MOST_EVENTS: usize = 64;

/// The state of an executor's table, which is made only when the first descriptor needs it.
#[derive(Default)]
pub(super) enum Watching {
    #[default]
    NotYet,
    Open(Box<Descriptors>),
    /// The table stays until the watcher has been woken to exit.
    Closed(Option<Box<Descriptors>>),
}

pub(super) struct Descriptors {
    pub reactor: Reactor<FutureWaiter>,
    pub poller: Poller,
    pub watcher: WatcherState,
    /// The watcher's end of the poller, until that thread takes it.
    pub wait: Option<PollerWait>,
    /// The lane that listens in place of the watcher.
    lane: Option<ListeningLane>,
}

/// The state of the watcher, which is the thread that waits for events on armed classes.
pub(super) enum WatcherState {
    NotStarted,
    Started,
    /// The thread could not be started. The next operation that waits gets this error.
    Failed(io::Error),
}

#[derive(Clone, Copy)]
struct ListeningLane {
    processor: ProcessorId,
    /// The classes that the processor's alarm rings for.
    classes: ClassSet,
}

/// A lane that is about to wait or exit.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum IdleLane {
    /// The lane waits on its processor's alarm, and so can listen.
    OnAlarm(ProcessorId),
    /// The lane parks, spins or exits, so no event can wake it.
    Elsewhere(ProcessorId),
}

impl Descriptors {
    pub fn new(reactor: Reactor<FutureWaiter>) -> io::Result<Self> {
        let (poller, wait) = Poller::new(ClassId::COUNT, MOST_EVENTS)?;
        Ok(Self {
            reactor,
            poller,
            watcher: WatcherState::NotStarted,
            wait: Some(wait),
            lane: None,
        })
    }

    /// Asks the system for a class's events, and hands their waiters to `out`. Returns the time just after
    /// the system was asked. `is_awake` tells whether a processor is on anyway.
    pub fn look(
        &mut self,
        class: ClassId,
        is_awake: bool,
        clock: impl FnOnce() -> Time,
        out: &mut impl Outbox<FutureWaiter>,
    ) -> Time {
        let mut events = ArrayVec::<_, MOST_EVENTS>::new();
        events.extend(self.poller.look(class.index()).map(|event| Readiness {
            key: Key(event.token),
            directions: Directions {
                read: event.is_readable,
                write: event.is_writable,
            },
        }));
        let found = Findings {
            class,
            events: &events,
            has_more: events.is_full(),
            is_awake,
        };
        let now = clock();
        self.reactor.handle_look(now, &found, &mut self.poller, out);
        now
    }

    /// Sets up each class so that its next event wakes the right thread, and returns who listens. `idle` is
    /// the calling lane, if that is about to wait or exit.
    pub fn arm<'a>(
        &mut self,
        idle: Option<IdleLane>,
        alarm_of: impl Fn(ProcessorId) -> &'a Alarm,
    ) -> Listener {
        let listening = self.reactor.listening();
        if self.lane.is_none()
            && let Some(IdleLane::OnAlarm(processor)) = idle
        {
            let classes = ClassSet::EMPTY;
            self.lane = Some(ListeningLane { processor, classes });
        }
        if let Some(ListeningLane { processor, .. }) = self.lane {
            let alarm = alarm_of(processor);
            let should_listen =
                !listening.is_empty() && idle != Some(IdleLane::Elsewhere(processor));
            let is_listening = should_listen && self.ring_for(alarm, listening);
            if !is_listening {
                self.ring_for(alarm, ClassSet::EMPTY);
                self.lane = None;
            }
        }

        let mut armed = self.reactor.armed();
        let listener = match self.lane {
            Some(lane) => Listener::Lane(lane.processor),
            None if listening.is_empty() => Listener::Nobody,
            None => {
                armed = armed.union(listening);
                Listener::Watcher
            }
        };
        for class in self.reactor.classes().iter() {
            self.poller.set_armed(class.index(), armed.contains(class));
        }
        listener
    }

    /// Makes events on the `wanted` classes, and on no others, ring the listening lane's alarm. Returns false
    /// if the system refused.
    fn ring_for(&mut self, alarm: &Alarm, wanted: ClassSet) -> bool {
        let Some(lane) = &mut self.lane else {
            return false;
        };
        for class in lane.classes.symmetric_difference(wanted).iter() {
            let rings = wanted.contains(class);
            let set = self.poller.descriptor_of(class.index());
            if set.is_some_and(|set| alarm.ring_for(set, rings)) {
                lane.classes = lane.classes.symmetric_difference(ClassSet::only(class));
            }
        }
        lane.classes == wanted
    }
}

impl Sets for Poller {
    fn change(
        &mut self,
        raw: RawFd,
        key: Key,
        from: Option<Interest>,
        to: Option<Interest>,
    ) -> io::Result<()> {
        let membership = |interest: Interest| Membership {
            set: interest.class.index(),
            reads: interest.directions.read,
            writes: interest.directions.write,
        };
        Poller::change(self, raw, key.0, from.map(membership), to.map(membership))
    }
}

/// Who is woken by an event on a listening class.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Listener {
    Nobody,
    Watcher,
    /// Whichever lane waits on this processor's alarm. It runs the poll too, which saves a wake-up.
    Lane(ProcessorId),
}

/// A copy of the listener that lanes read without the table's lock. A stale copy costs only time.
/// It holds 0 for nobody, 1 for the watcher, and 2 more than the processor's number for a lane.
#[derive(Default)]
pub(super) struct ListenerHint(AtomicUsize);

impl ListenerHint {
    #[inline]
    pub fn get(&self) -> Listener {
        match self.0.load(Relaxed) {
            0 => Listener::Nobody,
            1 => Listener::Watcher,
            code => Listener::Lane(ProcessorId(code - 2)),
        }
    }

    pub fn set(&self, listener: Listener) {
        let code = match listener {
            Listener::Nobody => 0,
            Listener::Watcher => 1,
            Listener::Lane(id) => id.0 + 2,
        };
        self.0.store(code, Relaxed);
    }
}
