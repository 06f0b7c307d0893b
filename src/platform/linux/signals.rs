//! Which signals a thread blocks.

use std::sync::LazyLock;
use std::{mem, ptr};

use crate::platform::threads::Signals;

/// Those that a thread brings on itself, and a profiler's.
const NEVER_BLOCKED: [libc::c_int; 9] = [
    libc::SIGSEGV,
    libc::SIGBUS,
    libc::SIGFPE,
    libc::SIGILL,
    libc::SIGTRAP,
    libc::SIGSYS,
    libc::SIGABRT,
    libc::SIGPROF,
    libc::SIGVTALRM,
];

/// Every signal that is meant for the process as a whole. The C library leaves out its own.
pub(super) static PROCESS_WIDE: LazyLock<libc::sigset_t> =
    LazyLock::new(|| set_of(|signal| !NEVER_BLOCKED.contains(&signal)));

fn set_of(is_member: impl Fn(libc::c_int) -> bool) -> libc::sigset_t {
    // SAFETY: all zeros is a valid `sigset_t`, and the calls only write to it.
    unsafe {
        let mut set = mem::zeroed();
        libc::sigemptyset(&mut set);
        for signal in (1..=64).filter(|signal| is_member(*signal)) {
            libc::sigaddset(&mut set, signal);
        }
        set
    }
}

fn replace_mask(set: &libc::sigset_t) {
    // SAFETY: `set` is valid and only read, and the old mask may be null.
    unsafe { libc::pthread_sigmask(libc::SIG_SETMASK, set, ptr::null_mut()) };
}

/// Leaves the process's signals to its other threads.
pub(crate) fn block_signals() {
    replace_mask(&PROCESS_WIDE);
}

pub(crate) fn set_blocked_signals(signals: Signals) {
    replace_mask(&set_of(|signal| signals.0 >> (signal - 1) & 1 == 1));
}

pub(crate) fn blocked_signals() -> Signals {
    // SAFETY: all zeros is a valid `sigset_t`. With a null new mask, the first call only writes to
    // it; the others only read it.
    unsafe {
        let mut set = mem::zeroed();
        libc::pthread_sigmask(libc::SIG_BLOCK, ptr::null(), &mut set);
        let members = (1..=64).filter(|signal| libc::sigismember(&set, *signal) == 1);
        Signals(members.fold(0, |bits, signal| bits | 1 << (signal - 1)))
    }
}
