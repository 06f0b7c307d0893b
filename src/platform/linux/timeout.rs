//! An alarm's time, kept as the timeout of its waiter's own sleep.
//!
//! On `PREEMPT_RT` a timerfd expires in a thread of the lowest real-time priority, on the core that
//! set it, and so not while a job computes there. A real-time thread's own timeout expires in the
//! interrupt. The price is that the waiter must wake to learn of an earlier time, and wakes in vain
//! for one that has been put off.

use std::ffi::CStr;
use std::os::fd::AsRawFd;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;
use std::{io, mem, ptr};

use super::descriptors::{Bell, timespec};
use super::os::read_clock;
use super::signals::PROCESS_WIDE;
use crate::platform::preemption::is_preempt_rt;
use crate::platform::sysfs::SYSFS;

const NEVER: u64 = u64::MAX;
/// No time is earlier, so none rings the bell.
const AWAKE: u64 = 0;

/// Whether this kernel's timerfds can be starved. It asks `uname`, which needs no `/proc`.
pub(super) static IS_NEEDED: LazyLock<bool> = LazyLock::new(|| {
    // SAFETY: all zeros is a valid `utsname`. The call only writes to it, and ends each text with
    // a zero.
    let build = unsafe {
        let mut names: libc::utsname = mem::zeroed();
        libc::uname(&mut names);
        CStr::from_ptr(names.version.as_ptr()).to_owned()
    };
    is_preempt_rt(&build.to_string_lossy(), SYSFS.as_ref())
});

/// Times are nanoseconds of `CLOCK_MONOTONIC`.
///
/// `set` writes `at` and then reads `sleeps_until`; `wait` does the reverse. So one of them sees
/// the other's write, and no earlier time is slept through.
#[derive(Debug)]
pub(super) struct Timeout {
    at: AtomicU64,
    sleeps_until: AtomicU64,
    moved: Bell,
}

/// Why a wait ended.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Waited {
    /// The time has come, and is forgotten.
    Expired,
    /// The other source is ready, or a signal came.
    Interrupted,
}

impl Timeout {
    pub fn new() -> io::Result<Self> {
        Ok(Self {
            at: AtomicU64::new(NEVER),
            sleeps_until: AtomicU64::new(AWAKE),
            moved: Bell::new()?,
        })
    }

    pub fn get(&self) -> Option<Duration> {
        let at = self.at.load(SeqCst);
        (at != NEVER).then(|| Duration::from_nanos(at))
    }

    pub fn set(&self, at: Option<Duration>) {
        let at = at.map_or(NEVER, nanos);
        self.at.store(at, SeqCst);
        if at < self.sleeps_until.load(SeqCst) {
            self.moved.ring();
        }
    }

    /// Sleeps until the time comes or `source` can be read, with the process's signals blocked.
    pub fn wait(&self, source: &impl AsRawFd) -> Waited {
        let mut is_interrupted = false;
        let waited = loop {
            let at = self.at.load(SeqCst);
            let now = read_clock(libc::CLOCK_MONOTONIC).map_or(0, nanos);
            if at <= now && self.at.compare_exchange(at, NEVER, SeqCst, SeqCst).is_ok() {
                break Waited::Expired;
            }
            if is_interrupted {
                break Waited::Interrupted;
            }
            self.sleeps_until.store(at, SeqCst);
            let left = (at != NEVER).then(|| Duration::from_nanos(at.saturating_sub(now)));
            is_interrupted = self.at.load(SeqCst) == at && self.sleep(source, left);
        };
        self.sleeps_until.store(AWAKE, SeqCst);
        waited
    }

    /// Returns whether it was interrupted.
    fn sleep(&self, source: &impl AsRawFd, length: Option<Duration>) -> bool {
        let mut watched = [source.as_raw_fd(), self.moved.as_raw_fd()].map(|fd| libc::pollfd {
            fd,
            events: libc::POLLIN,
            revents: 0,
        });
        let length = length.map(timespec);
        let timeout = length.as_ref().map_or(ptr::null(), ptr::from_ref);
        // SAFETY: `watched` has the two entries promised, and the timeout, which may be null, and
        // the mask are only read.
        let ready = unsafe { libc::ppoll(watched.as_mut_ptr(), 2, timeout, &*PROCESS_WIDE) };
        if watched[1].revents != 0 {
            self.moved.silence();
        }
        ready < 0 || watched[0].revents != 0
    }
}

fn nanos(time: Duration) -> u64 {
    time.as_nanos().try_into().unwrap_or(NEVER)
}

#[cfg(test)]
mod tests {
    use std::thread;

    use super::*;

    const MILLISECOND: Duration = Duration::from_millis(1);

    fn now() -> Duration {
        read_clock(libc::CLOCK_MONOTONIC).unwrap()
    }

    /// Does `meanwhile` once a waiter is asleep. Returns how and when its wait ended.
    fn wait_while(
        at: Option<Duration>,
        meanwhile: impl FnOnce(&Timeout, &Bell),
    ) -> (Waited, Duration) {
        let (timeout, source) = (Timeout::new().unwrap(), Bell::new().unwrap());
        timeout.set(at);
        thread::scope(|scope| {
            let waiter = scope.spawn(|| (timeout.wait(&source), now()));
            while timeout.sleeps_until.load(SeqCst) == AWAKE && !waiter.is_finished() {
                thread::sleep(MILLISECOND);
            }
            meanwhile(&timeout, &source);
            let give_up = now() + 20_000 * MILLISECOND;
            while !waiter.is_finished() && now() < give_up {
                thread::sleep(MILLISECOND);
            }
            source.ring();
            waiter.join().unwrap()
        })
    }

    #[test]
    fn a_sleeper_learns_of_an_earlier_time() {
        for first in [None, Some(now() + Duration::from_secs(3600))] {
            let at = now() + 30 * MILLISECOND;
            let (waited, ended) = wait_while(first, |timeout, _| timeout.set(Some(at)));
            assert!(waited == Waited::Expired && ended >= at);
        }
    }

    #[test]
    fn a_time_that_is_withdrawn_does_not_end_the_wait() {
        let at = now() + 500 * MILLISECOND;
        let mut was_in_time = false;
        let (waited, _) = wait_while(Some(at), |timeout, source| {
            timeout.set(None);
            was_in_time = now() < at;
            thread::sleep(600 * MILLISECOND);
            source.ring();
        });
        assert!(waited == Waited::Interrupted || !was_in_time);
    }
}
