//! Splitting jobs or tasks into packable streams.
//!
//! Finding the fewest is NP-hard, so these are the usual heuristics: tasks go in order of falling
//! utilization and jobs in order of arrival, each to the first stream with room, or to the least
//! loaded one with room where there are streams to spare.

use super::demand::{self, Finding};
use crate::schedule::{Queue, Span, Time};
use crate::sim::workload::{Arrival, Load, MOST_STREAMS, job_arrivals};
use crate::sim::{Error, Task, Workload};

/// Bounds the time that a hopeless overload takes to count.
const MOST_NEEDED: usize = 4096;

/// A stream being filled.
trait Bin: Default {
    type Item;

    /// Takes the item if the stream stays packable.
    fn take(&mut self, item: &Self::Item) -> bool;

    fn weight(item: &Self::Item) -> f64;
}

impl Bin for Vec<Task> {
    type Item = Task;

    fn take(&mut self, task: &Task) -> bool {
        self.push(*task);
        let fits = demand::analyse(self) == Finding::Fits;
        self.pop_if(|_| !fits);
        fits
    }

    fn weight(task: &Task) -> f64 {
        demand::utilization([task])
    }
}

/// One processor under EDF.
struct Edf {
    now: Time,
    queue: Queue<()>,
}

impl Default for Edf {
    fn default() -> Self {
        Self {
            now: Time::ZERO,
            queue: Queue::new(),
        }
    }
}

impl Bin for Edf {
    type Item = Arrival;

    fn take(&mut self, job: &Arrival) -> bool {
        let mut elapsed = job.key.arrival - self.now;
        self.now = job.key.arrival;
        while let Some(head) = self.queue.head().filter(|_| elapsed > Span::ZERO) {
            let (key, work) = (head.key, head.work);
            if work <= elapsed {
                self.queue.pop();
            } else {
                self.queue.charge(key, elapsed);
            }
            elapsed -= work;
        }
        let fits = self.queue.latest_start_with(job.key, job.work) >= self.now;
        if fits {
            self.queue.insert(job.clone());
        }
        fits
    }

    fn weight(job: &Arrival) -> f64 {
        job.work.nanos() as f64
    }
}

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
            fill::<Edf>(jobs, streams, fit, stop_at_misfit)
        }
        Load::Tasks(tasks) => {
            let mut tasks: Vec<_> = members.iter().map(|at| (*at, tasks[*at])).collect();
            tasks.sort_by(|a, b| {
                demand::utilization([&b.1]).total_cmp(&demand::utilization([&a.1]))
            });
            fill::<Vec<Task>>(tasks.into_iter(), streams, fit, stop_at_misfit)
        }
    }
}

fn fill<B: Bin>(
    items: impl Iterator<Item = (usize, B::Item)>,
    streams: usize,
    fit: Fit,
    stop_at_misfit: bool,
) -> Packing {
    let mut bins: Vec<_> = (0..streams).map(|_| (B::default(), 0.0)).collect();
    let mut packing = Packing::default();
    for (index, item) in items {
        let lightest =
            |bins: &[(B, f64)]| (0..streams).min_by(|a, b| bins[*a].1.total_cmp(&bins[*b].1));
        let preferred = (fit == Fit::LeastLoaded).then(|| lightest(&bins)).flatten();
        let roomy = preferred
            .into_iter()
            .chain(0..streams)
            .find(|at| bins[*at].0.take(&item));
        packing.misfits += usize::from(roomy.is_none());
        let Some(stream) = roomy.or_else(|| lightest(&bins).filter(|_| !stop_at_misfit)) else {
            break;
        };
        bins[stream].1 += B::weight(&item);
        packing.placed.push((index, stream));
    }
    packing
}
