//! A process that is short of descriptors, threads, lockable memory or real-time running time.

use std::fs::File;
use std::hint::black_box;
use std::sync::mpsc;
use std::{iter, thread};

use drowse::{Executor, JoinError, Off, Period, RealTime, Stream};
use nix::sys::mman::{MlockAllFlags, mlockall};
use rustix::process::{Resource, getrlimit};

use crate::support::*;

#[test]
fn with_no_descriptor_free_a_job_that_sleeps_hurts_only_itself() {
    in_own_process(|| {
        set_soft_limit(Resource::Nofile, Some(64));
        in_both_modes(|builder| {
            let executor = builder.processors(1).build().unwrap();
            let _all: Vec<_> = iter::from_fn(|| File::open("/dev/null").ok()).collect();
            let wake = Flag::default();
            let hear = wake.clone();
            let sleeper = executor
                .spawn(timing(100, 20), move || hear.doze())
                .unwrap();
            let mut other = executor.spawn(timing(4000, 100), || {}).unwrap();
            other.wait_timeout(PATIENCE);
            wake.raise();
            assert!(
                sleeper.join().unwrap(),
                "the other ran only after it gave up"
            );
            assert_eq!(other.on_time(), Some(true));
            assert_eq!(executor.shutdown().jobs.overran, 1);
        });
    });
}

/// The parents are due before any child, so all of them block before the first child's turn.
#[test]
fn any_number_of_jobs_can_each_join_a_child() {
    in_both_modes(|builder| {
        for count in [128, 1000] {
            let executor = builder.clone().processors(1).build().unwrap();
            let gate = occupy(&executor);
            let parent = |n: u32| {
                let stream = executor.stream("default").unwrap();
                let job = move || stream.spawn(timing(200_000, 1), move || n).unwrap().join();
                executor.spawn(timing(100_000, 1), job).unwrap()
            };
            let parents: Vec<_> = (0..count).map(parent).collect();
            gate.raise();
            let all_ended = holds_in_time(|| parents.iter().all(|job| job.is_finished()));
            // Unlike a drop, this returns even from a deadlock.
            let report = executor.shutdown_timeout(ms(1000));
            assert!(all_ended, "{count} parents: {:?}", report.jobs);
            let results = parents.into_iter().map(|job| job.join().unwrap().unwrap());
            assert!(results.eq(0..count));
        }
    });
}

#[test]
fn joins_can_nest_deeper_than_a_processor_has_lanes() {
    fn descend(stream: Stream, depth: u32) -> u32 {
        if depth == 0 {
            return 0;
        }
        let theirs = stream.clone();
        let child = stream.spawn(timing(100_000, 1), move || descend(theirs, depth - 1));
        child.unwrap().join().unwrap() + 1
    }
    in_both_modes(|builder| {
        let executor = builder.processors(1).build().unwrap();
        let stream = executor.stream("default").unwrap();
        let mut root = executor
            .spawn(timing(100_000, 1), || descend(stream, 300))
            .unwrap();
        let ended = root.wait_timeout(PATIENCE);
        let report = executor.shutdown_timeout(ms(1000));
        assert!(ended, "{:?}", report.jobs);
        assert_eq!(root.join().unwrap(), 300);
    });
}

#[test]
fn when_no_thread_can_start_a_job_ends_the_report_says_why_and_later_jobs_are_unharmed() {
    in_own_process(|| {
        // The limit on threads does not bind root.
        _ = become_nobody();
        let builder = prompt().real_time(RealTime::Never).off(Off::TearDown);
        let executor = builder.build().unwrap();
        let usual = scheduling();
        let limit = getrlimit(Resource::Nproc).current;
        set_soft_limit(Resource::Nproc, Some(0));
        let Err(refusal) = thread::Builder::new().spawn(|| {}) else {
            return skip("the limit on threads does not bind here");
        };

        let mut starved = executor.spawn(timing(500, 20), || {}).unwrap();
        assert!(starved.wait_timeout(PATIENCE), "it neither ran nor failed");
        assert!(!matches!(starved.join(), Err(JoinError::Panicked(_))));
        assert_noted(&executor, "could not start a thread");
        assert_noted(&executor, &refusal.to_string());

        set_soft_limit(Resource::Nproc, limit);
        let later = executor.spawn(timing(10_000, 1000), scheduling).unwrap();
        assert_eq!(
            later.join().unwrap(),
            usual,
            "it was left at a low priority"
        );
        assert_balanced(&executor.shutdown());
    });
}

