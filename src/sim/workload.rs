//! What is simulated: a list of jobs, or periodic tasks for some time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::iter;
use std::time::Duration;

use super::error::Error;
use super::rows::Rows;
use crate::schedule::{self, JobId, JobKey, Span, StreamId, Time};

pub(super) const MOST_STREAMS: usize = 1 << 16;
const LONGEST: Duration = Duration::from_secs(30 * 365 * 86_400);

/// One job. Its times count from the start of the run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Job {
    /// When it arrives.
    pub arrival: Duration,
    /// When it is due.
    pub deadline: Duration,
    /// How long it runs.
    pub budget: Duration,
    /// Its stream's number.
    pub stream: usize,
}

impl Job {
    /// A job of stream 0.
    pub fn new(arrival: Duration, deadline: Duration, budget: Duration) -> Self {
        Self {
            arrival,
            deadline,
            budget,
            stream: 0,
        }
    }

    /// Puts it in another stream.
    pub fn stream(self, stream: usize) -> Self {
        Self { stream, ..self }
    }
}

/// A periodic task.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Task {
    /// The time between releases.
    pub period: Duration,
    /// How long after its release each job is due.
    pub deadline: Duration,
    /// How long each job runs.
    pub budget: Duration,
    /// When the first job is released.
    pub offset: Duration,
    /// The longest that work with a later deadline can hold up one of its jobs, as the stack
    /// resource policy bounds it. Checking and packing count it; a simulation has no locks.
    pub blocking: Duration,
    /// Its stream's number.
    pub stream: usize,
}

impl Task {
    /// A task of stream 0 that starts at once, each job due when its period ends.
    pub fn new(period: Duration, budget: Duration) -> Self {
        Self {
            period,
            deadline: period,
            budget,
            offset: Duration::ZERO,
            blocking: Duration::ZERO,
            stream: 0,
        }
    }

    /// Sets the relative deadline.
    pub fn deadline(self, deadline: Duration) -> Self {
        Self { deadline, ..self }
    }

    /// Sets the time of the first release.
    pub fn offset(self, offset: Duration) -> Self {
        Self { offset, ..self }
    }

    /// Sets the blocking time.
    pub fn blocking(self, blocking: Duration) -> Self {
        Self { blocking, ..self }
    }

    /// Puts it in another stream.
    pub fn stream(self, stream: usize) -> Self {
        Self { stream, ..self }
    }
}

/// Jobs or tasks, in streams. A job's or task's id in a trace is its index here.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Workload {
    pub(super) load: Load,
    /// The least time that a report covers.
    pub(super) duration: Duration,
    pub(super) rows: Rows,
    stream_names: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Load {
    Jobs(Vec<Job>),
    Tasks(Vec<Task>),
}

/// A job on its way to a scheduler.
pub(super) type Arrival = schedule::Job<()>;

impl Workload {
    /// A list of jobs, in any order. Those that arrive together do so in this order.
    pub fn jobs(jobs: Vec<Job>) -> Self {
        Self {
            load: Load::Jobs(jobs),
            duration: Duration::ZERO,
            rows: Rows::default(),
            stream_names: Vec::new(),
        }
    }

    /// Tasks that release jobs at times before `duration`.
    pub fn tasks(tasks: Vec<Task>, duration: Duration) -> Self {
        Self {
            rows: Rows::of_tasks(tasks.iter().map(|task| (None::<&str>, task.stream))),
            load: Load::Tasks(tasks),
            duration,
            stream_names: Vec::new(),
        }
    }

    /// Names the streams, in order. A stream without a name goes by its number.
    pub fn stream_names(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.stream_names = names.into_iter().map(Into::into).collect();
        self
    }

    /// Names the tasks or jobs, in order, for [`Report::tasks`](crate::Report::tasks). An empty
    /// name is none.
    ///
    /// Each task has a row, and goes by its index if it has no name. Jobs of one stream with the
    /// same name share a row; a list with no names has no rows.
    pub fn names(mut self, names: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let names = names.into_iter().map(Some);
        let names = names.chain(iter::repeat_with(|| None));
        self.rows = match &self.load {
            Load::Jobs(jobs) => Rows::of_jobs(names.zip(jobs.iter().map(|it| it.stream))),
            Load::Tasks(tasks) => Rows::of_tasks(names.zip(tasks.iter().map(|it| it.stream))),
        };
        self
    }

    pub(super) fn budget(&self, id: JobId) -> Span {
        let index = id.get() as usize;
        match &self.load {
            Load::Jobs(jobs) => jobs[index].budget.into(),
            Load::Tasks(tasks) => tasks[index].budget.into(),
        }
    }

