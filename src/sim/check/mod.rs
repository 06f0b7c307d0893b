//! Whether one processor could meet all of a stream's deadlines.

mod bins;
mod demand;
mod max_tree;
mod pack;
mod replay;
mod verdict;

use std::time::Duration;

use super::error::Error;
use super::workload::{Load, Task, Workload, job_arrivals, releases};
use crate::schedule::Time;
use demand::{Demand, Finding};
pub use pack::pack;
pub(super) use replay::first_miss;
pub use verdict::{Overload, StreamCheck, Verdict};

/// How many releases are replayed to learn whether tasks' offsets keep them apart.
const MOST_RELEASES: u128 = 5_000_000;
/// How many tasks' demands one search may add up: a fraction of a second.
const MOST_STEPS: usize = 20_000_000;

/// Checks each stream. Tasks are taken to run for ever, whatever the workload's duration.
///
/// # Errors
/// If the workload is invalid.
pub fn check(workload: &Workload) -> Result<Vec<StreamCheck>, Error> {
    let names = workload.validated_streams()?;
    let mut members = vec![Vec::new(); names.len()];
    match &workload.load {
        Load::Jobs(jobs) => jobs
            .iter()
            .enumerate()
            .for_each(|(at, job)| members[job.stream].push(at)),
        Load::Tasks(tasks) => tasks
            .iter()
            .enumerate()
            .for_each(|(at, task)| members[task.stream].push(at)),
    }
    let check_stream = |(name, members): (String, Vec<usize>)| {
        let (utilization, verdict) = match &workload.load {
            Load::Tasks(tasks) => (
                demand::utilization(members.iter().map(|at| &tasks[*at])),
                check_tasks(tasks, &members),
            ),
            Load::Jobs(jobs) => {
                let own = || members.iter().map(|at| jobs[*at]);
                let work: f64 = own().map(|job| job.budget.as_secs_f64()).sum();
                let first = own().map(|job| job.arrival).min().unwrap_or_default();
                let last = own().map(|job| job.deadline).max().unwrap_or_default();
                let span = last.saturating_sub(first).max(Duration::from_nanos(1));
                (
                    work / span.as_secs_f64(),
                    replay::verdict(job_arrivals(jobs, members.clone())),
                )
            }
        };
        let streams_needed = match verdict {
            Verdict::Packable => Some(1),
            _ => pack::streams_needed(&workload.load, &members),
        };
        StreamCheck {
            name,
            utilization,
            verdict,
            streams_needed,
        }
    };
    Ok(names.into_iter().zip(members).map(check_stream).collect())
}

fn check_tasks(all: &[Task], members: &[usize]) -> Verdict {
    let tasks: Vec<_> = members.iter().map(|at| all[*at]).collect();
    // Releasing all together is the worst case, so offsets can only help.
    let mut analysis = Demand::new(&tasks, MOST_STEPS);
    let length = match analysis.analyse() {
        Finding::Fits => return Verdict::Packable,
        Finding::Unknown => return Verdict::Undecided,
        Finding::OverloadedAt(length) => Demand::new(&tasks, MOST_STEPS).earliest_overload(length),
    };
    let together = tasks.iter().all(|task| task.offset == tasks[0].offset);
    if !together {
        let real = releases(all, members.iter().copied(), Time::HORIZON);
        let verdict = replay::verdict(real.take(MOST_RELEASES as usize));
        let seen_all =
            demand::releases_until_repeat(&tasks).is_some_and(|count| count <= MOST_RELEASES);
        if verdict != Verdict::Packable || (seen_all && !analysis.has_blocking()) {
            return verdict;
        }
    }
    let duration = |nanos: u128| Duration::from_nanos_u128(nanos.min(u128::from(u64::MAX) << 28));
    let start = if together {
        tasks[0].offset
    } else {
        Duration::ZERO
    };
    let is_in = |at: &usize| demand::of(&all[*at..=*at], length) > 0;
    Verdict::Overloaded(Overload {
        start,
        end: start + duration(length),
        demand: duration(demand::of(&tasks, length)),
        blocking: duration(analysis.blocking(length)),
        members: members.iter().copied().filter(is_in).collect(),
        ignores_offsets: !together,
    })
}
