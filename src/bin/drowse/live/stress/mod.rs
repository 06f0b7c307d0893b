//! Generated load, spawned as an application would: by ordinary threads, as each job comes up.

mod faults;
mod pattern;

use std::collections::VecDeque;
use std::time::{Duration, Instant};
use std::{fmt, thread};

use anyhow::{Context, Result};
use drowse::sim::{Task, Workload};
use drowse::{Builder, Deadline, Period, Report, Stream, TaskHandle};
use fastrand::Rng;

use super::burn::budget;
use super::play::start;
use super::progress::{finish, follow, sleep_until};
use crate::render::units::{counted, duration};
use crate::workload::MAX_JOBS;
pub use faults::Faults;
pub use pattern::{Pattern, Stress};
use pattern::{job_name, task_name};

impl Stress {
    pub fn run(self, builder: Builder) -> Result<Report> {
        let names: Vec<_> = (1..=self.streams)
            .map(|number| format!("stream {number}"))
            .collect();
        let (executor, streams) = start(builder, &names)?;
        let (zero, streams) = (Instant::now() + Duration::from_millis(5), &streams);
        let tasks = self
            .tasks()
            .into_iter()
            .map(|task| self.start_task(task, zero, streams));
        let tasks = tasks.collect::<Result<Vec<_>>>()?;
        thread::scope(|scope| {
            let start_producer = |producer| {
                let thread = thread::Builder::new().name(format!("producer-{producer}"));
                thread.spawn_scoped(scope, move || self.produce(producer, zero, streams))
            };
            let producers = (0..self.producers)
                .map(start_producer)
                .collect::<Result<Vec<_>, _>>();
            let producers = producers.context("cannot start that many --producers")?;
            follow(
                &executor,
                &format!("utilization {}", self.utilization),
                self.duration,
                || {
                    producers.iter().all(|it| it.is_finished())
                        && tasks.iter().all(TaskHandle::is_finished)
                },
            );
            anyhow::Ok(())
        })?;
        Ok(finish(executor))
    }

    /// Stops counting just past the most that can be listed.
    pub fn job_count(self) -> u64 {
        let jobs = (0..self.producers).flat_map(|producer| self.jobs(producer));
        let releases: u64 = self.tasks().iter().map(|task| self.releases(task)).sum();
        jobs.take(MAX_JOBS + 1).count() as u64 + releases
    }

    /// The same jobs without their faults, unless they are too many to hold.
    pub fn for_simulation(self) -> Option<Workload> {
        let jobs = (0..self.producers).flat_map(|producer| self.jobs(producer));
        match self.pattern {
            Pattern::Periodic => Some(Workload::tasks(self.tasks(), self.duration)),
            _ => (self.job_count() <= MAX_JOBS as u64).then(|| Workload::jobs(jobs.collect())),
        }
    }

    fn releases(self, task: &Task) -> u64 {
        crate::input::releases(task.period, task.offset, self.duration)
    }

    fn start_task(self, task: Task, zero: Instant, streams: &[Stream]) -> Result<TaskHandle> {
        let period = Period::every(task.period)
            .starting_at(zero + task.offset)
            .times(self.releases(&task));
        let timing = Deadline::within(task.deadline)
            .budget(budget(task.budget))
            .named(task_name(&task));
        let mut random = Rng::with_seed(self.seed ^ task.offset.as_nanos() as u64);
        let step = move || self.faults.job(task.budget, &mut random)();
        Ok(streams[task.stream].spawn_periodic(period, timing, step)?)
    }

    fn produce(self, producer: usize, zero: Instant, streams: &[Stream]) {
        let mut random = Rng::with_seed(!self.seed ^ producer as u64);
        let mut pending = VecDeque::new();
        for job in self
            .jobs(producer)
            .take_while(|job| sleep_until(zero + job.arrival))
        {
            // The deadline counts from the spawn: this thread's own lateness is not the executor's.
            let timing = Deadline::within(job.deadline - job.arrival)
                .budget(budget(job.budget))
                .named(job_name(&job));
            // A refusal is in the report.
            pending.extend(
                streams[job.stream].spawn(timing, self.faults.job(job.budget, &mut random)),
            );
            while pending.pop_front_if(|job| job.is_finished()).is_some() {}
        }
        // The last jobs run when they are due, like all before them, and not at the shutdown.
        while pending.iter().any(|job| !job.is_finished())
            && sleep_until(Instant::now() + Duration::from_millis(10))
        {}
    }
}

impl fmt::Display for Stress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}, {} at utilization {}, {}, {}, seed {}",
            format!("{:?}", self.pattern).to_lowercase(),
            counted(self.streams as u64, "stream"),
            self.utilization,
            counted(self.producers as u64, "producer"),
            duration(self.duration),
            self.seed
        )
    }
}
