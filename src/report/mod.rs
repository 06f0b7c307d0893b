//! What a run did: counts, latencies, processor states and energy.
//!
//! The executor and the simulator produce the same [`Report`]. With the `serde` feature it
//! serializes to the JSON that the command prints, and reads back from it.

mod counts;
mod energy;
mod latency;
mod recorder;
#[cfg(feature = "serde")]
mod stored;
mod trace;

pub use counts::{JobCounts, MissCause, MissCauses};
pub use energy::Energy;
pub(crate) use energy::PowerModel;
pub use latency::{Latencies, Latency};
pub(crate) use recorder::{Ran, Recorder};
pub use trace::{JobOutcome, JobRecord, StateRecord, Trace};

pub use crate::schedule::ProcessorState;
use crate::schedule::{JobId, Policy, Span, Totals};

/// The version of the stored form that this release writes.
pub(crate) const FORMAT_VERSION: u32 = 1;

/// Everything recorded about a run, in total and by stream.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Report {
    /// The version of the stored form.
    pub format_version: u32,
    /// How the jobs were run.
    pub mode: Mode,
    /// The policy in force. With one processor it is `eager`, whatever was asked for.
    pub policy: Policy,
    /// The time that the report covers.
    pub elapsed_ns: u64,
    /// The break-even time in force.
    pub break_even_ns: u64,
    /// The margin in force.
    pub margin_ns: u64,
    /// What became of the jobs.
    pub jobs: JobCounts,
    /// Why deadlines were missed.
    pub miss_causes: MissCauses,
    /// How long jobs waited, and how close they came to their deadlines.
    pub latency: Latencies,
    /// The same three for each stream, in the order in which the streams were declared.
    pub streams: Vec<StreamReport>,
    /// Each processor's wake-ups and time in each state. Under `shared`, the shared one is first.
    pub processors: Vec<ProcessorReport>,
    /// Modelled energy, and measured energy where there is a meter.
    pub energy: Energy,
    /// What the operating system counted for the executor's threads. `None` in a simulation.
    #[cfg_attr(feature = "serde", serde(skip_serializing_if = "Option::is_none"))]
    pub os: Option<OsUsage>,
    /// Jobs that were still running when a shutdown stopped waiting for them.
    pub unfinished: Vec<Unfinished>,
    /// Where the run departed from the usual, such as streams sharing a processor.
    pub notes: Vec<String>,
    /// A record of each job and state change, if one was asked for. Only a final report has it,
    /// and it is not serialized.
    #[cfg_attr(feature = "serde", serde(skip))]
    pub trace: Option<Trace>,
}

/// How jobs were run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "kebab-case")
)]
#[non_exhaustive]
pub enum Mode {
    /// On threads with real-time priority.
    RealTime,
    /// On ordinary threads, because real-time priority was not granted or not wanted.
    BestEffort,
    /// In virtual time.
    Simulated,
}

impl std::fmt::Display for Mode {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(match self {
            Self::RealTime => "real-time",
            Self::BestEffort => "best-effort",
            Self::Simulated => "simulated",
        })
    }
}

/// One stream's share of a [`Report`].
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct StreamReport {
    /// The stream's name.
    pub name: String,
    /// What became of its jobs.
    pub jobs: JobCounts,
    /// Why its deadlines were missed.
    pub miss_causes: MissCauses,
    /// Its jobs' latencies.
    pub latency: Latencies,
}

/// One processor's share of a [`Report`]. The three states add up to the elapsed time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct ProcessorReport {
    /// The logical CPU that it is pinned to. `None` in a simulation.
    pub core: Option<usize>,
    /// How often it went from off to on.
    pub wakeups: u64,
    /// Time spent running jobs.
    pub busy_ns: u64,
    /// Time spent on with no job running.
    pub standby_ns: u64,
    /// Time spent off.
    pub off_ns: u64,
    /// Time in gaps longer than the break-even time in which it neither ran a job nor spun: the
    /// gaps in which a deep idle state would pay off, if nothing else uses the core.
    pub long_gap_ns: u64,
}

impl ProcessorReport {
    pub(crate) fn new(core: Option<usize>, totals: Totals) -> Self {
        Self {
            core,
            wakeups: totals.wakeups,
            busy_ns: totals.busy.nanos(),
            standby_ns: totals.standby.nanos(),
            off_ns: totals.off.nanos(),
            long_gap_ns: totals.long_gaps.nanos(),
        }
    }
}

/// The operating system's counts for all of an executor's threads, exited ones included.
///
/// The time that `spawn` takes on its caller's thread is not among them, nor the last
/// microseconds of a thread that exits. Only Linux supplies CPU time and context switches.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct OsUsage {
    /// Voluntary context switches plus thread starts.
    pub wakeups: u64,
    /// CPU time, that of the jobs included.
    pub cpu_ns: u64,
    /// Threads started.
    pub thread_starts: u64,
    /// Attempts to start a thread that failed.
    pub failed_thread_starts: u64,
}

/// A job that was still running when a shutdown stopped waiting.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Unfinished {
    /// The id on its handle.
    pub job: JobId,
    /// The name of its stream.
    pub stream: String,
    /// How long ago it started.
    pub running_ns: u64,
}

/// The parts that a driver puts a [`Report`] together from.
pub(crate) struct Parts {
    pub mode: Mode,
    pub policy: Policy,
    pub elapsed: Span,
    pub break_even: Span,
    pub margin: Span,
    pub power: PowerModel,
    pub streams: Vec<StreamReport>,
    pub processors: Vec<ProcessorReport>,
    pub notes: Vec<String>,
}

impl From<Parts> for Report {
    fn from(parts: Parts) -> Self {
        let mut total = StreamReport::new(String::new());
        for stream in &parts.streams {
            total.absorb(stream);
        }
        Self {
            format_version: FORMAT_VERSION,
            mode: parts.mode,
            policy: parts.policy,
            elapsed_ns: parts.elapsed.nanos(),
            break_even_ns: parts.break_even.nanos(),
            margin_ns: parts.margin.nanos(),
            jobs: total.jobs,
            miss_causes: total.miss_causes,
            latency: total.latency,
            energy: parts.power.energy(&parts.processors, parts.break_even),
            streams: parts.streams,
            processors: parts.processors,
            os: None,
            unfinished: Vec::new(),
            notes: parts.notes,
            trace: None,
        }
    }
}

impl StreamReport {
    pub(crate) fn new(name: String) -> Self {
        Self {
            name,
            jobs: JobCounts::default(),
            miss_causes: MissCauses::default(),
            latency: Latencies::growing(),
        }
    }

    pub(crate) fn absorb(&mut self, other: &Self) {
        self.jobs.absorb(&other.jobs);
        self.miss_causes.absorb(&other.miss_causes);
        self.latency.absorb(&other.latency);
    }
}
