//! What an engine is built with.

use super::costs::Calibration;
use crate::schedule::{Settings, SettingsError, Span};

pub(super) type Built<T> = Result<T, SettingsError>;

/// How a processor waits while it is on and has no job.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Standby {
    /// Its worker sleeps.
    #[default]
    Park,
    /// Its worker spins, at ordinary priority. A job starts sooner, and the core never rests.
    Spin,
}

/// What becomes of a processor's threads when it turns off.
///
/// Whatever is chosen, they stay parked while some periodic task leaves less than 0.5 ms beside its
/// budget or must start within that, too little to start a thread in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Off {
    /// They exit, and their thread-locals are dropped.
    TearDown,
    /// They stay parked. The core is just as idle, and waking it costs less.
    Park,
    /// They stay parked while wake-ups come less than a second apart, and otherwise exit: at once
    /// after a lone job, or after a second of nothing.
    #[default]
    Auto,
}

/// So much CPU time in every period.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Share {
    pub runtime: Span,
    pub period: Span,
}

impl Share {
    pub fn cores(self) -> f64 {
        self.runtime.nanos() as f64 / self.period.nanos() as f64
    }
}

/// Where the kernel would throttle.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Limits {
    /// The limit on each core's real-time work.
    pub real_time: Option<Share>,
    /// The limit on the ordinary threads of the whole process.
    pub quota: Option<Share>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Config {
    /// The margin in here is ignored, in favour of the next field.
    pub settings: Settings,
    /// `None` to have the margin follow the jobs and the machine.
    pub margin: Option<Span>,
    /// How many real-time priorities lanes can have. `None` in best-effort mode.
    pub levels: Option<u8>,
    pub standby: Standby,
    pub off: Off,
    /// How many jobs may wait.
    pub max_queued: usize,
    pub limits: Limits,
    /// How many cores the machine offers.
    pub cores: usize,
    /// The first estimates of the executor's own costs.
    pub least_costs: Calibration,
}
