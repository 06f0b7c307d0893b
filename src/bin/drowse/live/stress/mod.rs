//! Generated load, spawned as an application would: by ordinary threads, as each job comes up.

mod faults;
mod offered;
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
pub use offered::Offered;
pub use pattern::{Pattern, Stress};
use pattern::{job_name, task_name};

/// What the generator does when it is hopelessly behind its schedule.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum WhenBehind {
    /// It spawns every job, however long that takes.
    GoOn,
    GiveUp,
}

/// What the producers of one run share.
struct Schedule<'a> {
    /// The instant from which arrivals count.
    zero: Instant,
    streams: &'a [Stream],
    when_behind: WhenBehind,
}

impl Stress {
    /// Runs the load to its end. `label` names the run on the progress bar.
    pub fn run(
        self,
        builder: Builder,
        label: &str,
        when_behind: WhenBehind,
    ) -> Result<(Report, Offered)> {
        let (executor, streams) = start(builder, &self.stream_names())?;
        let schedule = &Schedule {
            zero: Instant::now() + Duration::from_millis(5),
            streams: &streams,
            when_behind,
        };
        let mut offered = Offered::default();
        let mut tasks = Vec::new();
        for task in self.tasks() {
            offered.work += self.work_of(&task);
            tasks.push(self.start_task(task, schedule)?);
        }
        thread::scope(|scope| {
            let start_producer = |producer| {
                let thread = thread::Builder::new().name(format!("producer-{producer}"));
                thread.spawn_scoped(scope, move || self.produce(producer, schedule))
            };
            let producers: Result<Vec<_>, _> = (0..self.producers).map(start_producer).collect();
            let producers = producers.context("cannot start that many --producers")?;
            follow(&executor, label, self.duration, || {
                producers.iter().all(|producer| producer.is_finished())
                    && tasks.iter().all(TaskHandle::is_finished)
            });
            for producer in producers {
                offered.absorb(producer.join().expect("a producer does not panic"));
            }
            anyhow::Ok(())
        })?;
        Ok((finish(executor), offered))
    }

    pub fn stream_names(self) -> Vec<String> {
        (1..=self.streams)
            .map(|number| format!("stream {number}"))
            .collect()
    }

    /// The work that this seed's jobs ask for, in cores.
    pub fn load_cores(self) -> f64 {
        let jobs = (0..self.producers).flat_map(|producer| self.jobs(producer));
        let of_jobs: Duration = jobs.map(|job| job.budget).sum();
        let of_tasks: Duration = self.tasks().iter().map(|task| self.work_of(task)).sum();
        (of_jobs + of_tasks).div_duration_f64(self.duration)
    }

    /// The utilization at which this seed's jobs would keep `cores` cores busy. A short run can hold
    /// a good deal more or less work than the average.
    pub fn utilization_filling(mut self, cores: usize) -> f64 {
        self.utilization = cores as f64 / self.streams as f64;
        let filled = self.load_cores() / cores as f64;
        // A handful of jobs says little about the work at another utilization.
        self.utilization / filled.clamp(0.5, 2.0)
    }

    /// The pattern, and the times that were chosen in place of its own.
    pub fn shape(self) -> String {
        let mut shape = format!("{:?}", self.pattern).to_lowercase();
        if let Some(job_time) = self.job_time {
            shape += &format!(", jobs of {}", duration(job_time));
        }
        if let Some(deadline) = self.deadline {
            shape += &format!(", due in {}", duration(deadline));
        }
        shape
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

    /// The execution time of all the task's releases.
    fn work_of(self, task: &Task) -> Duration {
        task.budget.mul_f64(self.releases(task) as f64)
    }

    fn start_task(self, task: Task, schedule: &Schedule) -> Result<TaskHandle> {
        let period = Period::every(task.period)
            .starting_at(schedule.zero + task.offset)
            .times(self.releases(&task));
        let timing = Deadline::within(task.deadline)
            .budget(budget(task.budget))
            .named(task_name(&task));
        let mut random = Rng::with_seed(self.seed ^ task.offset.as_nanos() as u64);
        let step = move || self.faults.job(task.budget, &mut random)();
        Ok(schedule.streams[task.stream].spawn_periodic(period, timing, step)?)
    }

    fn produce(self, producer: usize, schedule: &Schedule) -> Offered {
        let mut random = Rng::with_seed(!self.seed ^ producer as u64);
        let mut offered = Offered::default();
        let mut pending = VecDeque::new();
        for job in self.jobs(producer) {
            let arrival = schedule.zero + job.arrival;
            let gives_up =
                schedule.when_behind == WhenBehind::GiveUp && offered.is_hopeless(self.duration);
            if gives_up || !sleep_until(arrival) {
                break;
            }
            offered.count(job.budget, job.arrival, arrival.elapsed());
            // The deadline counts from the spawn: this thread's own lateness is not the executor's.
            let timing = Deadline::within(job.deadline - job.arrival)
                .budget(budget(job.budget))
                .named(job_name(&job));
            let work = self.faults.job(job.budget, &mut random);
            // A refusal is in the report.
            pending.extend(schedule.streams[job.stream].spawn(timing, work));
            while pending.pop_front_if(|job| job.is_finished()).is_some() {}
        }
        // The last jobs run when they are due, like all before them, and not at the shutdown.
        while pending.iter().any(|job| !job.is_finished())
            && sleep_until(Instant::now() + Duration::from_millis(10))
        {}
        offered
    }
}

impl fmt::Display for Stress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}, {} at utilization {}, {}, {}, seed {}",
            self.shape(),
            counted(self.streams as u64, "stream"),
            self.utilization,
            counted(self.producers as u64, "producer"),
            duration(self.duration),
            self.seed
        )
    }
}
