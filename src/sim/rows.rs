//! Which row of a report's `tasks` each task or job counts in.

use std::collections::HashMap;

use crate::report::{MOST_TASK_ROWS, TaskReport};
use crate::schedule::JobId;

/// The row of jobs that have no name, in a list where others have one.
const UNNAMED: &str = "(unnamed)";

/// The rows of a workload.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Rows {
    /// Each row's name and stream, without "(others)".
    labels: Vec<(String, usize)>,
    /// The row of each task or job. Empty if there are no rows.
    row_of: Vec<u16>,
}

impl Rows {
    /// A row for each task, given its name and stream. One with no name goes by its index.
    pub fn of_tasks(tasks: impl Iterator<Item = (Option<impl AsRef<str>>, usize)>) -> Self {
        let mut rows = Self::default();
        for (index, (name, stream)) in tasks.enumerate() {
            let row = rows.add(stream, || match text(&name) {
                Some(name) => name.into(),
                None => index.to_string(),
            });
            rows.row_of.push(row);
        }
        rows
    }

    /// A row for each name in each stream, and no rows if no job has a name.
    pub fn of_jobs(jobs: impl Iterator<Item = (Option<impl AsRef<str>>, usize)>) -> Self {
        let (mut rows, mut any_named) = (Self::default(), false);
        let mut known: HashMap<usize, HashMap<String, u16>> = HashMap::new();
        for (name, stream) in jobs {
            any_named |= text(&name).is_some();
            let name = text(&name).unwrap_or(UNNAMED);
            let known = known.entry(stream).or_default();
            let row = known.get(name).copied().unwrap_or_else(|| {
                let row = rows.add(stream, || name.into());
                if usize::from(row) < MOST_TASK_ROWS {
                    known.insert(name.into(), row);
                }
                row
            });
            rows.row_of.push(row);
        }
        if any_named { rows } else { Self::default() }
    }

    fn add(&mut self, stream: usize, name: impl FnOnce() -> String) -> u16 {
        let row = self.labels.len();
        if row < MOST_TASK_ROWS {
            self.labels.push((name(), stream));
        }
        row as u16
    }

    pub(super) fn row(&self, id: JobId) -> Option<usize> {
        self.row_of.get(id.get() as usize).copied().map(usize::from)
    }

    /// Every row, with nothing counted yet. `streams` are the streams' names.
    pub(super) fn blank(&self, streams: &[String]) -> Vec<TaskReport> {
        let named = self.labels.iter();
        let overflows = self.row_of.contains(&(MOST_TASK_ROWS as u16));
        named
            .map(|(name, stream)| TaskReport::new(name.clone(), streams[*stream].clone()))
            .chain(overflows.then(TaskReport::others))
            .collect()
    }

    /// The name to spawn a task or job under, for [`restore`](Self::restore). An executor wants
    /// names that last for ever and merges equal ones, so each row goes by a run of dots as long as
    /// its number.
    pub fn stand_in(&self, id: JobId) -> &'static str {
        static DOTS: &str = match str::from_utf8(&[b'.'; MOST_TASK_ROWS]) {
            Ok(text) => text,
            Err(_) => unreachable!(),
        };
        &DOTS[DOTS.len() - self.row(id).unwrap_or(0)..]
    }

    /// Turns an executor's rows, which go by stand-ins, into these.
    pub fn restore(&self, found: &[TaskReport], streams: &[String]) -> Vec<TaskReport> {
        if self.labels.is_empty() {
            return Vec::new();
        }
        let (mut rows, mut others) = (self.blank(streams), TaskReport::others());
        rows.truncate(self.labels.len());
        for found in found {
            let row = rows.get_mut(found.name.len());
            let row = row.filter(|_| found.name != others.name);
            row.unwrap_or(&mut others).absorb(found);
        }
        if others.jobs.submitted > 0 {
            // An executor has a few rows less, and an empty one may have lost its jobs to the others.
            rows.retain(|row| row.jobs.submitted > 0);
            rows.push(others);
        }
        rows
    }
}

fn text(name: &Option<impl AsRef<str>>) -> Option<&str> {
    let name = name.as_ref().map(AsRef::as_ref);
    name.filter(|name| !name.is_empty())
}
