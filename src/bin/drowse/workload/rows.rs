//! What the readers give.

use std::sync::Arc;
use std::time::Duration;

/// What a workload file asks for.
#[derive(Clone, Debug, PartialEq)]
pub struct Workload {
    /// The file's name as messages show it.
    pub source: String,
    /// Stream names in order of first appearance; never empty.
    pub streams: Vec<String>,
    pub load: Load,
    /// Whether the file fixes how its tasks' releases lie against each other: it gives offsets,
    /// and its periods are exact.
    pub fixed_phases: bool,
    /// The time in the file at which a run starts: zero, or a trace's first arrival.
    pub origin: Duration,
    /// What the reader assumed or left out, for the user to see. Safe for a terminal.
    pub notes: Vec<String>,
    /// The columns or keys that had no effect, as the file spells them. The notes name them too.
    pub unused: Vec<String>,
}

/// The rows of a workload, in the file's order.
#[derive(Clone, Debug, PartialEq)]
pub enum Load {
    Tasks(Vec<TaskRow>),
    Jobs(Vec<JobRow>),
}

/// A periodic task.
#[derive(Clone, Debug, PartialEq)]
pub struct TaskRow {
    pub name: String,
    pub period: Duration,
    /// Relative to each release.
    pub deadline: Duration,
    pub wcet: Duration,
    pub offset: Duration,
    /// How much later than its nominal time a release may come. The deadline does not move.
    pub jitter: Duration,
    /// The longest that less urgent work can hold up a job.
    pub blocking: Duration,
    /// Index into [`Workload::streams`].
    pub stream: usize,
    pub line: u64,
}

impl TaskRow {
    /// The time from a job's latest release to its deadline.
    pub fn window(&self) -> Duration {
        self.deadline.saturating_sub(self.jitter)
    }
}

/// A single job. Its arrival and deadline are on one clock.
#[derive(Clone, Debug, PartialEq)]
pub struct JobRow {
    pub name: Option<Arc<str>>,
    /// The latest, where the file gives a jitter or an interval.
    pub arrival: Duration,
    pub deadline: Duration,
    pub wcet: Duration,
    /// Index into [`Workload::streams`].
    pub stream: usize,
    pub line: u64,
}

/// The part of a [`Workload`] that a format's reader supplies.
pub(super) struct Content {
    pub streams: Vec<String>,
    pub load: Load,
    pub fixed_phases: bool,
    pub origin: Duration,
}
