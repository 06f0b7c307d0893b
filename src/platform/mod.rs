//! The operating system: topology, priority, timers, locks and counters. The only `unsafe`.
//!
//! One of three backends supplies the same few names. `linux` is the real one. `portable` uses only
//! the standard library and has no real-time priority. `model` runs the executor under a model
//! checker, so the runtime takes every thread, lock, atomic and clock from here.

mod cache;
#[cfg(feature = "cli")]
mod hang_up;
#[cfg(feature = "cli")]
mod idle;
#[cfg(feature = "cli")]
pub mod kernel;
mod kinds;
#[cfg_attr(not(feature = "cli"), allow(dead_code))]
pub mod limits;
mod meter;
#[cfg(feature = "cli")]
pub mod probe;
mod sysfs;
mod topology;

#[cfg(all(
    target_os = "linux",
    not(drowse_portable),
    not(all(test, drowse_model))
))]
#[path = "linux/mod.rs"]
mod backend;
#[cfg(all(
    any(not(target_os = "linux"), drowse_portable),
    not(all(test, drowse_model))
))]
#[path = "portable.rs"]
mod backend;
#[cfg(all(test, drowse_model))]
#[path = "model.rs"]
pub(crate) mod backend;

use std::time::Duration;

pub(crate) use backend::{Alarm, AtomicBool, Clock, Guard, Lock, OsThread, os, spin_loop, thread};
pub(crate) use cache::prefetch;
#[cfg(feature = "cli")]
pub use hang_up::respecting_nohup;
#[cfg(feature = "cli")]
pub use idle::{IdleState, idle_states};
pub use kinds::{CoreKind, core_kinds};
pub use meter::EnergyMeter;
pub(crate) use topology::online_cpus;
pub use topology::{CoreId, Topology};

/// Where the kernel describes the machine.
pub const SYSFS: &str = "/sys";

/// How the kernel is asked to treat a thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Class {
    /// `SCHED_FIFO`.
    RealTime(Priority),
    /// The ordinary policy.
    Normal,
    /// The ordinary policy, this much nicer than the process. Without privilege there is no way
    /// back.
    Nicer(u8),
}

/// A `SCHED_FIFO` priority, 1 to 99.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Priority(pub u8);

/// What the kernel has counted for one or more threads.
#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    /// How often a thread blocked.
    pub voluntary_switches: u64,
    /// How long they ran.
    pub cpu: Duration,
}

impl std::ops::AddAssign for Usage {
    fn add_assign(&mut self, other: Self) {
        self.voluntary_switches += other.voluntary_switches;
        self.cpu += other.cpu;
    }
}
