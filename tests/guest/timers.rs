//! Timers ring while a real-time job computes on the core that set them. On this kernel most
//! timers expire in a thread of the lowest real-time priority, which any such job keeps off its core.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};

use drowse::{Builder, Period};

use crate::jobs::*;
use crate::machine::*;

const SECOND: Duration = Duration::from_secs(1);

/// Computes until `stop` is set, or for ten seconds. Returns whether it was stopped.
fn compute_until(stop: &AtomicBool) -> bool {
    let start = Instant::now();
    while !stop.load(SeqCst) && start.elapsed() < 10 * SECOND {}
    stop.load(SeqCst)
}

/// With the whole process on one core, every timer is set on the core that the jobs run on.
fn on_one_core() -> Builder {
    move_process_to([10]);
    real_time()
}

#[test]
fn a_job_that_overruns_is_caught_and_the_next_is_on_time() {
    let executor = on_one_core().build().unwrap();
    let stream = executor.stream("default").unwrap();
    let stop = Arc::new(AtomicBool::new(false));
    let overrun = move || {
        let theirs = Arc::clone(&stop);
        let next = stream.spawn(timing(6000, 200), move || theirs.store(true, SeqCst));
        (next.unwrap(), compute_until(&stop))
    };
    let (mut next, was_stopped) = result(executor.spawn(timing(3000, 200), overrun).unwrap());
    assert!(was_stopped, "the next job waited for the one that overran");
    assert!(next.wait_timeout(PATIENCE));
    assert_eq!(next.on_time(), Some(true));
    assert_eq!(executor.shutdown().jobs.overran, 1);
}

#[test]
fn releases_preempt_a_long_job_that_keeps_its_budget() {
    let executor = on_one_core().build().unwrap();
    let stop = Arc::new(AtomicBool::new(false));
    let (theirs, mut runs) = (Arc::clone(&stop), 0);
    let step = move || {
        runs += 1;
        theirs.store(runs == 4, SeqCst);
    };
    let period = Period::every(SECOND).starting_at(Instant::now() + SECOND);
    let task = executor.spawn_periodic(period.times(4), timing(2000, 200), step);
    let task = task.unwrap();
    let long = executor.spawn(timing(60_000, 20_000), move || compute_until(&stop));
    assert!(result(long.unwrap()), "releases waited for the long job");
    assert!(task.wait_timeout(PATIENCE));
    assert_eq!((task.runs(), task.misses()), (4, 0));
}

#[test]
fn a_timer_that_a_long_job_sets_for_another_core_rings() {
    assert_in_guest();
    let executor = real_time().build().unwrap();
    let other = real_time().cores([2, 0]).build().unwrap();
    let stop = Arc::new(AtomicBool::new(false));
    let theirs = Arc::clone(&stop);
    let later = other.stream("default").unwrap();
    let busy = executor.spawn(timing(60_000, 20_000), move || {
        let job = later.spawn(timing(4000, 200), move || theirs.store(true, SeqCst));
        (job.unwrap(), compute_until(&stop))
    });
    executor.flush();
    let (mut job, was_stopped) = result(busy.unwrap());
    assert!(was_stopped, "the other executor's timer never rang");
    assert!(job.wait_timeout(PATIENCE));
    assert_eq!(job.on_time(), Some(true));
}
