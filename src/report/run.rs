//! The report of a whole run, and how a driver puts it together.

use super::counts::{JobCounts, MissCauses};
use super::energy::{Energy, PowerModel};
use super::idle_reserves;
use super::latency::Latencies;
use super::processor::ProcessorReport;
use super::sleep::SleepReport;
use super::stream::StreamReport;
use super::tasks::TaskReport;
use super::trace::Trace;
use crate::schedule::{JobId, Policy, Span};

/// The version of the stored form that this release writes.
const FORMAT_VERSION: u32 = 1;

/// Everything recorded about a run, in total, by stream and by task.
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
    /// The margin in force: the one that was set, or else what the machine's wake-ups have shown.
    pub margin_ns: u64,
    /// The share of its slack that a job keeps, where that is more than `margin_ns`. Zero if the
    /// margin was set, and in an ideal simulation.
    #[cfg_attr(feature = "serde", serde(default))]
    pub margin_share: f64,
    /// What became of the jobs.
    pub jobs: JobCounts,
    /// Why deadlines were missed.
    pub miss_causes: MissCauses,
    /// How long jobs waited, and how close they came to their deadlines.
    pub latency: Latencies,
    /// The same three for each stream, in the order in which the streams were declared.
    pub streams: Vec<StreamReport>,
    /// A row for each task or name of jobs: at most 4,096, and then "(others)" for all the rest.
    #[cfg_attr(feature = "serde", serde(default))]
    pub tasks: Vec<TaskReport>,
    /// Each processor's wake-ups and time in each state. Under `shared`, the shared one is first.
    pub processors: Vec<ProcessorReport>,
    /// Modelled energy, and measured energy where there is a meter.
    pub energy: Energy,
    /// What the operating system counted for the executor's threads. `None` in a simulation.
    #[cfg_attr(feature = "serde", serde(skip_serializing_if = "Option::is_none"))]
    pub os: Option<OsUsage>,
    /// How the machine's cores slept. Only the `drowse` command measures this, so only a report
    /// that it saved after a live run has it.
    #[cfg_attr(
        feature = "serde",
        serde(default, skip_serializing_if = "Option::is_none")
    )]
    pub sleep: Option<SleepReport>,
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
        let mut notes = parts.notes;
        notes.extend(idle_reserves::note(
            parts.policy,
            parts.elapsed,
            &parts.processors,
        ));
        Self {
            format_version: FORMAT_VERSION,
            mode: parts.mode,
            policy: parts.policy,
            elapsed_ns: parts.elapsed.nanos(),
            break_even_ns: parts.break_even.nanos(),
            margin_ns: parts.margin.nanos(),
            margin_share: 0.0,
            jobs: total.jobs,
            miss_causes: total.miss_causes,
            latency: total.latency,
            energy: parts.power.energy(&parts.processors, parts.break_even),
            streams: parts.streams,
            tasks: Vec::new(),
            processors: parts.processors,
            os: None,
            sleep: None,
            unfinished: Vec::new(),
            notes,
            trace: None,
        }
    }
}
