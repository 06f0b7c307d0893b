//! The kernel's counters at one moment.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use drowse::__command::activity::{self, CpuTimes};
use drowse::__command::{CoreId, IdleState, idle_states, on_each_core};

pub(super) struct Counters {
    pub at: Duration,
    /// Of every online CPU, watched or not.
    pub times: BTreeMap<CoreId, CpuTimes>,
    pub own_cpu: Duration,
    pub interrupts: BTreeMap<CoreId, u32>,
    /// Of the watched CPUs that are online.
    pub idle: BTreeMap<CoreId, IdleCounters>,
}

pub(super) struct IdleCounters {
    /// Going round many cores takes long enough for each to need a time of its own.
    pub at: Duration,
    pub states: Vec<IdleState>,
}

impl Counters {
    pub fn read(root: &Path, watched: &[CoreId], clock: &(dyn Fn() -> Duration + Sync)) -> Self {
        let (online, sysfs) = (activity::cpu_times(root), root.join("sys"));
        let mut cores = watched.to_vec();
        cores.retain(|core| online.contains_key(core));
        let idle = on_each_core(&cores, |core| {
            let (at, states) = (clock(), idle_states(&sysfs, core));
            (core, IdleCounters { at, states })
        });
        Self {
            idle: idle.into_iter().collect(),
            interrupts: activity::interrupts(root),
            own_cpu: activity::own_process(root).map_or(Duration::ZERO, |it| it.cpu),
            times: activity::cpu_times(root),
            at: clock(),
        }
    }
}
