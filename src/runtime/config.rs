//! What an executor was built with.

use std::sync::Arc;

use super::cores::Cores;
use super::priority::Ladder;
use crate::platform::CoreId;
use crate::report::PowerModel;
use crate::schedule::Span;

/// What admission reserves for each job beside its budget: taking it up and recording it.
pub(super) const JOB_COST: Span = Span::from_nanos(500);
/// What admission reserves for waking a parked lane.
pub(super) const UNPARK_COST: Span = Span::from_micros(40);
/// What admission reserves for starting a lane's thread.
pub(super) const START_COST: Span = Span::from_micros(200);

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
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Off {
    /// They exit, and their thread-locals are dropped. They stay parked only while some periodic
    /// task leaves less than 0.5 ms beside its budget, too little to start a thread in.
    #[default]
    TearDown,
    /// They stay parked. The core is just as idle, and waking it costs less.
    Park,
}

/// Whether workers run with real-time priority (`SCHED_FIFO`).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum RealTime {
    /// Where it is granted; elsewhere the executor runs in best-effort mode.
    #[default]
    Prefer,
    /// Building fails where it is not granted.
    Require,
    /// Always run in best-effort mode.
    Never,
}

pub(super) type Hook = Arc<dyn Fn() + Send + Sync>;

pub(super) struct Config {
    pub stream_names: Vec<Arc<str>>,
    /// The core of each processor.
    pub cores: Vec<CoreId>,
    pub chosen: Cores,
    /// `None` in best-effort mode.
    pub ladder: Option<Ladder>,
    pub break_even: Span,
    pub margin: Span,
    pub standby: Standby,
    pub off: Off,
    pub power: PowerModel,
    pub max_queued: usize,
    pub stack_size: Option<usize>,
    pub on_thread_start: Option<Hook>,
}
