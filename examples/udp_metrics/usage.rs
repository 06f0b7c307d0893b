//! What the kernel has counted.

use std::time::Duration;

pub struct Usage {
    /// Voluntary context switches: each is a sleep, and so a wake-up.
    pub switches: u64,
    pub cpu: Duration,
}

impl Usage {
    /// For every thread but the calling one, exited threads included.
    #[cfg(target_os = "linux")]
    pub fn of_other_threads() -> Option<Self> {
        use nix::sys::resource::{UsageWho, getrusage};
        use rustix::time::{ClockId, clock_gettime};

        let switches = |who| u64::try_from(getrusage(who).ok()?.voluntary_context_switches()).ok();
        let cpu = |clock| Duration::try_from(clock_gettime(clock)).ok();
        let (own_switches, own_cpu) = (
            switches(UsageWho::RUSAGE_THREAD)?,
            cpu(ClockId::ThreadCPUTime)?,
        );
        Some(Self {
            switches: switches(UsageWho::RUSAGE_SELF)? - own_switches,
            cpu: cpu(ClockId::ProcessCPUTime)?.saturating_sub(own_cpu),
        })
    }

    #[cfg(not(target_os = "linux"))]
    pub fn of_other_threads() -> Option<Self> {
        None
    }
}
