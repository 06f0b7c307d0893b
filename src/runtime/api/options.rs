//! The settings that a builder collects, with their defaults. Nothing here is checked: `startup.rs`
//! checks them against each other and against the machine.

use std::time::Duration;

use crate::engine::{Off, Standby};
use crate::report::{PowerModel, TaskReport};
use crate::runtime::threads::Hook;
use crate::schedule::{DEFAULT_BREAK_EVEN, Policy};

/// Whether workers run with real-time priority (`SCHED_FIFO`).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum RealTime {
    /// Use real-time priority if the system grants it, and otherwise run in best-effort mode.
    #[default]
    Prefer,
    /// Fail to build if the system does not grant real-time priority.
    Require,
    /// Always run in best-effort mode.
    Never,
}

/// Each field is described at the method of [`Builder`](crate::Builder) that sets it.
#[derive(Clone)]
pub(super) struct Options {
    pub streams: Vec<String>,
    pub policy: Policy,
    pub processors: Option<usize>,
    pub reserves: Option<usize>,
    pub cores: Option<Vec<usize>>,
    pub break_even: Duration,
    pub lambda: Option<f64>,
    pub margin: Option<Duration>,
    pub standby: Standby,
    pub off: Off,
    pub real_time: RealTime,
    pub base_priority: Option<u8>,
    pub power: PowerModel,
    pub max_queued: usize,
    pub max_blocking_threads: usize,
    /// The rows that every report starts with.
    pub rows: Vec<TaskReport>,
    pub trace: Option<usize>,
    pub stack_size: Option<usize>,
    pub on_thread_start: Option<Hook>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            streams: Vec::new(),
            policy: Policy::default(),
            processors: None,
            reserves: None,
            cores: None,
            break_even: DEFAULT_BREAK_EVEN.duration(),
            lambda: None,
            margin: None,
            standby: Standby::default(),
            off: Off::default(),
            real_time: RealTime::default(),
            base_priority: None,
            power: PowerModel::default(),
            max_queued: 4_000_000,
            max_blocking_threads: 256,
            rows: Vec::new(),
            trace: None,
            stack_size: None,
            on_thread_start: None,
        }
    }
}
