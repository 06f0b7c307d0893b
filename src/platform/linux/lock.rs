//! A mutex with priority inheritance.
//!
//! Real-time workers share cores with the threads that call `spawn`. If a worker preempts a thread
//! that holds this lock, the kernel lends that thread the worker's priority until it lets go. That
//! is not enough if the holder is pinned behind a job of the same priority on another core, so a
//! waiter can call for help: a thread that outranks them all then waits for the lock too.

use std::cell::{LazyCell, UnsafeCell};
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU16, AtomicU32, fence};
use std::time::{Duration, Instant};
use std::{hint, io, ptr, thread};

use super::os::{current_core, is_ordinary, read_clock};
use super::os_thread::OsThread;

/// The kernel hands a contended lock over by waking the waiter, and the lock is out of use until
/// that runs. If others went to sleep meanwhile, every hold would cost a wake-up from then on. So a
/// waiter first spins for as long as a wake-up takes, unless the holder needs its core.
const SPIN: Duration = Duration::from_micros(80);
/// Between looks, which leaves the holder its cache line.
const PAUSE: Duration = Duration::from_nanos(200);

/// How long a waiter sleeps before it calls for help.
const PATIENCE: Duration = Duration::from_micros(100);

/// Marks a hint whose thread may be an ordinary one that has been handed the lock, and has yet to get a
/// core. On busy cores that can last for many milliseconds. A real-time waiter does not spin for such a
/// thread, since the kernel lets it take the lock at once.
const MAY_NOT_RUN: u16 = 1 << 15;

/// Not reentrant, and never poisoned.
#[derive(Default)]
pub(crate) struct Lock<T> {
    /// Zero, or the holder's thread id with the kernel's waiters bit.
    word: AtomicU32,
    /// Hints: the core of the last to call `note_core`, and of the last to sleep for it.
    cores: [AtomicU16; 2],
    data: UnsafeCell<T>,
}

// SAFETY: only the one thread that holds the lock reaches `data`, so sharing the lock amounts to
// sending `T` between threads.
unsafe impl<T: Send> Sync for Lock<T> {}

pub(crate) struct Guard<'a, T> {
    lock: &'a Lock<T>,
    holder: u32,
    /// The kernel insists that the thread which locked also unlocks.
    not_send: PhantomData<*mut T>,
}

impl<T> Lock<T> {
    pub fn new(data: T) -> Self {
        Self {
            word: AtomicU32::new(0),
            cores: Default::default(),
            data: UnsafeCell::new(data),
        }
    }

    pub fn get_mut(&mut self) -> &mut T {
        self.data.get_mut()
    }

    /// For a lock that is hardly ever contended.
    #[inline]
    pub fn lock(&self) -> Guard<'_, T> {
        self.try_lock().unwrap_or_else(|| self.wait(&|| {}))
    }

    /// Calls `call_for_help` if the holder takes long, and goes on waiting.
    #[inline]
    pub fn lock_or(&self, call_for_help: impl Fn()) -> Guard<'_, T> {
        self.try_lock().unwrap_or_else(|| self.wait(&call_for_help))
    }

    /// For the holder of a busy lock: spares a waiter on this very core from spinning.
    #[inline]
    pub fn note_core(&self) {
        self.cores[0].store(this_core(), Relaxed);
    }

    #[cold]
    fn wait(&self, call_for_help: &dyn Fn()) -> Guard<'_, T> {
        let holder = OsThread::current().id() as u32;
        wait_for(&self.word, &self.cores, holder, call_for_help);
        self.held_by(holder)
    }

    #[inline]
    pub fn try_lock(&self) -> Option<Guard<'_, T>> {
        let holder = OsThread::current().id() as u32;
        claim(&self.word, holder).then(|| self.held_by(holder))
    }

    #[inline]
    fn held_by(&self, holder: u32) -> Guard<'_, T> {
        Guard {
            lock: self,
            holder,
            not_send: PhantomData,
        }
    }
}

/// Zero if unknown.
#[inline]
fn this_core() -> u16 {
    current_core().map_or(0, |core| core.0 as u16 + 1)
}

