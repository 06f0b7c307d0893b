//! A clock, and an alarm whose time can be moved without waking the thread that waits for it.

use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::time::{Duration, Instant};
use std::{io, ptr};

use super::descriptors::{Bell, own, timespec};
use super::os::read_clock;
use super::policy::is_ordinary;
use super::signals::PROCESS_WIDE;
use super::timeout::{self, Timeout, Waited};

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

/// For one waiting thread at a time. Its sources are edge-triggered, so none needs a read.
#[derive(Debug)]
pub(crate) struct Alarm {
    epoll: OwnedFd,
    bell: Bell,
    timer: OwnedFd,
    /// Only where real-time threads can starve `timer`. That is set all the same: it serves an
    /// ordinary waiter, and one that was preempted just after it worked out how long to sleep.
    timeout: Option<Timeout>,
    kernel_epoch: Duration,
}

impl Alarm {
    pub fn new(clock: &Clock) -> io::Result<Self> {
        let bell = Bell::new()?;
        // SAFETY: neither call takes a pointer, and each returns a new descriptor or -1.
        let (epoll, timer) = unsafe {
            (
                own(libc::epoll_create1(libc::EPOLL_CLOEXEC))?,
                own(libc::timerfd_create(
                    libc::CLOCK_MONOTONIC,
                    libc::TFD_CLOEXEC,
                ))?,
            )
        };
        for source in [bell.as_raw_fd(), timer.as_raw_fd()] {
            let events = (libc::EPOLLIN | libc::EPOLLET) as u32;
            let (epoll, mut event) = (epoll.as_raw_fd(), libc::epoll_event { events, u64: 0 });
            // SAFETY: both descriptors are open, and `event` outlives the call.
            if unsafe { libc::epoll_ctl(epoll, libc::EPOLL_CTL_ADD, source, &mut event) } != 0 {
                return Err(io::Error::last_os_error());
            }
        }
        Ok(Self {
            epoll,
            bell,
            timer,
            timeout: timeout::IS_NEEDED.then(Timeout::new).transpose()?,
            kernel_epoch: clock.kernel_epoch,
        })
    }

    /// Ends the present wait, or else the next.
    pub fn ring(&self) {
        self.bell.ring();
    }

    /// Has it ring whenever a set of descriptors gains an event, or no longer. Returns whether it can.
    pub fn ring_for(&self, set: RawFd, rings: bool) -> bool {
        let events = (libc::EPOLLET | if rings { libc::EPOLLIN } else { 0 }) as u32;
        let (epoll, mut event) = (self.epoll.as_raw_fd(), libc::epoll_event { events, u64: 0 });
        // Adding a set walks all its descriptors, so it stays once it is there.
        [libc::EPOLL_CTL_MOD, libc::EPOLL_CTL_ADD]
            .into_iter()
            .any(|change| {
                // SAFETY: `event` outlives the call, which fails if `set` is not open.
                unsafe { libc::epoll_ctl(epoll, change, set, &mut event) == 0 }
            })
    }

    /// Replaces the time, on the clock, at which the alarm rings by itself.
    #[inline]
    pub fn set(&self, at: Option<Duration>) {
        let at = at.map(|at| self.kernel_epoch + at);
        if let Some(timeout) = &self.timeout {
            timeout.set(at);
        }
        self.set_timer(at);
    }

    /// Sleeps until the alarm rings, and leaves the process's signals to others meanwhile. May
    /// return early.
    #[inline]
    pub fn wait(&self) {
        match &self.timeout {
            Some(timeout) if !is_ordinary() => {
                if timeout.wait(&self.epoll) == Waited::Expired {
                    self.align_timer(timeout);
                }
                self.take_events(0);
            }
            _ => self.take_events(-1),
        }
    }

    /// Keeps the timer from ringing again for a time that has been answered. It repeats if `set`
    /// came in between, whose setting it may have overwritten.
    fn align_timer(&self, timeout: &Timeout) {
        loop {
            let at = timeout.get();
            self.set_timer(at);
            if timeout.get() == at {
                return;
            }
        }
    }

    #[inline]
    fn set_timer(&self, at: Option<Duration>) {
        let setting = libc::itimerspec {
            it_interval: timespec(Duration::ZERO),
            // Zero means "disarmed".
            it_value: timespec(at.unwrap_or_default()),
        };
        let timer = self.timer.as_raw_fd();
        // SAFETY: the descriptor is open, `setting` outlives the call, and the last may be null.
        unsafe { libc::timerfd_settime(timer, libc::TFD_TIMER_ABSTIME, &setting, ptr::null_mut()) };
    }

    /// Waits up to `millis` for the first, or with -1 for ever.
    #[inline]
    fn take_events(&self, millis: libc::c_int) {
        let mut events = [libc::epoll_event { events: 0, u64: 0 }; 3];
        let (epoll, events) = (self.epoll.as_raw_fd(), events.as_mut_ptr());
        // SAFETY: the descriptor is open, `events` has room for the three entries promised, and the
        // mask is only read.
        unsafe { libc::epoll_pwait(epoll, events, 3, millis, &*PROCESS_WIDE) };
    }
}