/// Makes more blocking calls than the process has room for threads, and runs a job while they block.
fn assert_calls_leave_threads_for_jobs(executor: Executor, calls: usize) {
    let gate = Flag::default();
    let spawn = |_| {
        let gate = gate.clone();
        let call = move || (gate.doze(), thread::current().name().map(str::to_owned));
        executor.spawn_blocking(call).unwrap()
    };
    let calls: Vec<_> = (0..calls).map(spawn).collect();
    // Long enough for the pool to take every thread that it is going to.
    thread::sleep(ms(200));
    finish(executor.spawn(timing(10_000, 1000), || {}).unwrap()).unwrap();
    gate.raise();
    for call in calls {
        let (was_let_go, thread) = finish(call).unwrap();
        assert!(was_let_go, "the job waited for a call");
        assert_eq!(thread.as_deref(), Some("drowse-blocking"));
    }
    assert_noted(&executor, "blocking calls waited");
    assert_eq!(executor.shutdown().os.unwrap().failed_thread_starts, 0);
}

#[test]
fn under_a_limit_on_threads_blocking_calls_wait_and_leave_some_for_jobs() {
    in_own_process(|| {
        if !become_nobody() {
            return skip("it needs root, to become a user with few other threads");
        }
        set_soft_limit(Resource::Nproc, Some(64));
        assert_calls_leave_threads_for_jobs(prompt().build().unwrap(), 100);
    });
}

#[test]
fn under_mlockall_blocking_calls_wait_and_leave_memory_for_jobs() {
    in_own_process(|| {
        with_memory_locked(|| {
            let executor = prompt().stack_size(256 << 10).build().unwrap();
            assert_calls_leave_threads_for_jobs(executor, 40);
        });
    });
}

#[test]
fn when_no_thread_can_start_user_code_waits_for_one() {
    struct TellsThread(mpsc::Sender<Option<String>>);
    impl Drop for TellsThread {
        fn drop(&mut self) {
            _ = self.0.send(thread::current().name().map(str::to_owned));
        }
    }
    in_own_process(|| {
        _ = become_nobody();
        let executor = prompt().build().unwrap();
        let limit = getrlimit(Resource::Nproc).current;
        set_soft_limit(Resource::Nproc, Some(0));
        if thread::Builder::new().spawn(|| {}).is_ok() {
            return skip("the limit on threads does not bind here");
        }
        let (tell, hear) = mpsc::channel();
        let owned = TellsThread(tell);
        executor.spawn_blocking(move || drop(owned)).unwrap();
        assert_eq!(hear.recv_timeout(ms(200)).ok(), None);
        set_soft_limit(Resource::Nproc, limit);
        let thread = hear.recv_timeout(PATIENCE).unwrap();
        assert_eq!(thread.as_deref(), Some("drowse-blocking"));
    });
}

/// Runs `code` under the usual limit on locked memory, against which all that it maps counts.
fn with_memory_locked(code: impl FnOnce() + Send) {
    const LIMIT: u64 = 8 << 20;
    if getrlimit(Resource::Memlock)
        .maximum
        .is_some_and(|most| most < LIMIT)
    {
        return skip("less than 8 MB may be locked");
    }
    set_soft_limit(Resource::Memlock, Some(LIMIT));
    unprivileged(|| {
        mlockall(MlockAllFlags::MCL_FUTURE).unwrap();
        code();
    });
}

