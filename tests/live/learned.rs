//! Budgets that the executor learns.

use std::thread;
use std::time::Duration;

use drowse::report::TaskReport;
use drowse::{Deadline, Executor, JobHandle, Period, Timing};

use crate::support::*;

const LEARNED: Timing = Deadline::within(ms(3_600_000)).learned_budget();

/// One call site, whose jobs compute for `length`.
fn spawn(executor: &Executor, length: Duration) -> JobHandle<()> {
    let job = move || compute_for(length);
    executor.spawn(LEARNED.named("site"), job).unwrap()
}

fn run(executor: &Executor, times: usize, length: Duration) -> TaskReport {
    for _ in 0..times {
        let job = spawn(executor, length);
        executor.flush();
        job.join().unwrap();
    }
    row(&executor.report(), "site")
}

#[test]
fn a_job_is_delayed_only_once_its_budget_is_known() {
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        assert!(
            spawn(&executor, ms(0)).wait_timeout(PATIENCE),
            "the first job was delayed"
        );
        if can_delay(&executor) {
            run(&executor, 100, ms(0));
            // Long enough for the processors to turn off.
            thread::sleep(ms(100));
            assert!(
                !spawn(&executor, ms(0)).wait_timeout(ms(300)),
                "a known job ran at once"
            );
        }
        assert_balanced(&executor.shutdown());
    });
}

#[test]
fn a_learned_budget_has_headroom_rises_with_a_second_long_run_and_falls_slowly() {
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        let budget = |times, length| {
            let row = run(&executor, times, length);
            assert!(row.learned);
            Duration::from_nanos(row.budget_ns)
        };
        assert!(budget(100, ms(1)) > ms(1));
        let risen = budget(2, ms(40));
        assert!(risen > ms(40), "{risen:?}");
        let kept = budget(3, ms(0));
        assert!(kept > risen / 2, "{kept:?} after {risen:?}");
        eventually("the budget falls", || budget(100, ms(0)) < risen / 2);
    });
}

#[test]
fn each_call_site_and_each_task_learns_its_own_budget() {
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        let timing = Deadline::within(ms(60_000)).learned_budget();
        let thrice = Period::every(ms(200)).times(3);
        let task = executor.spawn_periodic(thrice, timing.named("task"), || compute_for(ms(30)));
        assert!(task.unwrap().wait_timeout(PATIENCE));
        for _ in 0..3 {
            executor
                .spawn(timing, || compute_for(ms(60)))
                .unwrap()
                .join()
                .unwrap();
            executor.spawn(timing, || {}).unwrap().join().unwrap();
        }
        let report = executor.shutdown();
        assert!(report.tasks.iter().all(|row| row.learned));
        assert!(Duration::from_nanos(row(&report, "task").budget_ns) > ms(30));
        let sites = report.tasks.iter().filter(|row| row.name != "task");
        let mut budgets: Vec<_> = sites
            .map(|row| Duration::from_nanos(row.budget_ns))
            .collect();
        budgets.sort();
        assert!(
            matches!(budgets[..], [quick, slow] if quick < slow / 2 && slow > ms(60)),
            "{budgets:?}"
        );
    });
}

/// The learned job is the more urgent, and goes on until the declared one has run.
#[test]
fn a_learned_job_that_never_ends_costs_a_declared_job_nothing() {
    in_both_modes(|builder| {
        for earlier_runs in [0, 20] {
            let executor = builder.clone().processors(1).build().unwrap();
            let spawn = |stop: Flag| {
                let timing = Deadline::within(ms(1000)).learned_budget();
                executor.spawn(timing, move || stop.spin()).unwrap()
            };
            let (raised, stop) = (Flag::default(), Flag::default());
            raised.raise();
            (0..earlier_runs).for_each(|_| assert!(spawn(raised.clone()).join().unwrap()));
            let endless = spawn(stop.clone());
            let mut declared = executor.spawn(timing(3000, 100), || {}).unwrap();
            declared.wait();
            stop.raise();
            assert_eq!(declared.on_time(), Some(true));
            assert!(
                endless.join().unwrap(),
                "the declared job ran only after it gave up"
            );
        }
    });
}

#[test]
fn a_new_site_that_floods_costs_a_declared_job_nothing() {
    in_both_modes(|builder| {
        let executor = builder.processors(1).build().unwrap();
        let (stop, learned) = (Flag::default(), Deadline::within(ms(2000)).learned_budget());
        let spawn = |_| {
            let stop = stop.clone();
            executor.spawn(learned, move || stop.doze()).ok()
        };
        let flood: Vec<_> = (0..50).filter_map(spawn).collect();
        assert!(!flood.is_empty());
        let mut declared = executor.spawn(timing(4000, 100), || {}).unwrap();
        declared.wait();
        stop.raise();
        assert_eq!(declared.on_time(), Some(true));
        assert_balanced(&executor.shutdown());
    });
}

/// With one processor, the child can run only if its parent gives that up.
#[test]
fn a_job_that_joins_another_gives_up_its_processor_and_learns_nothing_from_the_wait() {
    in_both_modes(|builder| {
        let executor = builder.processors(1).build().unwrap();
        let learned = Deadline::within(ms(60_000))
            .learned_budget()
            .named("parent");
        for parent in [learned, learned, learned, timing(7_200_000, 3_600_000)] {
            let stream = executor.stream("default").unwrap();
            let job = move || {
                let nap = || thread::sleep(ms(100));
                stream.spawn(timing(14_400_000, 1000), nap).unwrap().join()
            };
            finish(executor.spawn(parent, job).unwrap())
                .unwrap()
                .unwrap();
        }
        let parent = row(&executor.shutdown(), "parent");
        assert!(parent.budget_ns < 100_000_000, "{parent:?}");
    });
}

#[cfg(all(target_os = "linux", not(drowse_portable)))]
#[test]
fn a_job_has_its_priority_again_after_a_join() {
    in_both_modes(|builder| {
        let executor = builder.processors(1).build().unwrap();
        let stream = executor.stream("default").unwrap();
        let job = move || {
            let before = scheduling();
            finish(stream.spawn(timing(120_000, 1000), || {}).unwrap()).unwrap();
            assert_eq!(scheduling(), before);
        };
        finish(executor.spawn(timing(60_000, 10_000), job).unwrap()).unwrap();
        assert_eq!(executor.shutdown().jobs.overran, 0);
    });
}
