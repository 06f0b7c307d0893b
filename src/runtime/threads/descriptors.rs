//! The descriptors that an executor watches, and the futures that wait for each.
//!
//! Nothing here runs user code or steps the engine, so any thread may look, and waiters are handed
//! back to be woken once the lock on this table is free.

use std::collections::BTreeMap;
use std::io;
use std::os::fd::RawFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use arrayvec::ArrayVec;

use crate::engine::{Look, Peer, Wake, Watch};
use crate::platform::{Alarm, BothWays, Direction, Poller, PollerWait};
use crate::runtime::job::{Relay, Waits, longest_delay_here};
use crate::schedule::{ProcessorId, Span, Time};

/// Further events are left for another look, so that one look has a budget that it can keep.
pub(super) const MOST_EVENTS: usize = 64;

/// An open descriptor, and a number that no other has.
#[derive(Clone, Copy, Debug)]
pub(in crate::runtime) struct Descriptor {
    pub raw: RawFd,
    pub token: usize,
}

/// One future's wait for one operation.
pub(super) struct Waiter {
    pub operation: usize,
    pub waits: Arc<Waits>,
    pub relay: Option<Relay>,
    /// When the operation was last tried.
    pub since: Time,
    pub budget: Span,
}

/// Those whose events have come. A lane that looks between jobs has no budget in which to wait for the
/// allocator, so only a crowd of waiters on one descriptor needs that.
#[derive(Default)]
pub(super) struct Woken(ArrayVec<(Waiter, Wake), MOST_EVENTS>, Vec<(Waiter, Wake)>);

impl Woken {
    fn push(&mut self, waiter: Waiter, wake: Wake) {
        if let Err(full) = self.0.try_push((waiter, wake)) {
            self.1.push(full.element());
        }
    }

    pub fn wake_all(&mut self) {
        for (waiter, wake) in self.0.drain(..).chain(self.1.drain(..)) {
            waiter.waits.handle_event(waiter.relay, wake);
        }
    }
}

pub(super) struct Descriptors {
    poller: Poller,
    watch: Watch,
    /// By token.
    entries: BTreeMap<usize, Entry>,
    windows: Windows,
    /// The processor whose lane listens, in place of the watcher.
    listener: Option<ProcessorId>,
}

struct Entry {
    raw: RawFd,
    sides: BothWays<Side>,
    peer: Peer,
    /// That of its most urgent waiter, while it is watched.
    window: Option<Span>,
}

#[derive(Default)]
struct Side {
    is_watched: bool,
    waiters: Vec<Waiter>,
    last_event: Option<Time>,
    /// Whether nobody waited for the last event, or has since. After a second, it is not watched.
    is_neglected: bool,
}

impl Entry {
    fn new(raw: RawFd) -> Self {
        Self {
            raw,
            sides: Default::default(),
            peer: Peer::default(),
            window: None,
        }
    }

    fn watched(&self) -> BothWays<bool> {
        self.sides.each_ref().map(|side| side.is_watched)
    }

    fn set_watched(&mut self, poller: &Poller, token: usize, to: BothWays<bool>) -> io::Result<()> {
        poller.watch(self.raw, token, self.watched(), to)?;
        [self.sides[0].is_watched, self.sides[1].is_watched] = to;
        Ok(())
    }
}

/// How many descriptors have each window.
#[derive(Default)]
struct Windows(BTreeMap<Span, usize>);

impl Windows {
    fn change(&mut self, window: &mut Option<Span>, to: Option<Span>) {
        if let Some(to) = to {
            *self.0.entry(to).or_default() += 1;
        }
        if let Some(from) = std::mem::replace(window, to) {
            let count = self.0.get_mut(&from).expect("it was counted");
            *count -= 1;
            if *count == 0 {
                self.0.remove(&from);
            }
        }
    }

    /// Zero if there is none, which leaves the descriptors armed.
    fn least(&self) -> Span {
        self.0.first_key_value().map_or(Span::ZERO, |it| *it.0)
    }
}

impl Descriptors {
    pub fn new(watch: Watch) -> io::Result<(Self, PollerWait)> {
        let (poller, wait) = Poller::new(MOST_EVENTS)?;
        let descriptors = Self {
            poller,
            watch,
            entries: BTreeMap::new(),
            windows: Windows::default(),
            listener: None,
        };
        Ok((descriptors, wait))
    }

    /// Enters `waiter`, and adds to `gone` those whose place it takes. It goes there itself if this
    /// fails, or returns false: an event has passed since its operation was tried.
    pub fn add_waiter(
        &mut self,
        Descriptor { raw, token }: Descriptor,
        direction: Direction,
        waiter: Waiter,
        gone: &mut Vec<Waiter>,
    ) -> io::Result<bool> {
        let entry = self.entries.entry(token).or_insert(Entry::new(raw));
        let mut watched = entry.watched();
        watched[direction as usize] = true;
        let is_in_time = entry.sides[direction as usize].last_event < Some(waiter.since);
        let outcome = (entry.set_watched(&self.poller, token, watched)).map(|()| is_in_time);
        if !matches!(outcome, Ok(true)) {
            gone.push(waiter);
            return outcome;
        }
        let is_stale = |it: &mut Waiter| {
            let same_waker = match (it.relay, waiter.relay) {
                (Some(old), Some(new)) => old.will_wake(new),
                _ => true,
            };
            it.operation == waiter.operation
                && same_waker
                && (Arc::ptr_eq(&it.waits, &waiter.waits) || it.waits.is_over())
        };
        gone.extend((entry.sides[direction as usize].waiters).extract_if(.., is_stale));

        let urgency = waiter.waits.urgency();
        let start_within = urgency.start_within.min(longest_delay_here().into());
        let own = (self.watch).window_for(urgency.window, waiter.budget, start_within);
        let is_alone = entry.sides.iter().all(|side| side.waiters.is_empty());
        let window = entry
            .window
            .filter(|_| !is_alone)
            .map_or(own, |it| it.min(own));
        self.windows.change(&mut entry.window, Some(window));

        let side = &mut entry.sides[direction as usize];
        side.is_neglected = false;
        side.waiters.push(waiter);
        outcome
    }