/// The program itself uses `locked` bytes of the limit.
fn under_mlockall(locked: usize) {
    with_memory_locked(|| {
        let _own = black_box(vec![0u8; locked]);
        match Executor::new() {
            Err(error) => assert!(error.to_string().contains("RLIMIT_MEMLOCK"), "{error}"),
            Ok(executor) => {
                for n in 0..5 {
                    let job = executor.spawn(timing(100, 50), move || n).unwrap();
                    assert_eq!(job.join().unwrap(), n);
                }
            }
        }
    });
}

#[test]
fn under_mlockall_jobs_run_or_building_names_the_limit() {
    in_own_process(|| under_mlockall(0));
}

#[test]
fn under_mlockall_with_half_the_limit_used_jobs_run_or_building_names_the_limit() {
    in_own_process(|| under_mlockall(4 << 20));
}

/// Only one of the two budgets is short enough to run with real-time priority, and the kernel
/// clears its count only when a thread wakes with that.
#[test]
fn jobs_on_both_sides_of_half_the_real_time_run_limit_do_not_kill_the_process() {
    in_own_process(|| {
        set_soft_limit(Resource::Rttime, Some(200_000));
        if !has_real_time() {
            return;
        }
        let builder = prompt().real_time(RealTime::Require).processors(1);
        let executor = builder.off(Off::Park).build().unwrap();
        let spawn = |turn: usize| {
            let budget = [45, 110][turn % 2];
            let job = move || spin_for(ms(budget - 5));
            executor.spawn(timing(100_000, budget), job).unwrap()
        };
        // One at a time, and then all in one bundle.
        (0..14).for_each(|turn| spawn(turn).join().unwrap());
        let bundle: Vec<_> = (0..14).map(spawn).collect();
        bundle.into_iter().for_each(|job| job.join().unwrap());
        assert_noted(&executor, "RLIMIT_RTTIME");
    });
}

#[test]
fn a_closure_of_768_kib_runs_on_the_default_stack() {
    const SIZE: usize = 768 << 10;
    fn big() -> impl FnMut() + Send {
        let bytes = black_box([1u8; SIZE]);
        move || assert_eq!(black_box(&bytes)[SIZE - 1], 1)
    }
    fn spawn_both(executor: &Executor) {
        executor
            .spawn(timing(10_000, 1000), big())
            .unwrap()
            .join()
            .unwrap();
        let once = Period::every(ms(1)).times(1);
        let task = executor
            .spawn_periodic(once, timing(10_000, 1000), big())
            .unwrap();
        assert!(task.wait_timeout(PATIENCE));
        assert_eq!((task.runs(), task.panics()), (1, 0));
    }
    in_own_process(|| {
        in_both_modes(|builder| {
            let executor = builder.build().unwrap();
            // It is the workers' stacks that are on trial, so the spawner gets an ample one.
            let spawner = thread::Builder::new().stack_size(64 * SIZE);
            spawner
                .spawn(move || spawn_both(&executor))
                .unwrap()
                .join()
                .unwrap();
        });
    });
}

#[test]
fn an_idle_executor_gives_back_the_memory_of_large_results() {
    in_own_process(|| {
        let resident_kib = || {
            let text = status("/proc/self", "RssAnon").unwrap();
            text.trim_end_matches(" kB").parse::<u64>().unwrap()
        };
        let executor = prompt().stack_size(8 << 20).build().unwrap();
        let before = resident_kib();
        // The allocator maps each of these by itself, and so unmaps it when it is freed.
        let spawn = |_| executor.spawn(IN_AN_HOUR, || [1u8; 256 << 10]).unwrap();
        let jobs: Vec<_> = (0..400).map(spawn).collect();
        executor.drain();
        assert!(jobs.iter().all(|job| job.on_time() == Some(true)));
        drop(jobs);
        eventually("it is freed", || resident_kib() < before + (40 << 10));
    });
}
