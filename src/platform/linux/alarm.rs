//! A clock, and an alarm whose time can be moved without waking the thread that waits for it.

use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::time::{Duration, Instant};
use std::{io, mem, ptr};

use super::os::read_clock;
use super::signals::PROCESS_WIDE;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Clock {
    epoch: Instant,
    /// `CLOCK_MONOTONIC` just after `epoch`, so that an alarm never rings early.
    kernel_epoch: Duration,
}

impl Clock {
    pub fn start() -> Self {
        let attempt = |_| {
            let epoch = Instant::now();
            let kernel_epoch = read_clock(libc::CLOCK_MONOTONIC).unwrap_or_default();
            (
                epoch.elapsed(),
                Self {
                    epoch,
                    kernel_epoch,
                },
            )
        };
        // A preemption between the two readings would make every alarm late by its length.
        let tightest = (0..3).map(attempt).min_by_key(|(gap, _)| *gap);
        tightest.expect("there were attempts").1
    }

    pub fn epoch(&self) -> Instant {
        self.epoch
    }

    #[inline]
    pub fn elapsed_nanos(&self) -> i64 {
        let now = read_clock(libc::CLOCK_MONOTONIC).unwrap_or(self.kernel_epoch);
        let nanos =
            |time: Duration| time.as_secs() as i64 * 1_000_000_000 + i64::from(time.subsec_nanos());
        nanos(now) - nanos(self.kernel_epoch)
    }
}

/// For one waiting thread at a time. Both sources are edge-triggered, so neither needs a read.
#[derive(Debug)]
pub(crate) struct Alarm {
    epoll: OwnedFd,
    bell: OwnedFd,
    timer: OwnedFd,
    kernel_epoch: Duration,
}

impl Alarm {
    pub fn new(clock: &Clock) -> io::Result<Self> {
        // SAFETY: none of these calls takes a pointer, and each returns a new descriptor or -1.
        let (epoll, bell, timer) = unsafe {
            (
                own(libc::epoll_create1(libc::EPOLL_CLOEXEC))?,
                own(libc::eventfd(0, libc::EFD_CLOEXEC | libc::EFD_NONBLOCK))?,
                own(libc::timerfd_create(
                    libc::CLOCK_MONOTONIC,
                    libc::TFD_CLOEXEC,
                ))?,
            )
        };
        for source in [&bell, &timer] {
            let events = (libc::EPOLLIN | libc::EPOLLET) as u32;
            let mut event = libc::epoll_event { events, u64: 0 };
            let (epoll, source) = (epoll.as_raw_fd(), source.as_raw_fd());
            // SAFETY: both descriptors are open, and `event` outlives the call.
            if unsafe { libc::epoll_ctl(epoll, libc::EPOLL_CTL_ADD, source, &mut event) } != 0 {
                return Err(io::Error::last_os_error());
            }
        }
        Ok(Self {
            epoll,
            bell,
            timer,
            kernel_epoch: clock.kernel_epoch,
        })
    }

    /// Ends the present wait, or else the next.
    pub fn ring(&self) {
        let one = 1u64;
        // SAFETY: the descriptor is open, and `one` is the eight bytes that an eventfd expects.
        unsafe { libc::write(self.bell.as_raw_fd(), (&raw const one).cast(), 8) };
    }

    /// Replaces the time, on the clock, at which the alarm rings by itself.
    #[inline]
    pub fn set(&self, at: Option<Duration>) {
        // SAFETY: all zeros is a valid `itimerspec`, and means "disarmed".
        let mut setting: libc::itimerspec = unsafe { mem::zeroed() };
        if let Some(at) = at.map(|at| self.kernel_epoch + at) {
            setting.it_value.tv_sec = at.as_secs().min(i32::MAX as u64) as _;
            setting.it_value.tv_nsec = at.subsec_nanos() as _;
        }
        let timer = self.timer.as_raw_fd();
        // SAFETY: the descriptor is open, `setting` outlives the call, and the last may be null.
        unsafe { libc::timerfd_settime(timer, libc::TFD_TIMER_ABSTIME, &setting, ptr::null_mut()) };
    }

    /// Sleeps until the alarm rings, and leaves the process's signals to others meanwhile. May
    /// return early.
    #[inline]
    pub fn wait(&self) {
        let mut events = [libc::epoll_event { events: 0, u64: 0 }; 2];
        let (epoll, events) = (self.epoll.as_raw_fd(), events.as_mut_ptr());
        // SAFETY: the descriptor is open, `events` has room for the two entries promised, and the
        // mask is only read.
        unsafe { libc::epoll_pwait(epoll, events, 2, -1, &*PROCESS_WIDE) };
    }
}

/// # Safety
/// `descriptor` must be negative, or open and owned by nobody else.
unsafe fn own(descriptor: libc::c_int) -> io::Result<OwnedFd> {
    if descriptor < 0 {
        return Err(io::Error::last_os_error());
    }
    // SAFETY: the caller's promise.
    Ok(unsafe { OwnedFd::from_raw_fd(descriptor) })
}
