//! What the reactor and its driver hand each other. The driver makes the system calls, and wakes the waiters.

use std::io;
use std::os::fd::RawFd;

use super::descriptor::{Directions, Interest};
use super::tolerance::ClassId;
use crate::engine::jobs::Wake;

/// Identifies a descriptor in the reactor, until it is removed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Key(pub usize);

/// The system's sets of descriptors, one for each class. On Linux they are epoll sets.
pub(crate) trait Sets {
    /// Changes a descriptor's interest. If that fails, the old one stands.
    fn change(
        &mut self,
        raw: RawFd,
        key: Key,
        from: Option<Interest>,
        to: Option<Interest>,
    ) -> io::Result<()>;
}

/// Takes the waiters that leave the reactor, to deal with them once its lock is free.
pub(crate) trait Outbox<W> {
    fn wake(&mut self, waiter: W, wake: Wake);

    /// Takes a waiter that is not to be woken.
    fn withdraw(&mut self, waiter: W);
}

/// The result of `Reactor::add_wait`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Entered {
    Waiting,
    /// An event has passed since the operation was tried, so it must be tried again.
    TooLate,
}

/// A descriptor that has become ready.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Readiness {
    pub key: Key,
    pub directions: Directions,
}

/// What the system has told a look.
pub(crate) struct Findings<'a> {
    pub class: ClassId,
    pub events: &'a [Readiness],
    /// Whether the look may have left events behind.
    pub has_more: bool,
    /// Whether a processor is on for the look, so that delaying the polls would save nothing.
    pub is_awake: bool,
}
