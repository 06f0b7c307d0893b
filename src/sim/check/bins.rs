//! Streams being filled, each of which takes a job or task only if it stays packable.

use super::demand::{self, Demand, Finding, ROUNDING};
use super::max_tree::MaxTree;
use crate::schedule::{Queue, QueueStock, Span, Time};
use crate::sim::workload::{Arrival, Task};

/// The steps of exact analysis that a packing starts with, gains with each task, and may spend on
/// one question. Without steps it goes by bounds alone, so its time stays near linear.
const FIRST_STEPS: usize = 10_000_000;
const STEPS_A_TASK: usize = 200;
const STEPS_A_QUESTION: usize = 2_000_000;
/// What an analysis costs for each task before its search begins.
const SETUP_STEPS: usize = 4;
/// At about how many window lengths a stream's demand is bounded.
const MOST_LENGTHS: f64 = 128.0;
/// A stream that turns down this many tasks in a row, on bounds alone, is offered only lighter ones.
const MOST_DOUBTS: usize = 8;
/// How much lighter.
const LIGHTER: f64 = 0.95;

pub(super) trait Bins {
    type Item;

    fn weight(item: &Self::Item) -> f64;

    /// Puts the item in `stream`, if that stays packable.
    fn put(&mut self, stream: usize, item: &Self::Item) -> bool;

    /// Puts the item in the first stream that is found to have room.
    fn put_in_first(&mut self, item: &Self::Item) -> Option<usize>;
}

pub(super) struct TaskBins {
    bins: Vec<TaskBin>,
    /// The largest utilization that each stream is still offered.
    room: MaxTree,
    /// Some of the tasks' deadlines in nanoseconds, ascending from the shortest.
    lengths: Vec<f64>,
    steps: usize,
}

#[derive(Clone, Default)]
struct TaskBin {
    tasks: Vec<Task>,
    utilization: f64,
    /// One for each of the lengths, once there is a task.
    bounds: Vec<Bound>,
    /// How many tasks it has turned down on bounds alone since it last took one.
    doubts: usize,
}

/// A window of some length holds at most this. Up to the next length, the work grows no faster than
/// the utilization.
#[derive(Clone, Copy, Default)]
struct Bound {
    work: f64,
    blocking: f64,
}

impl TaskBins {
    pub fn new<'a>(streams: usize, tasks: impl Iterator<Item = &'a Task>) -> Self {
        let mut lengths: Vec<_> = tasks.map(|it| it.deadline.as_nanos() as f64).collect();
        lengths.sort_unstable_by(f64::total_cmp);
        // A bound errs by the ratio of one length to the next, so the ratios are kept even.
        let range = lengths.first().zip(lengths.last());
        let range = range.map_or(1.0, |(shortest, longest)| longest / shortest.max(1.0));
        let ratio = range.max(1.0).powf(1.0 / MOST_LENGTHS);
        lengths.dedup_by(|length, kept| *length <= *kept * ratio);
        Self {
            bins: vec![TaskBin::default(); streams],
            room: MaxTree::new(streams, 1.0 + ROUNDING),
            lengths,
            steps: FIRST_STEPS,
        }
    }

    /// Each length, and the bound that `stream` would have there with `task` in it.
    fn bounds_with(&self, stream: usize, task: &Task) -> impl Iterator<Item = (f64, Bound)> {
        let [budget, deadline, blocking] =
            [task.budget, task.deadline, task.blocking].map(|time| time.as_nanos() as f64);
        let (share, bounds) = (Self::weight(task), &self.bins[stream].bounds);
        self.lengths.iter().enumerate().map(move |(at, &length)| {
            let mut bound = bounds.get(at).copied().unwrap_or_default();
            if self.lengths.get(at + 1).is_none_or(|next| deadline < *next) {
                // The line through the corners of the task's steps of demand.
                bound.work += (budget + share * (length - deadline)).max(0.0);
                bound.blocking = bound.blocking.max(blocking);
            }
            (length, bound)
        })
    }

    fn has_room(&mut self, stream: usize, task: &Task) -> Finding {
        let bin = &self.bins[stream];
        let within = |(length, bound): (f64, Bound)| {
            bound.work + bound.blocking <= length * (1.0 - ROUNDING)
        };
        if bin.utilization + Self::weight(task) <= 1.0 - ROUNDING
            && self.bounds_with(stream, task).all(within)
        {
            return Finding::Fits;
        }
        let setup = SETUP_STEPS * (bin.tasks.len() + 1) + self.lengths.len();
        let Some(left) = self.steps.checked_sub(setup) else {
            return Finding::Unknown;
        };
        let (tasks, allowed) = (&mut self.bins[stream].tasks, left.min(STEPS_A_QUESTION));
        tasks.push(*task);
        let mut analysis = Demand::new(tasks, allowed);
        let finding = analysis.analyse();
        self.steps = left - (allowed - analysis.steps_left());
        tasks.pop();
        finding
    }
}

