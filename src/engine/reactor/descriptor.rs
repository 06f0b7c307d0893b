//! One descriptor: who waits for it in each direction, and how the system has been asked to watch it.

use std::os::fd::RawFd;

use super::listening::Peer;
use super::tolerance::{ClassId, Tolerance};
use crate::engine::tuning::reactor::{ABANDONED_AFTER, MANY_WAITERS};
use crate::schedule::{Span, Time};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    Read,
    Write,
}

impl Direction {
    pub const BOTH: [Self; 2] = [Self::Read, Self::Write];
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Directions {
    pub read: bool,
    pub write: bool,
}

impl Directions {
    pub fn contains(self, direction: Direction) -> bool {
        match direction {
            Direction::Read => self.read,
            Direction::Write => self.write,
        }
    }

    pub fn set(&mut self, direction: Direction, is_in: bool) {
        match direction {
            Direction::Read => self.read = is_in,
            Direction::Write => self.write = is_in,
        }
    }

    pub fn is_empty(self) -> bool {
        !self.read && !self.write
    }
}

/// In which class's set a descriptor is, and for which events.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Interest {
    pub class: ClassId,
    pub directions: Directions,
}

/// The driver's means to wake whoever waits for one operation.
pub(crate) trait Waiter {
    /// Whether `older` is no longer needed, once this waiter waits in the same direction.
    fn replaces(&self, older: &Self) -> bool;

    /// Whether this waiter's owner can lose interest without withdrawing it.
    fn may_be_abandoned(&self) -> bool;
}

/// An operation that would block.
pub(crate) struct DescriptorWait<W> {
    pub waiter: W,
    /// When the operation was last tried. Its event comes after that.
    pub tried_at: Time,
    pub tolerance: Tolerance,
    /// The budget of the poll that the event asks for.
    pub budget: Span,
}

/// How a descriptor is being watched.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Watched {
    /// What its waiters tolerate, or its last waiters if it has none.
    pub tolerance: Tolerance,
    pub directions: Directions,
}

impl Watched {
    pub fn interest(self) -> Interest {
        Interest {
            class: self.tolerance.class(),
            directions: self.directions,
        }
    }
}

pub(super) struct Descriptor<W> {
    pub raw: RawFd,
    pub watched: Option<Watched>,
    read: Side<W>,
    write: Side<W>,
}

impl<W> Descriptor<W> {
    pub fn new(raw: RawFd) -> Self {
        Self {
            raw,
            watched: None,
            read: Side::new(),
            write: Side::new(),
        }
    }

    pub fn side(&mut self, direction: Direction) -> &mut Side<W> {
        match direction {
            Direction::Read => &mut self.read,
            Direction::Write => &mut self.write,
        }
    }

    /// How the descriptor must be watched for its present waiters, and for one more.
    pub fn needs_with(&self, direction: Direction, tolerance: Tolerance) -> Watched {
        let waits = self.read.waits.iter().chain(&self.write.waits);
        let tolerance = waits.fold(tolerance, |so_far, wait| so_far.and(wait.tolerance));
        let mut directions = match self.watched {
            // Leaving a direction watched saves a system call when it is next waited for.
            Some(watched) if watched.tolerance.class() == tolerance.class() => watched.directions,
            _ => Directions {
                read: !self.read.waits.is_empty(),
                write: !self.write.waits.is_empty(),
            },
        };
        directions.set(direction, true);
        Watched {
            tolerance,
            directions,
        }
    }

    /// Takes out the waits of both directions.
    pub fn take_waits(&mut self) -> impl Iterator<Item = DescriptorWait<W>> {
        self.read.waits.drain(..).chain(self.write.waits.drain(..))
    }
}

/// One direction of a descriptor.
pub(super) struct Side<W> {
    /// The oldest first.
    pub waits: Vec<DescriptorWait<W>>,
    pub peer: Peer,
    pub last_event: Option<Time>,
    /// Whether nobody waited for the last event, and nobody has waited since.
    pub had_unwanted_event: bool,
}

impl<W> Side<W> {
    fn new() -> Self {
        Self {
            waits: Vec::new(),
            peer: Peer::default(),
            last_event: None,
            had_unwanted_event: false,
        }
    }
}

impl<W: Waiter> Side<W> {
    /// If there are many waits, takes out an old one that may have been abandoned. Each new wait does
    /// this, so abandoned waits cannot pile up on a silent descriptor.
    pub fn take_stale_wait(&mut self, now: Time) -> Option<DescriptorWait<W>> {
        if self.waits.len() < MANY_WAITERS {
            return None;
        }
        let is_stale = |wait: &DescriptorWait<W>| {
            wait.waiter.may_be_abandoned() && now - wait.tried_at > ABANDONED_AFTER
        };
        let place = self.waits.iter().position(is_stale)?;
        Some(self.waits.remove(place))
    }
}
