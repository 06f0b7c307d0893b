//! Questions about one open descriptor, and changes to it. None of them waits.
#![allow(unsafe_code)]

use std::io::{self, IsTerminal};
use std::os::fd::{AsRawFd, BorrowedFd, RawFd};

use socket2::{SockRef, Type};

/// The sorts of descriptor whose reads differ.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DescriptorKind {
    StreamSocket,
    /// Each read takes one message.
    MessageSocket,
    /// With `VMIN` at 0, a read gives no bytes where it would block.
    Terminal,
    /// A pipe, a file or a device. A FIFO that has had no writer yet reads as if it had ended.
    Other,
}

impl DescriptorKind {
    pub fn of(descriptor: BorrowedFd<'_>) -> Self {
        match SockRef::from(&descriptor).r#type() {
            Ok(Type::STREAM) => Self::StreamSocket,
            Ok(_) => Self::MessageSocket,
            Err(_) if descriptor.is_terminal() => Self::Terminal,
            Err(_) => Self::Other,
        }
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

/// How many bytes are waiting to be read from a stream. Zero if that cannot be told.
pub(crate) fn unread_bytes(descriptor: RawFd) -> u64 {
    let mut bytes: libc::c_int = 0;
    // SAFETY: this request writes one `int`, and `bytes` outlives the call.
    unsafe { libc::ioctl(descriptor, libc::FIONREAD, &mut bytes) };
    bytes.try_into().unwrap_or(0)
}

/// Fails with `WouldBlock` unless there is data, an end or an error to read.
pub(crate) fn check_readable(descriptor: RawFd) -> io::Result<()> {
    check_ready(descriptor, libc::POLLIN)
}

/// Fails with `WouldBlock` if a write would.
pub(crate) fn check_writable(descriptor: RawFd) -> io::Result<()> {
    check_ready(descriptor, libc::POLLOUT)
}

fn check_ready(descriptor: RawFd, events: libc::c_short) -> io::Result<()> {
    let mut entry = libc::pollfd {
        fd: descriptor,
        events,
        revents: 0,
    };
    // SAFETY: `entry` is the one entry promised, and outlives the call.
    match unsafe { libc::poll(&mut entry, 1, 0) } {
        0 => Err(io::ErrorKind::WouldBlock.into()),
        1.. => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

/// Does nothing to a descriptor that is no socket, or is no longer connected.
#[cfg(feature = "futures-io")]
pub(crate) fn shut_down_writing(descriptor: BorrowedFd<'_>) -> io::Result<()> {
    match SockRef::from(&descriptor).shutdown(std::net::Shutdown::Write) {
        Err(error) if matches!(error.raw_os_error(), Some(libc::ENOTSOCK | libc::ENOTCONN)) => {
            Ok(())
        }
        outcome => outcome,
    }
}
