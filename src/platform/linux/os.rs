//! What the calling thread and its process may use, and asking for it.

use std::mem;
use std::time::Duration;

use super::headroom::soft_limit;
pub(crate) use super::headroom::{binding_lock_limit, threads_left};
pub(crate) use super::policy::{
    Policy, become_ordinary, become_real_time, become_responsive, is_ordinary,
};
pub(crate) use super::signals::{block_signals, blocked_signals, set_blocked_signals};
use crate::platform::sysfs::SYSFS;
use crate::platform::threads::Priority;
use crate::platform::topology::{CoreId, Topology};

/// Wide enough for the 8,192 CPUs that a kernel can be built for; `cpu_set_t` stops at 1,024.
type Mask = [libc::c_ulong; 8192 / WORD];
const WORD: usize = libc::c_ulong::BITS as usize;

/// Whether a thread's pinning can be undone, and passes to the threads that it starts.
pub(crate) const PINNING_IS_INHERITED: bool = true;

pub(crate) const CAN_PIN: bool = true;
/// Whether threads have CPU clocks and counts of their context switches.
pub(crate) const HAS_COUNTERS: bool = true;

/// The cores that the calling thread may run on.
pub(crate) fn topology() -> Topology {
    Topology::read(SYSFS.as_ref(), allowed().into_iter())
}

/// The CPUs that the calling thread may run on, in ascending order.
pub(crate) fn allowed() -> Vec<CoreId> {
    let mut mask: Mask = [0; _];
    // SAFETY: the size given is that of `mask`, which the call only writes to.
    unsafe { libc::sched_getaffinity(0, size_of::<Mask>(), mask.as_mut_ptr().cast()) };
    let used = mask
        .iter()
        .rposition(|word| *word != 0)
        .map_or(0, |at| at + 1);
    let allowed = (0..used * WORD).filter(|cpu| mask[cpu / WORD] >> (cpu % WORD) & 1 == 1);
    allowed.map(CoreId).collect()
}

/// Confines the calling thread, and those it starts from now on, to `core`.
pub(crate) fn pin(core: CoreId) -> bool {
    // `core_affinity` panics past its fixed mask.
    if core.0 < libc::CPU_SETSIZE as usize {
        core_affinity::set_for_current(core_affinity::CoreId { id: core.0 })
    } else {
        allow(&[core])
    }
}

/// Lets the calling thread run on any of `cores`.
pub(crate) fn allow(cores: &[CoreId]) -> bool {
    let mut mask: Mask = [0; _];
    for core in cores {
        mask[core.0 / WORD] |= 1 << (core.0 % WORD);
    }
    // SAFETY: the size given is that of `mask`, which the call only reads.
    unsafe { libc::sched_setaffinity(0, size_of::<Mask>(), mask.as_ptr().cast()) == 0 }
}

#[inline]
pub(crate) fn current_core() -> Option<CoreId> {
    // SAFETY: takes no arguments.
    usize::try_from(unsafe { libc::sched_getcpu() })
        .ok()
        .map(CoreId)
}

/// The highest real-time priority that needs no privilege (`RLIMIT_RTPRIO`).
pub(crate) fn priority_limit() -> Priority {
    Priority(soft_limit(libc::RLIMIT_RTPRIO as _).map_or(99, |limit| limit.min(99) as u8))
}

/// How long a real-time thread may run without blocking before it is signalled (`RLIMIT_RTTIME`).
pub(crate) fn run_limit() -> Option<Duration> {
    soft_limit(libc::RLIMIT_RTTIME as _).map(Duration::from_micros)
}

#[inline]
pub(super) fn read_clock(clock: libc::clockid_t) -> Option<Duration> {
    // SAFETY: all zeros is a valid `timespec`, and the call only writes to it.
    let (status, time) = unsafe {
        let mut time: libc::timespec = mem::zeroed();
        (libc::clock_gettime(clock, &mut time), time)
    };
    (status == 0).then(|| Duration::new(time.tv_sec as u64, time.tv_nsec as u32))
}
