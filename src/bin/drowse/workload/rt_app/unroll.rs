//! Turns the threads' loops into jobs, timed as if each thread had a core to itself.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

use super::placement::Instance;
use super::walk::{Common, Walk};
use crate::workload::error::Fault;
use crate::workload::notes::Notes;
use crate::workload::rows::JobRow;
use crate::workload::text::{list, quoted};

/// The jobs that arrive before `horizon`, in order of arrival.
pub(super) fn jobs(
    instances: &[Instance],
    horizon: Option<Duration>,
    fallback_deadline: Option<Duration>,
    notes: &mut Notes,
) -> Result<Vec<JobRow>, Fault> {
    // A few bytes can ask for any number of jobs, so they are counted before any is kept.
    walk_all(
        instances,
        &mut Common::new(horizon, fallback_deadline, false),
    )?;
    let mut common = Common::new(horizon, fallback_deadline, true);
    let walks = walk_all(instances, &mut common)?;
    if fallback_deadline.is_some() && !common.lacked_deadline() {
        notes.push("--deadline was not used: every run has a deadline of its own");
    }
    let overrunning = instances
        .iter()
        .zip(&walks)
        .filter(|(_, walk)| walk.overran());
    let overrunning: Vec<_> = overrunning.map(|(it, _)| quoted(&it.name)).collect();
    if !overrunning.is_empty() {
        notes.push(format!(
            "runs on a timer are taken whole, though dl-runtime would throttle those of {}",
            list(overrunning.into_iter())
        ));
    }
    let jobs = walks
        .into_iter()
        .map(Walk::into_jobs)
        .reduce(|mut all, jobs| {
            all.extend(jobs);
            all
        });
    let mut jobs = jobs.unwrap_or_default();
    jobs.sort_by_key(|job| job.arrival);
    Ok(jobs)
}

/// Each use of a shared timer moves it on for all, so threads take their turns at it in order of
/// time, and then in the file's order.
fn walk_all<'a>(instances: &'a [Instance], common: &mut Common) -> Result<Vec<Walk<'a>>, Fault> {
    let mut walks: Vec<_> = instances.iter().map(Walk::new).collect();
    let start = |(index, it): (usize, &Instance)| Reverse((it.thread.delay, index));
    let mut waiting: BinaryHeap<_> = instances.iter().enumerate().map(start).collect();
    while let Some(Reverse((turn, index))) = waiting.pop() {
        let next_turn = walks[index].advance(turn, common)?;
        waiting.extend(next_turn.map(|time| Reverse((time, index))));
    }
    Ok(walks)
}
