//! Seeded load.

use std::iter;
use std::ops::Range;
use std::time::Duration;

use drowse::sim::{Job, Task};
use fastrand::Rng;

use super::faults::Faults;

/// In milliseconds, with their names in a report; each stream has a task of each.
const PERIODS: [(u64, &str); 6] = [
    (20, "every 20 ms"),
    (25, "every 25 ms"),
    (40, "every 40 ms"),
    (50, "every 50 ms"),
    (100, "every 100 ms"),
    (200, "every 200 ms"),
];
/// The work of the few long jobs in the mixed pattern, in microseconds.
const LONG_WORK: Range<u64> = 5000..15_000;
/// A job whose length was chosen is given at least this many times that to finish.
const LEAST_WINDOW_IN_JOB_TIMES: u32 = 10;

pub(super) fn task_name(task: &Task) -> &'static str {
    let is_its = |(millis, _): &&(u64, _)| task.period == Duration::from_millis(*millis);
    PERIODS.iter().find(is_its).map_or("periodic", |it| it.1)
}

pub(super) fn job_name(job: &Job) -> &'static str {
    match job.budget < Duration::from_micros(LONG_WORK.start) {
        true => "short jobs",
        false => "long jobs",
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Pattern {
    /// Jobs of 50 to 500 us at random times, due in 20 to 100 ms
    Steady,
    /// Bursts of up to 200 jobs of 20 to 200 us, due in 50 to 200 ms
    Bursty,
    /// Six tasks a stream, with periods from 20 to 200 ms
    Periodic,
    /// Jobs of 100 to 300 us due in 20 to 40 ms; one in fifty takes 5 to 15 ms, due in 200 to 400
    Mixed,
    /// Steady, at more than the processors can do
    Overload,
}

impl Pattern {
    /// How many jobs arrive together.
    fn burst(self, random: &mut Rng) -> usize {
        if self == Self::Bursty {
            random.usize(20..200)
        } else {
            1
        }
    }

    /// The ranges of a job's work in microseconds, and of its deadline in milliseconds.
    fn kind(self, random: &mut Rng) -> (Range<u64>, Range<u64>) {
        match self {
            Self::Bursty => (20..200, 50..200),
            Self::Mixed if random.u8(..50) == 0 => (LONG_WORK, 200..400),
            Self::Mixed => (100..300, 20..40),
            _ => (50..500, 20..100),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Stress {
    pub pattern: Pattern,
    /// The work of every job, in place of the pattern's. Periodic tasks do not heed it.
    pub job_time: Option<Duration>,
    /// The relative deadline of every job, in place of the pattern's.
    pub deadline: Option<Duration>,
    /// Of one core, for each stream.
    pub utilization: f64,
    pub streams: usize,
    pub producers: usize,
    pub duration: Duration,
    pub seed: u64,
    pub faults: Faults,
}

impl Stress {
    /// One producer's jobs, in order of arrival. None for the periodic pattern.
    pub(super) fn jobs(self, producer: usize) -> impl Iterator<Item = Job> {
        let mut random = Rng::with_seed(self.seed ^ (producer as u64) << 32).fork();
        let cores = self.utilization * self.streams as f64 / self.producers as f64;
        let mut now = Duration::ZERO;
        let bursts = iter::from_fn(move || {
            let size = self.pattern.burst(&mut random);
            let stream = random.usize(..self.streams);
            let burst: Vec<_> = (0..size)
                .map(|_| self.work_and_window(&mut random))
                .collect();
            // A pause in proportion to the work, and exponential around that, gives the utilization.
            let work: Duration = burst.iter().map(|(work, _)| *work).sum();
            now += work.mul_f64(-(1.0 - random.f64()).ln() / cores);
            let job = move |(work, window)| Job::new(now, now + window, work).stream(stream);
            (now < self.duration && self.pattern != Pattern::Periodic)
                .then(|| burst.into_iter().map(job))
        });
        bursts.flatten()
    }

    /// Draws one job's execution time and its relative deadline.
    fn work_and_window(self, random: &mut Rng) -> (Duration, Duration) {
        let (micros, millis) = self.pattern.kind(random);
        let mut work = Duration::from_micros(random.u64(micros));
        let mut window = Duration::from_millis(random.u64(millis));
        if let Some(job_time) = self.job_time {
            work = job_time;
            window = window.max(LEAST_WINDOW_IN_JOB_TIMES * job_time);
        }
        (work, self.deadline.unwrap_or(window))
    }

    /// The tasks of the periodic pattern, and none for the others.
    pub(super) fn tasks(self) -> Vec<Task> {
        let mut random = Rng::with_seed(self.seed);
        // Past 0.9, a task's work would not fit its own period.
        let share = (self.utilization / PERIODS.len() as f64).min(0.9);
        let task = |(stream, millis): (usize, u64)| {
            let period = Duration::from_millis(millis);
            Task::new(period, period.mul_f64(share))
                .deadline(self.deadline.unwrap_or(period))
                .offset(period.mul_f64(random.f64()))
                .stream(stream)
        };
        let streams = (0..self.streams).filter(|_| self.pattern == Pattern::Periodic);
        streams
            .flat_map(|stream| PERIODS.map(|(millis, _)| (stream, millis)))
            .map(task)
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::live::Faults;

    #[test]
    fn every_pattern_asks_for_the_chosen_utilization_and_follows_its_seed() {
        for &pattern in <Pattern as clap::ValueEnum>::value_variants() {
            let stress = Stress {
                pattern,
                job_time: None,
                deadline: None,
                utilization: 0.4,
                streams: 3,
                producers: 2,
                duration: Duration::from_secs(100),
                seed: 9,
                faults: Faults {
                    overruns: 0.0,
                    panics: 0.0,
                },
            };
            let workload = stress.for_simulation().unwrap();
            for stream in drowse::sim::check(&workload).unwrap() {
                assert!(
                    (0.37..0.43).contains(&stream.utilization),
                    "{pattern:?}: {stream:?}"
                );
            }
            assert!(stress.for_simulation().as_ref() == Some(&workload));
            assert!(Stress { seed: 10, ..stress }.for_simulation() != Some(workload));
        }
    }

    #[test]
    fn chosen_times_replace_the_patterns_and_keep_the_utilization() {
        let ms = Duration::from_millis;
        let mut stress = Stress {
            pattern: Pattern::Mixed,
            job_time: Some(ms(50)),
            deadline: None,
            utilization: 0.5,
            streams: 1,
            producers: 1,
            duration: Duration::from_secs(1000),
            seed: 9,
            faults: Faults {
                overruns: 0.0,
                panics: 0.0,
            },
        };
        assert!((9500..10_500).contains(&stress.job_count()));
        let times = |job: Job| (job.budget, job.deadline - job.arrival);
        assert!(stress.jobs(0).all(|job| times(job) == (ms(50), ms(500))));
        stress.deadline = Some(ms(70));
        assert!(stress.jobs(0).all(|job| times(job) == (ms(50), ms(70))));
    }
}
