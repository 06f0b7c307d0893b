//! Results by task.

use std::collections::HashMap;
use std::panic::Location;

use super::counts::JobCounts;
use super::recorder::Ran;
use super::stream::StreamReport;
use crate::schedule::{Span, StreamId};

/// How many tasks get a row of their own. One more row gathers the rest.
pub(crate) const MOST_TASK_ROWS: usize = 4096;

/// The share of a [`Report`](super::Report) that falls to one task, or to the jobs of one stream
/// that have the same name.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct TaskReport {
    /// The name of the task or jobs.
    pub name: String,
    /// The name of their stream. Empty in the row "(others)".
    pub stream: String,
    /// What became of the jobs.
    pub jobs: JobCounts,
    /// The longest time from a job's arrival to its end. Zero if none ran.
    pub response_max_ns: u64,
    /// A job's budget: the largest declared, or the latest learned.
    pub budget_ns: u64,
    /// The longest that one job took to run, not counting the time for which it was preempted.
    pub execution_max_ns: u64,
    /// Whether the budget was learned, not declared.
    pub learned: bool,
}

impl TaskReport {
    pub(crate) fn new(name: String, stream: String) -> Self {
        Self {
            name,
            stream,
            jobs: JobCounts::default(),
            response_max_ns: 0,
            budget_ns: 0,
            execution_max_ns: 0,
            learned: false,
        }
    }

    /// The row after the first [`MOST_TASK_ROWS`].
    pub(crate) fn others() -> Self {
        Self::new("(others)".into(), String::new())
    }

    pub(crate) fn submitted(&mut self, budget: Span) {
        self.jobs.submitted += 1;
        self.budget_ns = self.budget_ns.max(budget.nanos());
    }

    pub(crate) fn absorb(&mut self, other: &Self) {
        self.jobs.absorb(&other.jobs);
        self.response_max_ns = self.response_max_ns.max(other.response_max_ns);
        self.budget_ns = self.budget_ns.max(other.budget_ns);
        self.execution_max_ns = self.execution_max_ns.max(other.execution_max_ns);
        self.learned |= other.learned;
    }

    #[inline]
    pub(crate) fn ran(&mut self, ran: &Ran, execution: Span) {
        self.jobs.completed += u64::from(!ran.panicked);
        self.jobs.panicked += u64::from(ran.panicked);
        self.jobs.overran += u64::from(ran.overran);
        self.jobs.missed += u64::from(ran.missed.is_some());
        let response = ran.finish - ran.key.arrival;
        self.response_max_ns = self.response_max_ns.max(response.nanos());
        self.execution_max_ns = self.execution_max_ns.max(execution.nanos());
    }
}

/// The row that a kind of job counts in.
pub(crate) enum RowName {
    /// One of those that the report was given to start with, or past them "(others)".
    Given(usize),
    /// "(others)".
    Others,
    /// That of all kinds whose names read alike.
    Shared(String, StreamId),
    /// An unnamed task's, which goes by its call site and is added to no other.
    Own(&'static Location<'static>, StreamId),
}

/// Adds the counts of the kinds that have had jobs to `rows`, and to new ones up to the limit.
pub(crate) fn task_reports(
    kinds: impl Iterator<Item = (RowName, TaskReport)>,
    streams: &[StreamReport],
    mut rows: Vec<TaskReport>,
) -> Vec<TaskReport> {
    let (mut others, mut places) = (TaskReport::others(), HashMap::new());
    rows.pop_if(|row| *row == others);
    let given = rows.len();
    for (name, counts) in kinds.filter(|it| it.1.jobs.submitted > 0) {
        let next = rows.len();
        let (place, new) = match name {
            RowName::Given(place) if place < given => (place, None),
            RowName::Given(_) | RowName::Others => (next, None),
            RowName::Shared(name, stream) => {
                let place = *places.entry((name.clone(), stream.0)).or_insert(next);
                (place, Some((name, stream)))
            }
            RowName::Own(site, stream) => (next, Some((site.to_string(), stream))),
        };
        if let Some((name, stream)) = new.filter(|_| place == next && next < MOST_TASK_ROWS) {
            rows.push(TaskReport::new(name, streams[stream.0].name.clone()));
        }
        rows.get_mut(place).unwrap_or(&mut others).absorb(&counts);
    }
    rows.extend((others.jobs.submitted > 0).then_some(others));
    rows
}
