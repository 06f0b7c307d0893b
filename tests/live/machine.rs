//! Machines and processes that are not on the executor's side.

use std::process::{self, Command};
use std::thread;
use std::time::{Duration, Instant};

use drowse::report::JobOutcome;
use drowse::{BuildError, Deadline, Executor, MissCause, Off, Period, Policy, RealTime};
use rustix::process::{Resource, getrlimit};
use rustix::thread::{CpuSet, sched_getaffinity};

use crate::support::*;

/// Stops this whole process for a while. Returns once it runs again.
fn freeze(seconds: f64) {
    let script = format!("kill -STOP $0; sleep {seconds}; kill -CONT $0");
    let status = Command::new("sh")
        .args(["-c", &script, &process::id().to_string()])
        .status();
    assert!(status.unwrap().success());
}

fn busiest_core() -> usize {
    Executor::new().unwrap().shutdown().processors[0]
        .core
        .unwrap()
}

/// Field case: a normal thread floods `spawn` from a real-time worker's core.
#[test]
fn a_flood_from_the_workers_own_core_makes_steady_progress() {
    in_both_modes(|builder| {
        for (policy, off) in [(Policy::Shared, Off::TearDown), (Policy::Eager, Off::Park)] {
            let executor = builder.clone().policy(policy).off(off).build().unwrap();
            // The task's releases make the worker preempt the flood at arbitrary points.
            executor
                .spawn_periodic(Duration::from_micros(200), timing(5000, 0), || {})
                .unwrap();
            let start = Instant::now();
            on_core(busiest_core(), || {
                let flood =
                    (0..10_000).map(|n| executor.spawn(timing(60_000, 1), move || n).unwrap());
                let jobs: Vec<_> = flood.collect();
                assert!(
                    jobs.into_iter()
                        .map(|job| job.join().unwrap())
                        .eq(0..10_000)
                );
            });
            assert!(start.elapsed() < PATIENCE);
            assert_balanced(&executor.shutdown());
        }
    });
}

/// Field case: running under `taskset`, and asking for a core outside the set.
#[test]
fn it_stays_inside_the_allowed_set_unless_told_to_leave() {
    let _turn = take_turn();
    let core = busiest_core();
    let mask = sched_getaffinity(None).unwrap();
    let other = (0..CpuSet::MAX_CPU).find(|cpu| *cpu != core && mask.is_set(*cpu));
    let other = other.unwrap_or(core);
    on_core(core, || {
        let executor = Executor::new().unwrap();
        let job = executor.spawn(IN_AN_HOUR, || {
            status("/proc/thread-self", "Cpus_allowed_list")
        });
        assert_eq!(job.unwrap().join().unwrap(), Some(core.to_string()));

        let error = Executor::builder().cores([usize::MAX]).build().unwrap_err();
        let BuildError::CoreNotAllowed { allowed, .. } = error else {
            panic!("{error}");
        };
        assert!(allowed.contains(&core) && allowed.contains(&other));
        let executor = prompt().cores([other]).build().unwrap();
        let job = executor.spawn(IN_AN_HOUR, || {
            status("/proc/thread-self", "Cpus_allowed_list")
        });
        executor.flush();
        assert_eq!(job.unwrap().join().unwrap(), Some(other.to_string()));
        let own = status("/proc/thread-self", "Cpus_allowed_list");
        assert_eq!(own, Some(core.to_string()));
    });
}

/// Field case: `RLIMIT_RTTIME` of 200 ms, and more bundled work than that.
#[test]
fn the_real_time_run_limit_never_kills_the_process() {
    in_own_process(|| {
        set_soft_limit(Resource::Rttime, Some(200_000));
        if !has_real_time() {
            return;
        }
        let executor = prompt()
            .processors(1)
            .real_time(RealTime::Require)
            .build()
            .unwrap();
        let gate = occupy(&executor);
        let spawn = |budget, length| {
            executor
                .spawn(timing(100_000, budget), move || spin_for(ms(length)))
                .unwrap()
        };
        (0..100).for_each(|_| drop(spawn(20, 3)));
        spawn(400, 300);
        spawn(1, 300);
        gate.raise();
        let report = executor.shutdown();
        assert_eq!(report.jobs.completed, 103);
        assert!(
            report
                .notes
                .iter()
                .any(|note| note.contains("RLIMIT_RTTIME"))
        );
    });
}

