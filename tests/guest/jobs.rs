//! Jobs that tell where they ran.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};

use drowse::{Builder, Deadline, Executor, JobHandle, RealTime, Report, Timing};
use rustix::thread::{CpuSet, sched_getaffinity, sched_getcpu};
use rustix::time::{ClockId, clock_gettime};

pub const PATIENCE: Duration = Duration::from_secs(30);
/// Two of these do not fit on one processor.
pub const MOST_OF_A_CORE: Timing = timing(60_000, 40_000);

pub const fn timing(deadline_ms: u64, budget_ms: u64) -> Timing {
    Deadline::within(Duration::from_millis(deadline_ms)).budget(Duration::from_millis(budget_ms))
}

pub fn real_time() -> Builder {
    let builder = Executor::builder().real_time(RealTime::Require);
    builder.margin(Duration::from_secs(2))
}

#[derive(Debug)]
pub struct Place {
    pub cpu: usize,
    pub mask: Vec<usize>,
}

impl Place {
    pub fn here() -> Self {
        let mask = sched_getaffinity(None).unwrap();
        Self {
            cpu: sched_getcpu(),
            mask: Vec::from_iter((0..CpuSet::MAX_CPU).filter(|cpu| mask.is_set(*cpu))),
        }
    }

    #[track_caller]
    pub fn pinned_cpu(&self) -> usize {
        assert_eq!(self.mask, [self.cpu], "the job's thread is not pinned");
        self.cpu
    }
}

#[track_caller]
pub fn result<T>(mut job: JobHandle<T>) -> T {
    assert!(job.wait_timeout(PATIENCE), "an accepted job hangs");
    job.join().unwrap()
}

/// Where a job runs that is given nothing to share its processor with.
pub fn place_of_a_job(executor: &Executor) -> Place {
    let job = executor.spawn(timing(60_000, 1000), Place::here).unwrap();
    executor.flush();
    result(job)
}

/// Spawns jobs that each `wait` until all have started. Returns their CPUs, in order of spawning.
pub fn run_side_by_side(executor: &Executor, count: usize, wait: fn()) -> Vec<usize> {
    let started = Arc::new(AtomicUsize::new(0));
    let spawn = |_| {
        let started = Arc::clone(&started);
        let job = move || {
            let start = Instant::now();
            started.fetch_add(1, SeqCst);
            while started.load(SeqCst) < count {
                assert!(start.elapsed() < PATIENCE / 2, "the others never started");
                wait();
            }
            Place::here()
        };
        executor.spawn(MOST_OF_A_CORE, job).unwrap()
    };
    let jobs: Vec<_> = (0..count).map(spawn).collect();
    executor.flush();
    Vec::from_iter(jobs.into_iter().map(|job| result(job).pinned_cpu()))
}

pub fn nap() {
    std::thread::sleep(Duration::from_millis(50));
}

pub fn compute_for(millis: u64) {
    let used = || Duration::try_from(clock_gettime(ClockId::ThreadCPUTime)).unwrap();
    let end = used() + Duration::from_millis(millis);
    while used() < end {}
}

pub fn cores(report: &Report) -> Vec<usize> {
    report.processors.iter().filter_map(|it| it.core).collect()
}
