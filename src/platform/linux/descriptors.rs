//! The kernel objects that an alarm is made of.

use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::time::Duration;
use std::{io, mem};

/// An eventfd: readable from when it is rung until it is silenced.
#[derive(Debug)]
pub(super) struct Bell(OwnedFd);

impl Bell {
    pub fn new() -> io::Result<Self> {
        // SAFETY: the call takes no pointer, and returns a new descriptor or -1.
        unsafe { own(libc::eventfd(0, libc::EFD_CLOEXEC | libc::EFD_NONBLOCK)).map(Self) }
    }

    pub fn ring(&self) {
        let one = 1u64;
        // SAFETY: the descriptor is open, and `one` is the eight bytes that an eventfd expects.
        unsafe { libc::write(self.as_raw_fd(), (&raw const one).cast(), 8) };
    }

    pub fn silence(&self) {
        let mut rings = 0u64;
        // SAFETY: the descriptor is open, and `rings` has room for the eight bytes.
        unsafe { libc::read(self.as_raw_fd(), (&raw mut rings).cast(), 8) };
    }
}

impl AsRawFd for Bell {
    fn as_raw_fd(&self) -> RawFd {
        self.0.as_raw_fd()
    }
}

/// Stops at 68 years, which fit the narrowest `time_t`.
#[inline]
pub(super) fn timespec(time: Duration) -> libc::timespec {
    // SAFETY: all zeros is a valid `timespec`.
    let mut spec: libc::timespec = unsafe { mem::zeroed() };
    spec.tv_sec = time.as_secs().min(i32::MAX as u64) as _;
    spec.tv_nsec = time.subsec_nanos() as _;
    spec
}

/// # Safety
/// `descriptor` must be negative, or open and owned by nobody else.
pub(super) unsafe fn own(descriptor: libc::c_int) -> io::Result<OwnedFd> {
    if descriptor < 0 {
        return Err(io::Error::last_os_error());
    }
    // SAFETY: the caller's promise.
    Ok(unsafe { OwnedFd::from_raw_fd(descriptor) })
}
