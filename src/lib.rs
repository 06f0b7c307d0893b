//! A real-time executor that keeps cores asleep for as long as the deadlines allow.

mod platform;
pub mod report;
mod runtime;
mod schedule;
pub mod sim;

pub use report::{MissCause, Mode, Report};
pub use runtime::{
    BuildError, Builder, Deadline, Event, EventKind, Events, Executor, JobHandle, JoinError, Off,
    Panic, Period, RealTime, Refusal, SpawnError, Standby, Stream, TaskHandle, Timing,
};
pub use schedule::{JobId, Policy, SettingsError};

/// What the `drowse` command needs of the platform. Not part of the library's interface: anything
/// here may change in any release.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod __command {
    pub use crate::platform::{
        CoreId, EnergyMeter, IdleState, SYSFS, Topology, Usage, idle_states, probe,
    };
}
