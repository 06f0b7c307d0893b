//! Whether one processor could meet all of a stream's deadlines.

mod demand;
mod pack;
mod replay;

use std::time::Duration;

use super::workload::{Load, job_arrivals, releases};
use super::{Error, Task, Workload};
use crate::schedule::Time;
use demand::Finding;
pub use pack::pack;
pub(super) use replay::first_miss;

/// How many releases are replayed to learn whether tasks' offsets keep them apart.
const MOST_RELEASES: u128 = 5_000_000;

/// What [`check`] found for one stream.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct StreamCheck {
    /// The stream's name.
    pub name: String,
    /// The share of a processor that it needs: in the long run for tasks, and from the first
    /// arrival to the last deadline for jobs.
    pub utilization: f64,
    /// Whether it is packable.
    pub verdict: Verdict,
    /// How many packable streams [`pack`] can split it into; fewer may exist. `None` if some job
    /// does not fit its own window.
    pub streams_needed: Option<usize>,
}

/// Whether a stream is packable: whether no window holds more work than its length.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// One processor can meet every deadline, for ever.
    Packable,
    /// It cannot.
    Overloaded(Overload),
    /// The tasks' utilization is so close to 1 that the analysis gave up.
    Undecided,
}

/// A window that holds more work than its length.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Overload {
    /// When it begins.
    pub start: Duration,
    /// When it ends.
    pub end: Duration,
    /// The work that both arrives and is due within it.
    pub demand: Duration,
    /// The indices of the jobs or tasks that this work comes from, ascending.
    pub members: Vec<usize>,
    /// Whether the window is the one that would arise with no offsets, because following the real
    /// ones would take too long. With a utilization up to 1, the offsets may then avoid it.
    pub ignores_offsets: bool,
}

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
    let length = match demand::analyse(&tasks) {
        Finding::Fits => return Verdict::Packable,
        Finding::Unknown => return Verdict::Undecided,
        Finding::OverloadedAt(length) => demand::earliest_overload(&tasks, length),
    };
    let together = tasks.iter().all(|task| task.offset == tasks[0].offset);
    if !together {
        let real = releases(all, members.iter().copied(), Time::HORIZON);
        let verdict = replay::verdict(real.take(MOST_RELEASES as usize));
        let seen_all =
            demand::releases_until_repeat(&tasks).is_some_and(|count| count <= MOST_RELEASES);
        if verdict != Verdict::Packable || seen_all {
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
        members: members.iter().copied().filter(is_in).collect(),
        ignores_offsets: !together,
    })
}
