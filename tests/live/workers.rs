//! How long workers stay under `Off::Auto`, and what the threads that they start inherit.

use std::panic::catch_unwind;
use std::process::Command;
use std::thread;

use drowse::{Executor, Off, Period, unpinned};
use rustix::thread::{CpuSet, sched_getaffinity};

use crate::support::*;

fn workers() -> usize {
    threads("drowse-p").len()
}

fn thread_starts(executor: &Executor) -> u64 {
    executor.report().os.unwrap().thread_starts
}

#[test]
fn auto_is_the_default() {
    assert_eq!(Off::default(), Off::Auto);
}

/// A worker that had parked would stay for a second. A stall may spoil one try, but not all.
#[test]
fn a_lone_job_leaves_no_thread_behind() {
    in_both_modes(|builder| {
        let gone_at_once = (0..3).any(|_| {
            let executor = builder.clone().build().unwrap();
            finish(executor.spawn(timing(10_000, 1000), || {}).unwrap()).unwrap();
            thread::sleep(ms(400));
            workers() == 0
        });
        assert!(gone_at_once);
    });
}

#[test]
fn frequent_jobs_reuse_a_worker_which_leaves_once_they_stop() {
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        for _ in 0..100 {
            finish(executor.spawn(timing(10_000, 1000), || {}).unwrap()).unwrap();
            thread::sleep(ms(5));
        }
        assert!(
            thread_starts(&executor) < 20,
            "{}",
            thread_starts(&executor)
        );
        eventually("the workers are gone", || workers() == 0);
        finish(executor.spawn(timing(10_000, 1000), || {}).unwrap()).unwrap();
    });
}

#[test]
fn a_quick_task_keeps_its_worker_and_a_slow_one_does_not() {
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        let quick = Period::every(ms(10)).times(50);
        let task = executor
            .spawn_periodic(quick, timing(10_000, 5), || {})
            .unwrap();
        assert!(task.wait_timeout(PATIENCE));
        assert!(
            thread_starts(&executor) < 10,
            "{}",
            thread_starts(&executor)
        );

        let slow = executor
            .spawn_periodic(ms(3_600_000), timing(10_000, 5), || {})
            .unwrap();
        eventually("the workers are gone", || {
            slow.runs() == 1 && workers() == 0
        });
    });
}

/// The calling thread's CPUs, policy, priority and nice value.
fn standing() -> (CpuSet, (i64, i64, i64)) {
    (sched_getaffinity(None).unwrap(), scheduling())
}

fn standing_of_a_new_thread() -> (CpuSet, (i64, i64, i64)) {
    unpinned(|| thread::spawn(standing)).join().unwrap()
}

#[test]
fn threads_pools_and_children_started_unpinned_are_like_the_applications() {
    fn cpus_of_a_child() -> Vec<u8> {
        let mut grep = Command::new("grep");
        grep.args(["Cpus_allowed_list", "/proc/self/status"])
            .output()
            .unwrap()
            .stdout
    }
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        let job = executor.spawn(timing(60_000, 10_000), || {
            let before = standing();
            let pool = unpinned(|| rayon::ThreadPoolBuilder::new().build().unwrap());
            let started = [standing_of_a_new_thread(), pool.install(standing)];
            let child = unpinned(cpus_of_a_child);
            assert_eq!(standing(), before, "the job did not get its place back");
            (started, child)
        });
        assert_eq!(
            finish(job.unwrap()).unwrap(),
            ([standing(); 2], cpus_of_a_child())
        );
    });
}

#[test]
fn a_job_that_has_overrun_does_not_pass_its_demotion_on() {
    in_both_modes(|builder| {
        let (executor, demoted) = (builder.build().unwrap(), Flag::default());
        let hear = demoted.clone();
        let job = executor.spawn(timing(60_000, 1), move || {
            hear.wait();
            standing_of_a_new_thread()
        });
        eventually("it is demoted", || executor.report().jobs.overran == 1);
        demoted.raise();
        assert_eq!(finish(job.unwrap()).unwrap(), standing());
    });
}

#[test]
fn a_panic_inside_unpinned_passes_through_and_leaves_the_job_pinned() {
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        let job = executor.spawn(timing(60_000, 10_000), || {
            let before = standing();
            let payload = catch_unwind(|| unpinned(|| panic!("on purpose"))).unwrap_err();
            assert_eq!(payload.downcast_ref(), Some(&"on purpose"));
            assert_eq!(standing(), before);
        });
        finish(job.unwrap()).unwrap();
    });
}

#[test]
fn outside_a_job_unpinned_just_calls_its_closure() {
    let (here, mut calls) = (standing(), 0);
    let inside = unpinned(|| {
        calls += 1;
        standing()
    });
    assert_eq!((inside, calls, standing()), (here, 1, here));
}
