//! How long the executor's lock is held, which is how long anyone may have to wait for it.

use std::future::poll_fn;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::Poll;
use std::thread;
use std::time::{Duration, Instant};

use drowse::__command::{lock_holds, time_lock_holds};
use drowse::{Deadline, Executor, JobHandle, Period, Policy, Timing};

use super::measure::{micros, ms, sleep_until, us, wait_until, work};
use super::options::Options;
use super::table::Goal::{AtLeast, AtMost, Shown};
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
    let cores_at_saturation = shares_of_time();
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
        target(
            "cores that 10 us jobs can keep busy, estimated",
            cores_at_saturation,
            AtLeast(16.0),
        ),
    ]
}

/// How the jobs of a steady load come about.
#[derive(Clone, Copy, Debug)]
enum Source {
    Polls,
    Releases,
    Spawns,
}

/// Prints how long the lock is held for each job, with two busy cores. The lock saturates when as
/// many cores are busy as that time goes into a job's. Returns the least such number for 10 us jobs.
fn shares_of_time() -> f64 {
    heading(
        "holds: steady loads on two cores, under `packed`, with learned budgets",
        &["a job, us", "% of a job", "cores, estimated"],
    );
    let mut least_cores = f64::NAN;
    for length in [us(10), us(100)] {
        for source in [Source::Polls, Source::Releases, Source::Spawns] {
            let held = held_for_each_job(source, length);
            let cores = (micros(length) + held) / held;
            row(
                &format!("{source:?} of {length:?}"),
                &[held, 100.0 / cores, cores],
            );
            if length == us(10) {
                least_cores = least_cores.min(cores);
            }
        }
    }
    least_cores
}

/// In microseconds. Releases and spawns bring 1.2 cores of work, and polls as much as the cores take.
fn held_for_each_job(source: Source, length: Duration) -> f64 {
    const PERIOD: Duration = ms(100);
    let executor = Executor::builder().policy(Policy::Packed).processors(2);
    let executor = executor.build().unwrap();
    let timing = Deadline::within(PERIOD).learned_budget();
    let jobs_a_period = (1.2 * PERIOD.div_duration_f64(length)) as u32;
    let start = Instant::now() + ms(50);
    match source {
        Source::Polls => {
            for _ in 0..jobs_a_period / 6 {
                let future = poll_fn(move |context| {
                    work(length);
                    context.waker().wake_by_ref();
                    Poll::<()>::Pending
                });
                executor.spawn_future(timing, future).unwrap();
            }
        }
        Source::Releases => {
            for number in 0..jobs_a_period {
                let first = start + PERIOD * number / jobs_a_period;
                let period = Period::every(PERIOD).starting_at(first);
                (executor.spawn_periodic(period, timing, move || work(length))).unwrap();
            }
        }
        Source::Spawns => {}
    }
    let mut spawned = 0;
    let mut play_until = |end: Instant| {
        while Instant::now() < end {
            let due = start.elapsed().div_duration_f64(PERIOD) * f64::from(jobs_a_period);
            while matches!(source, Source::Spawns) && f64::from(spawned) < due {
                // A refusal holds the lock too, and counts against the jobs that ran.
                drop(executor.spawn(timing, move || work(length)));
                spawned += 1;
            }
            thread::sleep(ms(1));
        }
    };
    play_until(start + PERIOD * 3);
    let before = executor.report().jobs.completed;
    time_lock_holds(&executor);
    play_until(start + PERIOD * 10);
    let holds = lock_holds(&executor);
    let jobs = executor.shutdown_now().jobs.completed - before;
    micros(holds.mean()) * holds.count() as f64 / jobs as f64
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
