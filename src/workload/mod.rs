//! Readers: files in, jobs and tasks out. Compiled into the command only.

use std::time::Duration;

/// What a workload file asks for.
#[derive(Clone, Debug, PartialEq)]
pub struct Workload {
    /// The file's name as messages show it.
    pub source: String,
    /// Stream names in order of first appearance; never empty.
    pub streams: Vec<String>,
    pub load: Load,
    /// How long to run, where the file itself says so.
    pub duration: Option<Duration>,
    /// What the reader assumed or left out, for the user to see.
    pub notes: Vec<String>,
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
    /// Index into [`Workload::streams`].
    pub stream: usize,
    pub line: u64,
}

/// A single job. Both of its times count from the start of the run.
#[derive(Clone, Debug, PartialEq)]
pub struct JobRow {
    pub name: Option<std::sync::Arc<str>>,
    pub arrival: Duration,
    pub deadline: Duration,
    pub wcet: Duration,
    /// Index into [`Workload::streams`].
    pub stream: usize,
    pub line: u64,
}
