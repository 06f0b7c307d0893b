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
    pub fn blank(&self, streams: &[String]) -> Vec<TaskReport> {
        let named = self.labels.iter();
        let overflows = self.row_of.contains(&(MOST_TASK_ROWS as u16));
        named
            .map(|(name, stream)| TaskReport::new(name.clone(), streams[*stream].clone()))
            .chain(overflows.then(TaskReport::others))
            .collect()
    }

    /// The row to spawn a task or job under.
    pub fn number(&self, id: JobId) -> u16 {
        self.row(id).unwrap_or(0) as u16
    }

    /// Whether the workload's report has no rows at all.
    pub fn is_empty(&self) -> bool {
        self.labels.is_empty()
    }
}

fn text(name: &Option<impl AsRef<str>>) -> Option<&str> {
    let name = name.as_ref().map(AsRef::as_ref);
    name.filter(|name| !name.is_empty())
}