/// Field case: 97% load against the kernel's 95% limit on real-time work.
#[test]
fn load_beyond_the_kernels_limit_gives_refusals_or_explained_misses() {
    let _turn = take_turn();
    if has_real_time() {
        let executor = Executor::builder().processors(1).build().unwrap();
        let timing = Deadline::within(ms(10)).budget(Duration::from_micros(9800));
        let step = || spin_for(Duration::from_micros(9700));
        let task = executor
            .spawn_periodic(Period::every(ms(10)).times(220), timing, step)
            .unwrap();
        assert!(task.wait_timeout(PATIENCE));
        let report = executor.shutdown();
        assert_balanced(&report);
        assert_eq!(report.jobs.submitted, 220);
        assert_eq!(report.jobs.missed, report.latency.lateness.count());
    }
}

/// Field case: the process is stopped for 100 ms under a 10 ms task.
#[test]
fn after_a_stop_releases_stay_on_the_grid_and_the_lost_ones_are_skipped() {
    in_own_process(|| {
        let builders = [Executor::builder().trace(100_000), Executor::builder()];
        let executors = builders.map(|builder| builder.build().unwrap());
        for executor in &executors {
            executor
                .spawn_periodic(ms(10), timing(10, 1), || {})
                .unwrap();
        }
        freeze(0.1);
        thread::sleep(ms(30));
        let [traced, untraced] = executors.map(Executor::shutdown);
        for report in [&traced, &untraced] {
            assert_balanced(report);
            assert!(report.jobs.skipped >= 8, "{:?}", report.jobs);
            assert!(report.jobs.submitted <= report.elapsed_ns / 10_000_000 + 1);
        }
        let mut jobs = traced.trace.unwrap().jobs;
        jobs.sort_by_key(|job| job.arrival);
        assert!(
            jobs.windows(2)
                .all(|pair| pair[1].arrival - pair[0].arrival == ms(10))
        );
        // A burst would be a row of releases that all start long after their time.
        let stale = |job: &&drowse::report::JobRecord| matches!(job.outcome, JobOutcome::Ran { start, .. } if start > job.deadline + ms(10));
        assert!(
            jobs.windows(4)
                .all(|row| row.iter().filter(stale).count() < 4)
        );
    });
}

#[test]
fn misses_tell_a_late_wakeup_from_time_taken() {
    in_own_process(|| {
        let executor = prompt().processors(1).build().unwrap();
        let start = Instant::now() + ms(500);
        let mut asleep = executor.spawn_at(start, timing(100, 50), || {}).unwrap();
        freeze(0.9);
        asleep.wait();
        assert_eq!(asleep.miss_cause(), Some(MissCause::LateWakeup));

        let mut running = executor.spawn(timing(400, 100), || freeze(0.6)).unwrap();
        running.wait();
        assert_eq!(running.miss_cause(), Some(MissCause::TimeTaken));
    });
}

#[test]
fn a_job_outlasts_a_passing_failure_to_start_threads() {
    in_own_process(|| {
        let executor = prompt().stack_size(4 << 30).build().unwrap();
        let before = getrlimit(Resource::As).current;
        set_soft_limit(Resource::As, Some(3 << 30));
        let job = executor.spawn(timing(10_000, 100), || 8).unwrap();
        eventually("a start fails", || {
            executor.report().os.unwrap().failed_thread_starts > 0
        });
        set_soft_limit(Resource::As, before);
        assert_eq!(job.join().unwrap(), 8);
    });
}

/// Field case: two executors in a program with its own Ctrl-C handler.
#[test]
fn two_executors_coexist_and_install_no_signal_handler() {
    let _turn = take_turn();
    let caught = || status("/proc/self", "SigCgt").unwrap();
    let before = caught();
    let executors = [(); 2].map(|()| prompt().build().unwrap());
    let jobs = executors
        .each_ref()
        .map(|it| it.spawn(timing(10_000, 100), caught).unwrap());
    for job in jobs {
        assert_eq!(job.join().unwrap(), before);
    }
}
