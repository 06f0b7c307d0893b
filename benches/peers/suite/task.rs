//! A periodic task that keeps its own record, whatever runs it.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use super::collector::Collector;
use super::measure::{us, work};

/// What a request, or a small task, computes for.
pub const WORK: Duration = us(5);
pub const BUDGET: Duration = us(10);

/// What a task asks for.
#[derive(Clone, Copy)]
pub struct Shape {
    pub period: Duration,
    /// From the start of the run to the first release.
    pub phase: Duration,
    /// At most the period.
    pub deadline: Duration,
    pub work: Duration,
    pub budget: Duration,
}

impl Shape {
    /// A task of [`WORK`] that is due in half its period. `phase` is a share of the period.
    pub fn small(period: Duration, phase: f64) -> Self {
        Self {
            period,
            phase: period.mul_f64(phase),
            deadline: period / 2,
            work: WORK,
            budget: BUDGET,
        }
    }
}

/// The response time of one job, once it has ended.
#[derive(Default)]
pub struct Response(AtomicU64);

impl Response {
    pub fn end(&self, arrival: Instant) {
        let nanos = arrival.elapsed().as_nanos() as u64;
        self.0.store(nanos.max(1), Relaxed);
    }

    pub fn get(&self) -> Option<Duration> {
        Some(Duration::from_nanos(self.0.load(Relaxed))).filter(|it| !it.is_zero())
    }
}

pub struct Task {
    shape: Shape,
    first: Instant,
    responses: Box<[Response]>,
    collector: Option<&'static Collector>,
}

impl Task {
    /// Keeps a record for `length` from `start`. It is leaked, so that no job counts references.
    pub fn new(
        shape: Shape,
        start: Instant,
        length: Duration,
        collector: Option<&'static Collector>,
    ) -> &'static Self {
        let releases = length.div_duration_f64(shape.period) as usize + 1;
        Box::leak(Box::new(Self {
            shape,
            first: start + shape.phase,
            responses: (0..releases).map(|_| Response::default()).collect(),
            collector,
        }))
    }

    pub fn shape(&self) -> Shape {
        self.shape
    }

    pub fn release(&self, index: usize) -> Instant {
        self.first + self.shape.period * index as u32
    }

    /// Serves the period in which it starts. So a job that starts a whole period late leaves its
    /// own period unserved, which counts as a miss.
    pub fn step(&self) {
        let since_first = self.first.elapsed().as_nanos() as u64;
        let index = (since_first / self.shape.period.as_nanos() as u64) as usize;
        work(self.shape.work);
        if let Some(collector) = self.collector {
            collector.feed();
        }
        if let Some(response) = self.responses.get(index) {
            response.end(self.release(index));
        }
    }

    /// The task as a future, on the runtime whose `sleep_until` this is.
    pub async fn sleep_and_step<F: Future>(&self, sleep_until: impl Fn(Instant) -> F) {
        for index in 0.. {
            sleep_until(self.release(index)).await;
            self.step();
        }
    }

    /// Each release, with its response time if it was served.
    pub fn record(&self) -> impl Iterator<Item = (Instant, Option<Duration>)> {
        let responses = self.responses.iter().enumerate();
        responses.map(|(index, response)| (self.release(index), response.get()))
    }
}