#[inline]
fn claim(word: &AtomicU32, holder: u32) -> bool {
    // Acquire pairs with the Release in `Guard::drop`.
    word.compare_exchange(0, holder, Acquire, Relaxed).is_ok()
}

#[cold]
fn wait_for(
    word: &AtomicU32,
    [holder_core, sleeper_core]: &[AtomicU16; 2],
    holder: u32,
    call_for_help: &dyn Fn(),
) {
    let start = Instant::now();
    let mut next_look = Duration::ZERO;
    let here = this_core();
    // At first the hint may still be the last holder's.
    let is_real_time = LazyCell::new(|| !is_ordinary());
    let is_worth_spinning = || {
        let hint = holder_core.load(Relaxed);
        let is_elsewhere = ![0, here].contains(&(hint & !MAY_NOT_RUN));
        is_elsewhere && (hint & MAY_NOT_RUN == 0 || !*is_real_time)
    };
    while next_look < SPIN && (next_look < 16 * PAUSE || is_worth_spinning()) {
        if word.load(Relaxed) == 0 && claim(word, holder) {
            return;
        }
        next_look += PAUSE;
        while start.elapsed() < next_look {
            hint::spin_loop();
        }
    }
    let hint = if *is_real_time {
        here
    } else {
        here | MAY_NOT_RUN
    };
    sleeper_core.store(hint, Relaxed);
    // This operation's timeout is on the wall clock.
    let mut until = read_clock(libc::CLOCK_REALTIME).map(|now| now + PATIENCE);
    while let Err(error) = futex(word, libc::FUTEX_LOCK_PI, until.take()) {
        if error.raw_os_error() == Some(libc::ETIMEDOUT) {
            call_for_help();
            continue;
        }
        assert_ne!(
            error.raw_os_error(),
            Some(libc::EDEADLK),
            "lock taken twice"
        );
        // A kernel or sandbox without these futexes: sleeping lets a preempted holder run.
        thread::sleep(Duration::from_micros(20));
        if claim(word, holder) {
            return;
        }
    }
    // Unless another has gone to sleep since, nothing is known of the waiters that are left.
    _ = sleeper_core.compare_exchange(hint, hint | MAY_NOT_RUN, Relaxed, Relaxed);
    // Pairs with the fence in `hand_over`.
    fence(Acquire);
}

#[cold]
fn hand_over(word: &AtomicU32, [holder_core, sleeper_core]: &[AtomicU16; 2]) {
    holder_core.store(sleeper_core.load(Relaxed), Relaxed);
    fence(Release);
    futex(word, libc::FUTEX_UNLOCK_PI, None).expect("the holder can always unlock");
}

fn futex(word: &AtomicU32, operation: libc::c_int, until: Option<Duration>) -> io::Result<()> {
    let operation = operation | libc::FUTEX_PRIVATE_FLAG;
    // This call's `timespec` is two longs on every target, whatever the C library's is.
    let until = until.map(|at| {
        [
            at.as_secs() as libc::c_long,
            at.subsec_nanos() as libc::c_long,
        ]
    });
    let timeout = until.as_ref().map_or(ptr::null(), ptr::from_ref);
    // SAFETY: `word` is a live, aligned 32-bit atomic, and the timeout is null or outlives the call.
    match unsafe { libc::syscall(libc::SYS_futex, word.as_ptr(), operation, 0, timeout) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

impl<T> Drop for Guard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        let word = &self.lock.word;
        if word
            .compare_exchange(self.holder, 0, Release, Relaxed)
            .is_err()
        {
            hand_over(word, &self.lock.cores);
        }
    }
}

impl<T> Deref for Guard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: a guard exists only while its thread holds the lock.
        unsafe { &*self.lock.data.get() }
    }
}

impl<T> DerefMut for Guard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: as in `deref`, and `&mut self` makes this the guard's only borrow.
        unsafe { &mut *self.lock.data.get() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn excludes_threads_that_wait_in_the_kernel() {
        let counter = Lock::new(0);
        thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(|| {
                    for _ in 0..50 {
                        let mut guard = counter.lock();
                        let seen = *guard;
                        thread::sleep(Duration::from_micros(100));
                        *guard = seen + 1;
                    }
                });
            }
        });
        assert_eq!(*counter.lock(), 200);
    }
}
