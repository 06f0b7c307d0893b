//! What a run did: counts, latencies, processor states and energy.
//!
//! The executor and the simulator produce the same [`Report`]. With the `serde` feature it
//! serializes to the JSON that the command prints, and reads back from it.

mod counts;
mod energy;
mod idle_reserves;
mod latency;
mod processor;
mod recorder;
mod run;
mod samples;
mod sleep;
#[cfg(feature = "serde")]
mod stored;
mod stream;
mod summary;
mod tasks;
mod trace;

pub use counts::{JobCounts, MissCause, MissCauses};
pub use energy::Energy;
pub(crate) use energy::PowerModel;
pub use latency::{Latencies, Latency};
pub use processor::ProcessorReport;
pub(crate) use recorder::{Ran, Recorder};
pub(crate) use run::Parts;
pub use run::{Mode, OsUsage, Report, Unfinished};
pub use sleep::{CoreSleep, IdleStateShare, SleepReport, SleepSource};
pub use stream::StreamReport;
pub use tasks::TaskReport;
pub(crate) use tasks::{MOST_TASK_ROWS, RowName, task_reports};
pub use trace::{JobOutcome, JobRecord, StateRecord, Trace};

pub use crate::schedule::ProcessorState;