    /// Checks the input, and returns the name of each stream.
    pub(super) fn validated_streams(&self) -> Result<Vec<String>, Error> {
        let (mut longest, mut last_stream) =
            (self.duration, self.stream_names.len().saturating_sub(1));
        let mut note = |times: [Duration; 4], stream: usize| {
            longest = times.into_iter().fold(longest, Duration::max);
            last_stream = last_stream.max(stream);
        };
        match &self.load {
            Load::Jobs(jobs) => jobs
                .iter()
                .for_each(|it| note([it.arrival, it.deadline, it.budget, it.budget], it.stream)),
            Load::Tasks(tasks) => {
                if let Some(index) = tasks.iter().position(|task| task.period.is_zero()) {
                    return Err(Error::ZeroPeriod { index });
                }
                for it in tasks {
                    let work = it.budget.max(it.blocking);
                    note([it.period, it.deadline, work, it.offset], it.stream);
                }
            }
        }
        if longest > LONGEST {
            return Err(Error::TooLong);
        }
        if last_stream >= MOST_STREAMS {
            return Err(Error::Streams(last_stream.saturating_add(1)));
        }
        let name = |stream: usize| {
            self.stream_names
                .get(stream)
                .cloned()
                .unwrap_or(stream.to_string())
        };
        Ok((0..=last_stream).map(name).collect())
    }

    /// Whether all budgets are equal, and all times multiples of them.
    pub(super) fn validate_unit(&self) -> Result<(), Error> {
        let items: Vec<(Duration, [Duration; 3])> = match &self.load {
            Load::Jobs(jobs) => jobs
                .iter()
                .map(|it| (it.budget, [it.arrival, it.deadline, it.deadline]))
                .collect(),
            Load::Tasks(tasks) => tasks
                .iter()
                .map(|it| (it.budget, [it.offset, it.deadline, it.period]))
                .collect(),
        };
        let unit = items.first().map_or(Duration::ZERO, |first| first.0);
        let on_grid = |time: &Duration| time.as_nanos().checked_rem(unit.as_nanos()) == Some(0);
        match items
            .iter()
            .position(|(budget, times)| *budget != unit || !times.iter().all(on_grid))
        {
            Some(index) => Err(Error::NotUnit { index, unit }),
            None => Ok(()),
        }
    }

    /// Every job, in order of arrival. Tasks' jobs are made as they are asked for.
    pub(super) fn arrivals(&self) -> Box<dyn Iterator<Item = Arrival> + '_> {
        match &self.load {
            Load::Jobs(jobs) => Box::new(job_arrivals(jobs, (0..jobs.len()).collect())),
            Load::Tasks(tasks) => Box::new(releases(
                tasks,
                0..tasks.len(),
                Time::after_start(self.duration),
            )),
        }
    }
}

/// The `chosen` jobs, in order of arrival.
pub(super) fn job_arrivals(
    jobs: &[Job],
    mut chosen: Vec<usize>,
) -> impl Iterator<Item = Arrival> + Clone {
    chosen.sort_by_key(|index| jobs[*index].arrival);
    chosen.into_iter().map(|index| {
        let job = jobs[index];
        let [arrival, deadline] = [job.arrival, job.deadline].map(Time::after_start);
        arrival_of(index, arrival, deadline, job.budget, job.stream)
    })
}

/// The releases of the `chosen` tasks before `end`, in order of arrival.
pub(super) fn releases(
    tasks: &[Task],
    chosen: impl Iterator<Item = usize>,
    end: Time,
) -> impl Iterator<Item = Arrival> + Clone {
    let first = |index: usize| Reverse((Time::after_start(tasks[index].offset), index));
    let mut next: BinaryHeap<_> = chosen.map(first).collect();
    iter::from_fn(move || {
        let mut soonest: PeekMut<'_, _> = next.peek_mut().filter(|it| it.0.0 < end)?;
        let Reverse((arrival, index)) = *soonest;
        let task = &tasks[index];
        *soonest = Reverse((arrival + Span::from(task.period), index));
        let deadline = arrival + Span::from(task.deadline);
        Some(arrival_of(
            index,
            arrival,
            deadline,
            task.budget,
            task.stream,
        ))
    })
}

fn arrival_of(
    index: usize,
    arrival: Time,
    deadline: Time,
    budget: Duration,
    stream: usize,
) -> Arrival {
    let id = JobId(index as u64);
    let key = JobKey {
        deadline,
        arrival,
        id,
    };
    Arrival::new(key, budget.into(), StreamId(stream), ())
}