    pub fn take_waiters(&mut self, token: usize, operation: usize) -> Vec<Waiter> {
        let sides = self.entries.get_mut(&token).map(|entry| &mut entry.sides);
        (sides.into_iter().flatten())
            .flat_map(|side| side.waiters.extract_if(.., |it| it.operation == operation))
            .collect()
    }

    /// Forgets a descriptor that is still open.
    pub fn remove(&mut self, token: usize) -> Vec<Waiter> {
        let Some(mut entry) = self.entries.remove(&token) else {
            return Vec::new();
        };
        _ = entry.set_watched(&self.poller, token, [false; 2]);
        self.windows.change(&mut entry.window, None);
        self.watch.handle_close(entry.peer);
        entry.sides.into_iter().flat_map(|it| it.waiters).collect()
    }

    pub fn into_waiters(self) -> impl Iterator<Item = Waiter> {
        let sides = self.entries.into_values().flat_map(|entry| entry.sides);
        sides.flat_map(|side| side.waiters)
    }

    pub fn handle_prompt(&mut self, now: Time, Descriptor { raw, token }: Descriptor) {
        let entry = self.entries.entry(token).or_insert(Entry::new(raw));
        self.watch.handle_prompt(now, &mut entry.peer);
    }

    /// Adds to `woken` those whose events have come. `is_awake` tells whether a processor is on.
    pub fn look(&mut self, clock: impl Fn() -> Time, is_awake: bool, woken: &mut Woken) {
        let events: ArrayVec<_, MOST_EVENTS> = self.poller.look().collect();
        // Read after the look, so that it is later than any attempt that these events came after.
        let now = clock();
        for &(token, ready) in &events {
            let Some(entry) = self.entries.get_mut(&token) else {
                continue;
            };
            let mut watched = entry.watched();
            for way in (0..2).filter(|way| ready[*way]) {
                let side = &mut entry.sides[way];
                watched[way] &= !side.is_neglected;
                (side.last_event, side.is_neglected) = (Some(now), side.waiters.is_empty());
                for waiter in side.waiters.drain(..) {
                    let poll = (waiter.since, waiter.budget);
                    let wake = (self.watch).handle_event(now, &mut entry.peer, poll, is_awake);
                    woken.push(waiter, wake);
                }
            }
            if entry.set_watched(&self.poller, token, watched).is_ok() && watched == [false; 2] {
                self.windows.change(&mut entry.window, None);
            }
        }
        (self.watch).handle_look(
            now,
            self.windows.least(),
            !events.is_empty(),
            events.is_full(),
        );
    }

    pub fn handle_turn_of(&mut self, look: Look, is_refused: bool) {
        self.watch.handle_turn_of(look, is_refused);
        if is_refused {
            self.poller.ring();
        }
    }

    /// Follows every change, and returns a look to plan.
    pub fn poll_look(&mut self, now: Time) -> Option<Look> {
        self.watch.poll_look(now, self.windows.least())
    }

    /// Has an event wake whom it should, and returns who listens. `offer` is a processor whose lane is
    /// about to rest, and whether that is on its alarm.
    pub fn arm<'a>(
        &mut self,
        offer: Option<(ProcessorId, bool)>,
        alarm: impl Fn(ProcessorId) -> &'a Alarm,
    ) -> Listener {
        let (is_listening, set) = (self.watch.is_listening(), self.poller.set());
        let is_relieved = |id: &mut _| !is_listening || offer == Some((*id, false));
        if let Some(id) = self.listener.take_if(is_relieved) {
            alarm(id).ring_for(set, false);
        }
        if let (true, None, Some((id, true))) = (is_listening, self.listener, offer) {
            self.listener = alarm(id).ring_for(set, true).then_some(id);
        }
        let listener = match self.listener {
            Some(id) => Listener::Lane(id),
            None if is_listening => Listener::Watcher,
            None => Listener::Nobody,
        };
        (self.poller).set_armed(self.watch.is_armed() || listener == Listener::Watcher);
        listener
    }

    /// Wakes the thread that waits.
    pub fn ring(&self) {
        self.poller.ring();
    }
}

/// Who is woken by an answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Listener {
    Nobody,
    Watcher,
    /// Whichever waits on this processor's alarm. It runs the poll too, which saves a wake-up.
    Lane(ProcessorId),
}

/// A copy that lanes read without the table's lock. One that is stale costs only time.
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

/// An executor's descriptors, through its life.
#[derive(Default)]
pub(super) enum Watching {
    #[default]
    NotYet,
    Open(Box<Descriptors>),
    /// The thread that waits could not be started, for this reason, which one more wait is told.
    Failed(io::Error),
    /// The descriptors stay until that thread has heard their bell.
    Closed(Option<Box<Descriptors>>),
}
