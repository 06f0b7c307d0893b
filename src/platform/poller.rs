//! Asking the system which descriptors have become ready.
//!
//! The descriptors lie in one set, which anybody can look at without waiting. That set lies in another,
//! on which one thread waits. So arming and disarming them all is one system call, and wakes nobody.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, RawFd};
use std::time::Duration;

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Registry, Token, Waker};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    Read,
    Write,
}

/// Something for each [`Direction`], in that order.
pub(crate) type BothWays<T> = [T; 2];

/// It tells of changes, and of a descriptor that is ready when it is asked to watch it.
pub(crate) struct Poller {
    descriptors: Poll,
    events: Events,
    outer: Registry,
    bell: Waker,
    is_armed: bool,
}

/// The waiting thread's end.
pub(crate) struct PollerWait(Poll, Events);

impl Poller {
    /// It starts armed. A look finds at most `most_events`.
    pub fn new(most_events: usize) -> io::Result<(Self, PollerWait)> {
        let (descriptors, outer) = (Poll::new()?, Poll::new()?);
        let set = &mut SourceFd(&descriptors.as_raw_fd());
        (outer.registry()).register(set, Token(0), Interest::READABLE)?;
        let poller = Self {
            descriptors,
            events: Events::with_capacity(most_events),
            outer: outer.registry().try_clone()?,
            bell: Waker::new(outer.registry(), Token(1))?,
            is_armed: true,
        };
        Ok((poller, PollerWait(outer, Events::with_capacity(2))))
    }

    /// Changes the directions in which an open descriptor is watched.
    pub fn watch(
        &self,
        descriptor: RawFd,
        token: usize,
        from: BothWays<bool>,
        to: BothWays<bool>,
    ) -> io::Result<()> {
        let (registry, source) = (self.descriptors.registry(), &mut SourceFd(&descriptor));
        match (interest(from), interest(to)) {
            (from, to) if from == to => Ok(()),
            (None, Some(to)) => registry.register(source, Token(token), to),
            (Some(_), Some(to)) => registry.reregister(source, Token(token), to),
            (_, None) => registry.deregister(source),
        }
    }

    /// The tokens that are ready, without waiting. An error or a hang-up counts in both directions.
    pub fn look(&mut self) -> impl Iterator<Item = (usize, BothWays<bool>)> {
        let mut poll = || (self.descriptors).poll(&mut self.events, Some(Duration::ZERO));
        while poll().is_err_and(|error| error.kind() == io::ErrorKind::Interrupted) {}
        self.events.iter().map(|event| {
            let reads = event.is_readable() || event.is_read_closed();
            let writes = event.is_writable() || event.is_write_closed();
            let ready = [reads, writes].map(|it| it || event.is_error());
            (event.token().0, ready)
        })
    }

    /// While it is armed, an event that has not been looked at ends the wait.
    pub fn set_armed(&mut self, is_armed: bool) {
        if self.is_armed == is_armed {
            return;
        }
        let set = &mut SourceFd(&self.set());
        // Linux walks every descriptor of a set that is added to another. A set is never writable.
        let changed = match (
            cfg!(any(target_os = "linux", target_os = "android")),
            is_armed,
        ) {
            (true, true) => self.outer.reregister(set, Token(0), Interest::READABLE),
            (true, false) => self.outer.reregister(set, Token(0), Interest::WRITABLE),
            (false, true) => self.outer.register(set, Token(0), Interest::READABLE),
            (false, false) => self.outer.deregister(set),
        };
        match changed {
            Ok(()) => self.is_armed = is_armed,
            // The waiting thread looks, and then tries again.
            Err(_) => self.ring(),
        }
    }

    /// The set, for an alarm to ring for.
    pub fn set(&self) -> RawFd {
        self.descriptors.as_raw_fd()
    }

    /// Ends the present wait, or else the next.
    pub fn ring(&self) {
        _ = self.bell.wake();
    }
}

impl PollerWait {
    /// May return early.
    pub fn wait(&mut self) {
        _ = self.0.poll(&mut self.1, None);
    }
}

fn interest(directions: BothWays<bool>) -> Option<Interest> {
    match directions {
        [true, true] => Some(Interest::READABLE | Interest::WRITABLE),
        [true, false] => Some(Interest::READABLE),
        [false, true] => Some(Interest::WRITABLE),
        [false, false] => None,
    }
}

pub(crate) fn set_nonblocking(descriptor: BorrowedFd<'_>) -> io::Result<()> {
    let descriptor = descriptor.as_raw_fd();
    // SAFETY: the descriptor is open, and neither call takes a pointer.
    let is_set = unsafe {
        let flags = libc::fcntl(descriptor, libc::F_GETFL);
        flags >= 0 && libc::fcntl(descriptor, libc::F_SETFL, flags | libc::O_NONBLOCK) >= 0
    };
    is_set.then_some(()).ok_or_else(io::Error::last_os_error)
}

/// How many bytes one read could take: for datagrams, those of the first. Zero if it cannot be told.
pub(crate) fn unread_bytes(descriptor: RawFd) -> usize {
    let mut bytes: libc::c_int = 0;
    // SAFETY: this request writes one `int`, and `bytes` outlives the call.
    unsafe { libc::ioctl(descriptor, libc::FIONREAD, &mut bytes) };
    bytes.try_into().unwrap_or(0)
}

/// Fails with `WouldBlock` if a read or a write would.
pub(crate) fn check_ready(descriptor: RawFd, direction: Direction) -> io::Result<()> {
    let mut entry = libc::pollfd {
        fd: descriptor,
        events: match direction {
            Direction::Read => libc::POLLIN,
            Direction::Write => libc::POLLOUT,
        },
        revents: 0,
    };
    // SAFETY: `entry` is the one entry promised, and outlives the call.
    match unsafe { libc::poll(&mut entry, 1, 0) } {
        0 => Err(io::ErrorKind::WouldBlock.into()),
        1.. => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

/// Does nothing to a descriptor that is no socket, or no longer connected.
#[cfg(feature = "futures-io")]
pub(crate) fn shut_down_writing(descriptor: BorrowedFd<'_>) -> io::Result<()> {
    // SAFETY: the descriptor is open, and the call takes no pointer.
    if unsafe { libc::shutdown(descriptor.as_raw_fd(), libc::SHUT_WR) } == 0 {
        return Ok(());
    }
    let error = io::Error::last_os_error();
    match error.raw_os_error() {
        Some(libc::ENOTSOCK | libc::ENOTCONN) => Ok(()),
        _ => Err(error),
    }
}
