//! Taking real-time policies, and giving up the right to them.

use std::thread;
use std::time::Duration;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use rustix::thread::{CapabilitySet, CapabilitySets, set_capabilities};
use thread_priority::{
    DeadlineFlags, RealtimeThreadSchedulePolicy, ThreadPriority, ThreadSchedulePolicy,
};

/// Makes the calling thread `SCHED_FIFO`, if it may.
pub fn become_fifo(priority: u8) -> bool {
    thread_priority::set_thread_priority_and_policy(
        thread_priority::thread_native_id(),
        ThreadPriority::Crossplatform(priority.try_into().unwrap()),
        ThreadSchedulePolicy::Realtime(RealtimeThreadSchedulePolicy::Fifo),
    )
    .is_ok()
}

/// Makes the calling thread `SCHED_DEADLINE`, if it may.
pub fn reserve(runtime: Duration, period: Duration) -> bool {
    let priority = ThreadPriority::Deadline {
        runtime,
        deadline: period,
        period,
        flags: DeadlineFlags::empty(),
    };
    let policy = ThreadSchedulePolicy::Realtime(RealtimeThreadSchedulePolicy::Deadline);
    // Here zero means the calling thread. With musl, a thread's id is a pointer.
    thread_priority::set_thread_priority_and_policy(0 as _, priority, policy).is_ok()
}

/// Runs `code` on a thread that, like all it starts, has no capabilities and no real-time limit.
pub fn unprivileged<T: Send>(code: impl FnOnce() -> T + Send) -> T {
    let limit = getrlimit(Resource::Rtprio);
    let current = Some(0);
    setrlimit(Resource::Rtprio, Rlimit { current, ..limit }).unwrap();
    let stripped = || {
        let none = CapabilitySets {
            effective: CapabilitySet::empty(),
            permitted: CapabilitySet::empty(),
            inheritable: CapabilitySet::empty(),
        };
        set_capabilities(None, none).unwrap();
        code()
    };
    let result = thread::scope(|scope| scope.spawn(stripped).join().unwrap());
    setrlimit(Resource::Rtprio, limit).unwrap();
    result
}
