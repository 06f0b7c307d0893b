//! Telling a forked child from its parent.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use crossbeam::utils::CachePadded;

/// How many forks lie between the program's start and this process. Every spawn reads it, so it
/// must not share a cache line with a static that jobs write.
static FORKS: CachePadded<AtomicU32> = CachePadded::new(AtomicU32::new(0));

/// The process that made something. A child inherits the thing, but none of its threads, and may
/// find its locks held for good. Its descriptors are still the parent's too.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Process(u32);

impl Process {
    pub fn current() -> Self {
        count_forks();
        Self(FORKS.load(Relaxed))
    }

    /// Takes no system call, as comparing process ids would.
    #[inline]
    pub fn is_current(self) -> bool {
        self.0 == FORKS.load(Relaxed)
    }
}

#[cfg(unix)]
#[allow(unsafe_code)]
fn count_forks() {
    extern "C" fn in_child() {
        FORKS.fetch_add(1, Relaxed);
    }
    static REGISTERED: std::sync::Once = std::sync::Once::new();
    // SAFETY: the handler only adds to an atomic, which is allowed just after a fork.
    REGISTERED.call_once(|| unsafe { _ = libc::pthread_atfork(None, None, Some(in_child)) });
}

#[cfg(not(unix))]
fn count_forks() {}
