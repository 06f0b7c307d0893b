//! What the kernel's own records say of the executor's threads.

use std::path::PathBuf;
use std::thread;
use std::time::{Duration, Instant};

use drowse::{Deadline, Mode, Off, Period, Policy, RealTime, Standby};

use crate::support::*;

/// Each of the executor's threads with its context switches, once all of them sleep.
fn switches_at_rest() -> Vec<(PathBuf, [Option<String>; 2])> {
    let asleep =
        |thread: &PathBuf| status(thread, "State").is_some_and(|state| state.starts_with('S'));
    let switches = |thread: PathBuf| {
        let counts =
            ["voluntary_ctxt_switches", "nonvoluntary_ctxt_switches"].map(|it| status(&thread, it));
        (thread, counts)
    };
    eventually("all threads sleep", || {
        threads("drowse-").iter().all(asleep)
    });
    threads("drowse-").into_iter().map(switches).collect()
}

#[test]
fn a_worker_is_pinned_to_the_highest_core_with_the_policy_of_its_mode() {
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        let look = || {
            let child = thread::spawn(scheduling).join().unwrap();
            (
                status(THIS_THREAD, "Cpus_allowed_list"),
                scheduling().0,
                child.0,
            )
        };
        let (allowed, policy, childs_policy) = executor
            .spawn(timing(10_000, 5000), look)
            .unwrap()
            .join()
            .unwrap();
        let report = executor.shutdown();
        let cores: Vec<_> = report
            .processors
            .iter()
            .map(|it| it.core.unwrap())
            .collect();
        assert_eq!(allowed, Some(cores[0].to_string()));
        assert!(cores.is_sorted_by(|a, b| a > b));
        assert_eq!(
            policy,
            if report.mode == Mode::RealTime {
                SCHED_FIFO
            } else {
                SCHED_OTHER
            }
        );
        assert_eq!(childs_policy, SCHED_OTHER);
    });
}

#[test]
fn the_base_priority_can_be_chosen() {
    let _turn = take_turn();
    if has_real_time() {
        let executor = prompt()
            .base_priority(3)
            .real_time(RealTime::Require)
            .build()
            .unwrap();
        assert_eq!(
            executor
                .spawn(timing(10_000, 5000), scheduling)
                .unwrap()
                .join()
                .unwrap()
                .1,
            3
        );
    }
}

#[test]
fn off_leaves_no_worker_thread_and_shutdown_no_thread_at_all() {
    in_both_modes(|builder| {
        for standby in [Standby::Park, Standby::Spin] {
            let executor = builder.clone().standby(standby).build().unwrap();
            let seen = executor
                .spawn(timing(10_000, 5000), || threads("drowse-p").len())
                .unwrap();
            assert!(seen.join().unwrap() >= 1);
            eventually("the worker is gone", || threads("drowse-p").is_empty());
            assert_eq!(threads("drowse-dispatch").len(), 1);
            drop(executor);
            eventually("every thread is gone", || threads("drowse-").is_empty());
        }
    });
}

/// Field case: a small job every 10 ms, then nothing.
#[test]
fn workers_do_not_spin_around_jobs_and_an_idle_executor_makes_no_context_switch() {
    in_both_modes(|builder| {
        for off in [Off::TearDown, Off::Park] {
            let executor = builder.clone().off(off).build().unwrap();
            for _ in 0..10 {
                let job = || spin_for(Duration::from_micros(50));
                let worker = executor.spawn(timing(10_000, 100), job).unwrap();
                worker.join().unwrap();
                // A thread that spins is never seen asleep.
                switches_at_rest();
                thread::sleep(ms(10));
            }
            if off == Off::TearDown {
                eventually("the worker is gone", || threads("drowse-p").is_empty());
            }
            let before = switches_at_rest();
            thread::sleep(ms(300));
            assert_eq!(switches_at_rest(), before);
        }
    });
}

#[test]
fn jobs_and_releases_that_can_wait_wake_no_thread() {
    in_both_modes(|builder| {
        for off in [Off::TearDown, Off::Park] {
            let executor = builder.clone().margin(ms(2)).off(off).build().unwrap();
            if !can_delay(&executor) {
                return;
            }
            thread::sleep(ms(50));
            let before = switches_at_rest();
            let hour = Duration::from_secs(3600);
            let timing = |earlier| Deadline::within(hour - ms(earlier)).budget(ms(1));
            executor
                .spawn_periodic(Period::every(ms(5)).times(20), timing(0), || {})
                .unwrap();
            for n in 0..100 {
                executor.spawn(timing(n * 100), || {}).unwrap();
                executor
                    .spawn_at(Instant::now() + ms(n), timing(0), || {})
                    .unwrap();
            }
            thread::sleep(ms(200));
            assert_eq!(switches_at_rest(), before);
            assert_eq!(executor.shutdown().jobs.completed, 220);
        }
    });
}

