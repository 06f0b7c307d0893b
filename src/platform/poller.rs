//! Asking the system which descriptors have become ready.
//!
//! The descriptors lie in numbered sets, which anybody can look at without waiting. Those sets lie in
//! an outer one, on which one thread waits. So arming or disarming a whole set is one system call, and
//! wakes nobody.

use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::time::Duration;

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Registry, Token, Waker};

/// In the outer set, every other token is the number of a set.
const BELL: Token = Token(usize::MAX);
/// Linux walks every descriptor of a set that is added to another. So there a set stays in the outer
/// one, and is disarmed by asking when it is writable, which it never is.
const STAYS_WHILE_DISARMED: bool = cfg!(any(target_os = "linux", target_os = "android"));

/// In which set a descriptor is, and for which events. At least one of the two is asked for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Membership {
    pub set: usize,
    pub reads: bool,
    pub writes: bool,
}

impl Membership {
    fn interest(self) -> Interest {
        match (self.reads, self.writes) {
            (true, true) => Interest::READABLE | Interest::WRITABLE,
            (true, false) => Interest::READABLE,
            (false, _) => Interest::WRITABLE,
        }
    }
}

/// A descriptor that has become ready. An error or a hang-up counts in both directions.
pub(crate) struct PollerEvent {
    pub token: usize,
    pub is_readable: bool,
    pub is_writable: bool,
}

/// It reports each change once, and also a descriptor that is ready when it joins a set.
pub(crate) struct Poller {
    /// Each is made when its first descriptor comes, and starts armed.
    sets: Vec<Option<Set>>,
    events: Events,
    outer: Registry,
    bell: Waker,
}

struct Set {
    descriptors: Poll,
    is_armed: bool,
}

/// The waiting thread's end.
pub(crate) struct PollerWait {
    outer: Poll,
    events: Events,
}

/// Why a wait has ended.
pub(crate) enum WakeReason {
    Bell,
    /// This armed set has an event.
    Set(usize),
}

impl Poller {
    /// A poller with room for so many sets. A look finds at most `most_events`.
    pub fn new(sets: usize, most_events: usize) -> io::Result<(Self, PollerWait)> {
        let outer = Poll::new()?;
        let poller = Self {
            sets: (0..sets).map(|_| None).collect(),
            events: Events::with_capacity(most_events),
            outer: outer.registry().try_clone()?,
            bell: Waker::new(outer.registry(), BELL)?,
        };
        let events = Events::with_capacity(sets + 1);
        Ok((poller, PollerWait { outer, events }))
    }

    /// Changes how an open descriptor is watched. If that fails, it stays as it was.
    pub fn change(
        &mut self,
        descriptor: RawFd,
        token: usize,
        from: Option<Membership>,
        to: Option<Membership>,
    ) -> io::Result<()> {
        let source = &mut SourceFd(&descriptor);
        if let Some(to) = to {
            let set = self.registry(to.set)?;
            if from.is_some_and(|from| from.set == to.set) {
                return set.reregister(source, Token(token), to.interest());
            }
            set.register(source, Token(token), to.interest())?;
        }
        match from {
            Some(from) => self.registry(from.set)?.deregister(source),
            None => Ok(()),
        }
    }

    /// The events of one set, without waiting.
    pub fn look(&mut self, set: usize) -> impl Iterator<Item = PollerEvent> {
        self.events.clear();
        if let Some(set) = &mut self.sets[set] {
            let mut poll = || (set.descriptors).poll(&mut self.events, Some(Duration::ZERO));
            while poll().is_err_and(|error| error.kind() == io::ErrorKind::Interrupted) {}
        }
        self.events.iter().map(|event| PollerEvent {
            token: event.token().0,
            is_readable: event.is_readable() || event.is_read_closed() || event.is_error(),
            is_writable: event.is_writable() || event.is_write_closed() || event.is_error(),
        })
    }

    /// While a set is armed, an event that has not been looked at ends the wait.
    pub fn set_armed(&mut self, number: usize, is_armed: bool) {
        let Some(set) = &mut self.sets[number] else {
            return;
        };
        if set.is_armed == is_armed {
            return;
        }
        let source = &mut SourceFd(&set.descriptors.as_raw_fd());
        let token = Token(number);
        let changed = match (STAYS_WHILE_DISARMED, is_armed) {
            (true, true) => self.outer.reregister(source, token, Interest::READABLE),
            (true, false) => self.outer.reregister(source, token, Interest::WRITABLE),
            (false, true) => self.outer.register(source, token, Interest::READABLE),
            (false, false) => self.outer.deregister(source),
        };
        match changed {
            Ok(()) => set.is_armed = is_armed,
            // The waiting thread looks, and then tries again.
            Err(_) => self.ring(),
        }
    }

    /// A set's own descriptor, for an alarm to ring for.
    pub fn descriptor_of(&self, set: usize) -> Option<RawFd> {
        Some(self.sets[set].as_ref()?.descriptors.as_raw_fd())
    }

    /// Ends the present wait, or else the next.
    pub fn ring(&self) {
        _ = self.bell.wake();
    }

    fn registry(&mut self, number: usize) -> io::Result<&Registry> {
        let set = match &mut self.sets[number] {
            Some(set) => set,
            vacant => {
                let descriptors = Poll::new()?;
                let source = &mut SourceFd(&descriptors.as_raw_fd());
                (self.outer).register(source, Token(number), Interest::READABLE)?;
                vacant.insert(Set {
                    descriptors,
                    is_armed: true,
                })
            }
        };
        Ok(set.descriptors.registry())
    }
}

impl PollerWait {
    /// May return early, with no reason.
    pub fn wait(&mut self) -> impl Iterator<Item = WakeReason> {
        _ = self.outer.poll(&mut self.events, None);
        self.events.iter().map(|event| match event.token() {
            BELL => WakeReason::Bell,
            Token(set) => WakeReason::Set(set),
        })
    }
}
