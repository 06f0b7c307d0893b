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

/// Whether this is the mask that the C library sets for a moment, while it starts a thread or a
/// child. Only the library can block signal 32, which is its own: `sigfillset` leaves it out.
pub(super) fn is_passing(mask: Signals) -> bool {
    mask.0 >> 31 & 1 == 1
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
    let mut words = [0 as libc::c_ulong; 8 / size_of::<libc::c_ulong>()];
    // SAFETY: with a null new mask, the call only writes the eight bytes that it is given.
    unsafe {
        libc::syscall(
            libc::SYS_rt_sigprocmask,
            libc::SIG_BLOCK,
            ptr::null::<u8>(),
            &mut words,
            8,
        )
    };
    #[allow(
        clippy::unnecessary_cast,
        reason = "a word has 32 bits on some targets"
    )]
    let bits = |bits: u64, word: &libc::c_ulong| bits << 32 | *word as u64;
    Signals(words.iter().rev().fold(0, bits))
}