fn fits_alone(task: &Task) -> bool {
    task.budget <= task.period && task.budget + task.blocking <= task.deadline
}

impl Bins for TaskBins {
    type Item = Task;

    fn weight(task: &Task) -> f64 {
        demand::utilization([task])
    }

    fn put(&mut self, stream: usize, task: &Task) -> bool {
        let (share, room) = (Self::weight(task), self.room.get(stream));
        if share > room || !fits_alone(task) {
            return false;
        }
        if !self.bins[stream].tasks.is_empty() {
            match self.has_room(stream, task) {
                Finding::Fits => {}
                Finding::OverloadedAt(_) => return false,
                Finding::Unknown => {
                    self.bins[stream].doubts += 1;
                    if self.bins[stream].doubts >= MOST_DOUBTS {
                        self.room.set(stream, (share * LIGHTER).next_down());
                    }
                    return false;
                }
            }
        }
        let bounds = self.bounds_with(stream, task).map(|(_, bound)| bound);
        self.bins[stream].bounds = bounds.collect();
        let bin = &mut self.bins[stream];
        bin.tasks.push(*task);
        bin.utilization += share;
        bin.doubts = 0;
        self.room
            .set(stream, room.min(1.0 + ROUNDING - bin.utilization));
        self.steps += STEPS_A_TASK;
        true
    }

    fn put_in_first(&mut self, task: &Task) -> Option<usize> {
        let mut from = fits_alone(task).then_some(0)?;
        loop {
            let stream = self.room.first_at_least(Self::weight(task), from)?;
            if self.put(stream, task) {
                return Some(stream);
            }
            from = stream + 1;
        }
    }
}

/// Processors under EDF, each with the time that it has reached. Jobs come in order of arrival.
pub(super) struct JobBins(Vec<(Time, Queue<()>)>, QueueStock<()>);

impl JobBins {
    pub fn new(streams: usize) -> Self {
        let queues = (0..streams).map(|_| (Time::ZERO, Queue::new()));
        Self(queues.collect(), QueueStock::default())
    }
}

impl Bins for JobBins {
    type Item = Arrival;

    fn weight(job: &Arrival) -> f64 {
        job.work.nanos() as f64
    }

    fn put(&mut self, stream: usize, job: &Arrival) -> bool {
        let ((now, queue), stock) = (&mut self.0[stream], &mut self.1);
        let mut elapsed = job.key.arrival - *now;
        *now = job.key.arrival;
        while let Some(head) = queue.head().filter(|_| elapsed > Span::ZERO) {
            let (key, work) = (head.key, head.work);
            if work <= elapsed {
                queue.pop(stock);
            } else {
                queue.edit(key, stock, |job| job.work -= elapsed);
            }
            elapsed -= work;
        }
        let fits = queue.demand_with(job).latest_start >= *now;
        if fits {
            queue.insert(job.clone(), stock);
        }
        fits
    }

    fn put_in_first(&mut self, job: &Arrival) -> Option<usize> {
        (0..self.0.len()).find(|stream| self.put(*stream, job))
    }
}
