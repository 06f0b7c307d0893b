//! The calling thread's scheduling policy. The raw calls are used because musl's wrappers refuse.

use std::mem;
use std::time::Duration;

use thread_priority::{RealtimeThreadSchedulePolicy, ThreadPriority, ThreadSchedulePolicy};

use crate::platform::threads::Priority;

/// A policy with its real-time priority, as `chrt` sets them.
pub(crate) struct Policy {
    name: libc::c_int,
    priority: libc::c_int,
}

impl Policy {
    /// What a thread would have that the calling one started.
    pub fn inheritable() -> Self {
        let (flagged, mut priority) = (flagged_policy(), 0);
        let name = match flagged & !libc::SCHED_RESET_ON_FORK {
            name @ (libc::SCHED_BATCH | libc::SCHED_IDLE) => name,
            name @ (libc::SCHED_FIFO | libc::SCHED_RR) if name == flagged => {
                // SAFETY: the kernel's `sched_param` is one int, and the call only writes to it.
                unsafe { libc::syscall(libc::SYS_sched_getparam, 0, &raw mut priority) };
                name
            }
            _ => libc::SCHED_OTHER,
        };
        Self { name, priority }
    }

    /// Lends this policy to the calling thread, an ordinary one, while it runs `code`.
    pub fn around<T>(&self, code: impl FnOnce() -> T) -> T {
        if self.name == libc::SCHED_OTHER {
            return code();
        }
        // SAFETY: the kernel's `sched_param` is one int, which outlives the call.
        unsafe { libc::syscall(libc::SYS_sched_setscheduler, 0, self.name, &self.priority) };
        let result = code();
        become_ordinary();
        result
    }
}

/// With `SCHED_RESET_ON_FORK`, if that is set.
fn flagged_policy() -> libc::c_int {
    // SAFETY: takes no pointer.
    unsafe { libc::syscall(libc::SYS_sched_getscheduler, 0) as libc::c_int }
}

/// Whether the calling thread has an ordinary policy, and so is harmed by no inversion of priority.
pub(crate) fn is_ordinary() -> bool {
    let ordinary = [libc::SCHED_OTHER, libc::SCHED_BATCH, libc::SCHED_IDLE];
    ordinary.contains(&(flagged_policy() & !libc::SCHED_RESET_ON_FORK))
}

/// Makes the calling thread `SCHED_FIFO`. Threads that it starts inherit this.
pub(crate) fn become_real_time(priority: Priority) -> bool {
    priority.0.try_into().is_ok_and(|priority| {
        thread_priority::set_thread_priority_and_policy(
            thread_priority::thread_native_id(),
            ThreadPriority::Crossplatform(priority),
            ThreadSchedulePolicy::Realtime(RealtimeThreadSchedulePolicy::Fifo),
        )
        .is_ok()
    })
}

/// Makes the calling thread, and those it starts, ordinary but quick to get a core on waking:
/// from Linux 6.12, a short time slice preempts a long one. Older kernels ignore the slice.
pub(crate) fn become_responsive() {
    set_ordinary(Duration::from_micros(500));
}

/// Undoes what the calling thread has inherited from the supervisor, but for its affinity.
pub(crate) fn become_ordinary() {
    set_ordinary(Duration::ZERO);
    // SAFETY: takes no pointer. This is the kernel's default timer slack, in nanoseconds.
    unsafe { libc::prctl(libc::PR_SET_TIMERSLACK, 50_000 as libc::c_ulong) };
}

/// A zero `slice` is the default one.
fn set_ordinary(slice: Duration) {
    // SAFETY: all zeros is a valid `sched_attr`, whose size it states itself; the other calls take
    // no pointers.
    unsafe {
        let mut attributes: libc::sched_attr = mem::zeroed();
        attributes.size = size_of::<libc::sched_attr>() as u32;
        attributes.sched_policy = libc::SCHED_OTHER as u32;
        attributes.sched_nice = libc::getpriority(libc::PRIO_PROCESS, 0);
        attributes.sched_runtime = slice.as_nanos() as u64;
        libc::syscall(libc::SYS_sched_setattr, 0, &attributes, 0);
    }
}
