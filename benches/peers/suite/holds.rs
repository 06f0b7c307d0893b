//! How long the executor's lock is held, which is how long anyone may have to wait for it.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use drowse::__command::{lock_holds, time_lock_holds};
use drowse::{Deadline, Executor, JobHandle, Period, Timing};

use super::measure::{micros, ms, sleep_until, us, wait_until};
use super::options::Options;
use super::table::Goal::{AtMost, Shown};
use super::table::{Target, heading, row, target};

const QUEUED: usize = 1_000_000;
const BURST_DEADLINE: Duration = ms(2000);
const IN_A_BURST: Timing = Deadline::within(BURST_DEADLINE).budget(us(1));

static RAN: AtomicUsize = AtomicUsize::new(0);

/// In microseconds.
#[derive(Clone, Copy)]
struct Holds {
    longest: f64,
    p999: f64,
}

pub fn run(_: &Options) -> Vec<Target> {
    heading(
        "holds: of the executor's lock; the longest includes any time that its holder was preempted",
        &["holds", "mean, us", "p99.9, us", "longest, us"],
    );
    let queued = with_a_million_queued();
    let jobs = burst("100,000 jobs at once", 100_000, |executor, at| {
        executor.spawn_at(at, IN_A_BURST, count).unwrap();
    });
    let tasks = burst("40,000 tasks at once", 40_000, |executor, at| {
        let hourly = Period::every(ms(3_600_000)).starting_at(at);
        executor.spawn_periodic(hourly, IN_A_BURST, count).unwrap();
    });
    let worst = |holds: &[Holds], figure: fn(&Holds) -> f64| {
        holds.iter().map(figure).fold(f64::NAN, f64::max)
    };
    let bursts = [jobs, tasks];
    vec![
        target(
            "p99.9 with a million jobs queued, us",
            worst(&queued, |it| it.p999),
            AtMost(50.0),
        ),
        target("  longest", worst(&queued, |it| it.longest), Shown),
        target(
            "p99.9 in a burst of releases, us",
            worst(&bursts, |it| it.p999),
            AtMost(50.0),
        ),
        target("  longest", worst(&bursts, |it| it.longest), Shown),
    ]
}

fn count() {
    RAN.fetch_add(1, Relaxed);
}

/// Each activity has its own row, so that a million quick holds cannot hide a few slow ones.
fn with_a_million_queued() -> Vec<Holds> {
    let executor = Executor::new().unwrap();
    if executor.report().processors.len() < 2 {
        println!("with one core, no job waits");
        return Vec::new();
    }
    let mut random = fastrand::Rng::with_seed(1);
    let mut jobs: Vec<JobHandle<()>> = Vec::with_capacity(QUEUED + QUEUED / 10);
    RAN.store(0, Relaxed);
    let spawning = measure("a million: spawning", &executor, || {
        for _ in 0..QUEUED + QUEUED / 10 {
            let deadline = us(random.u64(3_600_000_000..7_200_000_000));
            let timing = Deadline::within(deadline).budget(us(1));
            jobs.push(executor.spawn(timing, count).unwrap());
        }
    });
    random.shuffle(&mut jobs);
    let cancelling = measure("a million: cancelling", &executor, || {
        assert!(jobs[QUEUED..].iter().all(JobHandle::cancel));
    });
    let reporting = measure("a million: reporting", &executor, || {
        (0..2000).for_each(|_| drop(executor.report()));
    });
    let running = measure("a million: running", &executor, || {
        executor.flush();
        wait_until(|| RAN.load(Relaxed) == QUEUED);
    });
    vec![spawning, cancelling, reporting, running]
}

fn burst(name: &str, jobs: usize, release: impl Fn(&Executor, Instant)) -> Holds {
    let executor = Executor::new().unwrap();
    let at = Instant::now() + ms(700);
    RAN.store(0, Relaxed);
    (0..jobs).for_each(|_| release(&executor, at));
    assert!(Instant::now() < at, "the burst came before it was set up");
    sleep_until(at - ms(10));
    let is_over = || RAN.load(Relaxed) == jobs || Instant::now() > at + BURST_DEADLINE;
    let holds = measure(name, &executor, || wait_until(is_over));
    if let left @ 1.. = jobs - RAN.load(Relaxed) {
        println!("  {left} of them were late or refused");
    }
    holds
}

fn measure(name: &str, executor: &Executor, activity: impl FnOnce()) -> Holds {
    time_lock_holds(executor);
    activity();
    let holds = lock_holds(executor);
    let [mean, p999, longest] = [holds.mean(), holds.percentile(99.9), holds.max()].map(micros);
    row(name, &[holds.count() as f64, mean, p999, longest]);
    Holds { longest, p999 }
}