#[test]
fn releases_that_only_queue_up_behind_a_running_job_wake_no_thread() {
    in_both_modes(|builder| {
        let executor = builder.margin(ms(2)).off(Off::Park).build().unwrap();
        if !can_delay(&executor) {
            return;
        }
        let release = occupy(&executor);
        let dispatcher = threads("drowse-dispatch").remove(0);
        thread::sleep(ms(50));
        let before = status(&dispatcher, "voluntary_ctxt_switches");
        let task = executor
            .spawn_periodic(Period::every(ms(10)).times(10), IN_AN_HOUR, || {})
            .unwrap();
        thread::sleep(ms(200));
        assert_eq!(status(&dispatcher, "voluntary_ctxt_switches"), before);
        release.raise();
        task.wait();
        assert_eq!(executor.shutdown().jobs.completed, 11);
    });
}

#[test]
fn watching_budgets_wakes_nobody_while_jobs_behave() {
    in_both_modes(|builder| {
        let executor = builder
            .policy(Policy::Eager)
            .off(Off::Park)
            .build()
            .unwrap();
        thread::sleep(ms(50));
        let dispatcher = threads("drowse-dispatch").remove(0);
        switches_at_rest();
        let before = status(&dispatcher, "voluntary_ctxt_switches");
        // Together they run for longer than any one budget.
        let jobs = [(); 60].map(|()| {
            executor
                .spawn(timing(60_000, 400), || spin_for(ms(10)))
                .unwrap()
        });
        jobs.into_iter().for_each(|job| job.join().unwrap());
        assert_eq!(status(&dispatcher, "voluntary_ctxt_switches"), before);
    });
}

#[test]
fn an_urgent_job_finishes_while_a_loop_that_never_yields_is_running_on_its_core() {
    in_both_modes(|builder| {
        let executor = builder.processors(1).build().unwrap();
        let place = || (status(THIS_THREAD, "Cpus_allowed_list"), scheduling());
        let (started, urgent_done) = (Flag::default(), Flag::default());
        let (tell, hear) = (started.clone(), urgent_done.clone());
        let long = executor.spawn(timing(60_000, 10_000), move || {
            tell.raise();
            (hear.spin(), place())
        });
        started.wait();
        let (urgent_core, urgent) = executor
            .spawn(timing(2000, 500), place)
            .unwrap()
            .join()
            .unwrap();
        urgent_done.raise();
        let (was_still_running, (long_core, long)) = long.unwrap().join().unwrap();
        assert!(was_still_running);
        assert_eq!(urgent_core, long_core);
        let report = executor.shutdown();
        match report.mode {
            Mode::RealTime => assert_eq!(urgent.1, long.1 + 1, "one priority above"),
            _ => assert_eq!(
                long.2,
                (urgent.2 + 10).min(19),
                "the preempted lane is nicer"
            ),
        }
        assert_eq!((report.jobs.missed, report.jobs.overran), (0, 0));
    });
}

#[test]
fn a_job_that_overruns_loses_its_priority_and_the_next_job_has_it_again() {
    in_both_modes(|builder| {
        let executor = builder.processors(1).off(Off::Park).build().unwrap();
        let usual = || {
            executor
                .spawn(timing(10_000, 5000), scheduling)
                .unwrap()
                .join()
                .unwrap()
        };
        let before = usual();
        let overrun = executor.spawn(timing(10_000, 1), move || {
            let start = Instant::now();
            while scheduling() == before && start.elapsed() < PATIENCE / 4 {}
            scheduling()
        });
        let (policy, _, nice) = overrun.unwrap().join().unwrap();
        assert!(policy == SCHED_OTHER && (before.0 == SCHED_FIFO || nice == 19));
        assert_eq!(usual(), before);
    });
}

#[test]
fn the_reports_os_counts_include_threads_that_have_exited() {
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        let cpu = || {
            Duration::try_from(rustix::time::clock_gettime(
                rustix::time::ClockId::ThreadCPUTime,
            ))
            .unwrap()
        };
        for _ in 0..3 {
            let job = move || {
                (0..10).for_each(|_| thread::sleep(ms(1)));
                while cpu() < ms(10) {}
            };
            executor
                .spawn(timing(10_000, 5000), job)
                .unwrap()
                .join()
                .unwrap();
            eventually("the worker is gone", || threads("drowse-p").is_empty());
        }
        let os = executor.report().os.unwrap();
        assert_eq!(os.thread_starts, 4, "three workers and the dispatcher");
        assert!(os.wakeups >= 34 && os.cpu_ns >= 30_000_000, "{os:?}");
    });
}
