//! A report's results by task, as text.

use std::cmp::Reverse;

use drowse::{Mode, Report};

use super::table::{Table, shortened};
use super::units::{count, nanos};
use super::wrap::paragraph;
use crate::workload::safe;

/// Up to this many tasks are listed in their own order. Of more, only the worst are.
const LISTED_WHOLE: usize = 48;
const WORST: usize = 16;
const STREAM_WIDTH: usize = 12;

pub(super) fn tasks(report: &Report) -> String {
    if report.tasks.is_empty() {
        return String::new();
    }
    let mut tasks: Vec<_> = report.tasks.iter().collect();
    if tasks.len() > LISTED_WHOLE {
        tasks.sort_by_key(|it| Reverse((it.jobs.missed + it.jobs.rejected, it.response_max_ns)));
        tasks.truncate(WORST);
    }
    // In virtual time every job runs for just its budget.
    let (streams, live) = (report.streams.len() > 1, report.mode != Mode::Simulated);
    let shown = [true, streams, true, true, true, true, live];
    let row = |cells: [String; 7]| {
        let cells = cells.into_iter().zip(shown);
        cells.filter_map(|(cell, shown)| shown.then_some(cell))
    };
    let headings = [
        "Task",
        "stream",
        "jobs",
        "missed",
        "refused",
        "worst response",
        "longest run",
    ];
    let mut table = Table::new(row(headings.map(String::from)));
    for task in &tasks {
        let time = |time| match task.jobs.completed + task.jobs.panicked {
            0 => "-".into(),
            _ => nanos(time),
        };
        table.row(row([
            task.name.clone(),
            shortened(&safe(&task.stream), STREAM_WIDTH),
            count(task.jobs.submitted),
            count(task.jobs.missed),
            count(task.jobs.rejected),
            time(task.response_max_ns),
            time(task.execution_max_ns),
        ]));
    }
    match report.tasks.len() - tasks.len() {
        0 => table.to_string(),
        more => {
            let more = count(more as u64);
            let rest = format!(
                "and {more} more, none with more jobs missed or refused (see --format json)"
            );
            table.to_string() + &paragraph("", &rest)
        }
    }
}
