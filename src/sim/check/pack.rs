//! Splitting jobs or tasks into packable streams.
//!
//! Finding the fewest is NP-hard, so these are the usual heuristics: tasks go in order of falling
//! utilization and jobs in order of arrival, each to the first stream with room, or to the least
//! loaded one with room where there are streams to spare.

use super::bins::{Bins, JobBins, TaskBins};
use super::max_tree::MaxTree;
use crate::sim::error::Error;
use crate::sim::workload::{Load, MOST_STREAMS, Workload, job_arrivals};

/// Bounds the time that a hopeless overload takes to count.
const MOST_NEEDED: usize = 4096;

#[derive(Clone, Copy, PartialEq)]
enum Fit {
    First,
    LeastLoaded,
}

#[derive(Default)]
struct Packing {
    /// Pairs of an index in the workload and a stream.
    placed: Vec<(usize, usize)>,
    /// How many items fitted nowhere, and were put in the least loaded stream all the same.
    misfits: usize,
}

/// Deals the jobs or tasks out to `streams` streams, whatever streams they were in, and returns
/// each one's new stream. All streams are packable if [`check`](super::check) says that this many
/// would do for the workload as one stream.
///
/// # Errors
/// If the workload is invalid, or `streams` is not from 1 to 65,536.
pub fn pack(workload: &Workload, streams: usize) -> Result<Vec<usize>, Error> {
    workload.validated_streams()?;
    if !(1..=MOST_STREAMS).contains(&streams) {
        return Err(Error::Streams(streams));
    }
    let all: Vec<_> = match &workload.load {
        Load::Jobs(jobs) => (0..jobs.len()).collect(),
        Load::Tasks(tasks) => (0..tasks.len()).collect(),
    };
    let mut packing = deal(&workload.load, &all, streams, Fit::LeastLoaded, false);
    if packing.misfits > 0 {
        let tighter = deal(&workload.load, &all, streams, Fit::First, false);
        packing = std::cmp::min_by_key(packing, tighter, |it| it.misfits);
    }
    packing.placed.sort_unstable();
    Ok(packing
        .placed
        .into_iter()
        .map(|(_, stream)| stream)
        .collect())
}

pub(super) fn streams_needed(load: &Load, members: &[usize]) -> Option<usize> {
    let packing = deal(
        load,
        members,
        MOST_NEEDED.min(members.len()),
        Fit::First,
        true,
    );
    let used = packing.placed.iter().map(|(_, stream)| stream + 1).max();
    used.filter(|_| packing.misfits == 0)
}

fn deal(load: &Load, members: &[usize], streams: usize, fit: Fit, stop_at_misfit: bool) -> Packing {
    match load {
        Load::Jobs(jobs) => {
            let jobs = job_arrivals(jobs, members.to_vec()).map(|job| (job.key.id.0 as usize, job));
            fill(JobBins::new(streams), jobs, streams, fit, stop_at_misfit)
        }
        Load::Tasks(tasks) => {
            let mut tasks: Vec<_> = members.iter().map(|at| (*at, tasks[*at])).collect();
            tasks.sort_by(|a, b| TaskBins::weight(&b.1).total_cmp(&TaskBins::weight(&a.1)));
            let bins = TaskBins::new(streams, tasks.iter().map(|(_, task)| task));
            fill(bins, tasks.into_iter(), streams, fit, stop_at_misfit)
        }
    }
}

fn fill<B: Bins>(
    mut bins: B,
    items: impl Iterator<Item = (usize, B::Item)>,
    streams: usize,
    fit: Fit,
    stop_at_misfit: bool,
) -> Packing {
    // Each stream's load, negated.
    let mut lightness = MaxTree::new(streams, 0.0);
    let mut packing = Packing::default();
    for (index, item) in items {
        let lightest = lightness.first_largest();
        let roomy = (fit == Fit::LeastLoaded && bins.put(lightest, &item))
            .then_some(lightest)
            .or_else(|| bins.put_in_first(&item));
        packing.misfits += usize::from(roomy.is_none());
        if roomy.is_none() && stop_at_misfit {
            break;
        }
        let stream = roomy.unwrap_or(lightest);
        lightness.set(stream, lightness.get(stream) - B::weight(&item));
        packing.placed.push((index, stream));
    }
    packing
}
