//! The operating system: topology, priority, timers, locks and counters. The only `unsafe`.
//!
//! One of three backends supplies the same few names. `linux` is the real one. `portable` uses only
//! the standard library and has no real-time priority. `model` runs the executor under a model
//! checker, so the runtime takes every thread, lock, atomic and clock from here.

#[cfg(feature = "cli")]
pub mod activity;
#[cfg(feature = "cli")]
mod allocator;
mod cache;
#[cfg(unix)]
mod descriptor;
#[cfg(feature = "cli")]
mod hang_up;
#[cfg(feature = "cli")]
mod idle;
#[cfg(feature = "cli")]
pub mod kernel;
mod kinds;
#[cfg(not(all(test, drowse_model)))]
mod latch;
mod lend;
pub mod limits;
mod meter;
#[cfg(unix)]
mod poller;
#[cfg(any(
    feature = "cli",
    all(
        target_os = "linux",
        not(drowse_portable),
        not(all(test, drowse_model))
    )
))]
mod preemption;
#[cfg(feature = "cli")]
pub mod probe;
mod process;
#[cfg(any(not(target_os = "linux"), drowse_portable, all(test, drowse_model)))]
mod single_policy;
mod sysfs;
#[cfg(unix)]
mod tcp;
mod threads;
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

#[cfg(feature = "cli")]
pub use allocator::Allocator;
pub(crate) use backend::{
    Alarm, AtomicBool, AtomicU8, Clock, Latch, Lock, OsThread, os, spin_loop, thread, thread_local,
};
pub(crate) use cache::{prefetch, prefetch_arc};
#[cfg(all(unix, feature = "futures-io"))]
pub(crate) use descriptor::shut_down_writing;
#[cfg(unix)]
pub(crate) use descriptor::{
    DescriptorKind, check_readable, check_writable, set_nonblocking, unread_bytes,
};
#[cfg(feature = "cli")]
pub use hang_up::respecting_nohup;
#[cfg(feature = "cli")]
pub use idle::{IdleState, idle_states, on_each_core};
pub use kinds::{CoreKind, core_kinds};
pub(crate) use lend::lend;
pub use meter::EnergyMeter;
#[cfg(unix)]
pub(crate) use poller::{Membership, Poller, PollerWait, WakeReason};
pub(crate) use process::Process;
pub use sysfs::SYSFS;
#[cfg(unix)]
pub(crate) use tcp::{listen_with_longest_backlog, start_connecting};
pub use threads::Usage;
pub(crate) use threads::{Class, Priority, Signals};
pub(crate) use topology::online_cpus;
pub use topology::{CoreId, Topology};
