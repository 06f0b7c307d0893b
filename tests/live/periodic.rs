//! Periodic tasks, and other releases known ahead.

use std::sync::Arc;
use std::time::{Duration, Instant};

use drowse::{Deadline, Executor, Period, Refusal};

use crate::support::*;

#[test]
fn releases_keep_to_their_grid() {
    in_both_modes(|builder| {
        let executor = builder.trace(100).build().unwrap();
        let first = Instant::now() + ms(5);
        let period = Period::every(ms(3)).starting_at(first).times(20);
        let task = executor
            .spawn_periodic(period, timing(10_000, 100), || {})
            .unwrap();
        assert!(task.wait_timeout(PATIENCE));
        assert_eq!((task.runs(), task.misses()), (20, 0));
        let offset = first - executor.started_at();
        let trace = executor.shutdown().trace.unwrap();
        let mut arrivals: Vec<_> = trace.jobs.iter().map(|job| job.arrival).collect();
        arrivals.sort();
        assert_eq!(
            arrivals,
            (0..20).map(|n| offset + ms(3 * n)).collect::<Vec<_>>()
        );
    });
}

#[test]
fn a_release_at_the_very_end_of_standby_is_run_and_not_left_waiting() {
    let _turn = take_turn();
    let executor = Executor::builder()
        .off(drowse::Off::Park)
        .break_even(ms(500))
        .margin(ms(9000))
        .build()
        .unwrap();
    let start = Instant::now() + ms(200);
    executor.spawn_at(start, timing(5000, 1), || {}).unwrap();
    let mut on_the_edge = executor
        .spawn_at(start + ms(500), IN_AN_HOUR, || {})
        .unwrap();
    assert!(on_the_edge.wait_timeout(PATIENCE));
}

#[test]
fn a_start_from_before_the_executor_keeps_its_grid_and_skips_what_has_passed() {
    let _turn = take_turn();
    let start = Instant::now() - ms(25_000);
    let executor = prompt().build().unwrap();
    let period = Period::every(ms(10_000)).starting_at(start).times(3);
    let task = executor
        .spawn_periodic(period, timing(14_000, 1), || {})
        .unwrap();
    assert!(task.wait_timeout(PATIENCE));
    let jobs = executor.shutdown().jobs;
    assert_eq!((jobs.skipped, jobs.completed), (2, 1));
}

#[test]
fn cancelling_ends_a_task_and_its_waiting_releases() {
    let _turn = take_turn();
    let executor = prompt().processors(1).build().unwrap();
    let (gate, capture) = (occupy(&executor), Arc::new(()));
    let held = Arc::clone(&capture);
    let task = executor
        .spawn_periodic(ms(1), IN_AN_HOUR, move || _ = held.clone())
        .unwrap();
    eventually("a release waits", || executor.report().jobs.submitted > 1);
    std::thread::sleep(ms(10));
    task.cancel();
    assert!(task.is_finished());
    assert_eq!((task.runs(), Arc::strong_count(&capture)), (0, 1));
    gate.raise();
    let report = executor.shutdown();
    assert_balanced(&report);
    assert_eq!(report.jobs.cancelled, report.jobs.submitted - 1);
    assert!(report.jobs.cancelled >= 10, "{:?}", report.jobs);
}

#[test]
fn impossible_tasks_are_refused_with_their_closures() {
    let _turn = take_turn();
    let executor = Executor::new().unwrap();
    let reason = |period, timing| {
        executor
            .spawn_periodic(period, timing, || {})
            .unwrap_err()
            .reason()
    };
    assert_eq!(
        reason(Duration::ZERO, timing(10, 1)),
        Refusal::PeriodTooShort
    );
    let fixed = Deadline::at(Instant::now() + PATIENCE).budget(ms(1));
    assert_eq!(reason(ms(10), fixed), Refusal::FixedDeadline);
    assert!(matches!(
        reason(ms(10), timing(10, 11)),
        Refusal::DeadlineTooClose { .. }
    ));
    let never = executor
        .spawn_periodic(Period::every(ms(1)).times(0), timing(10, 1), || {})
        .unwrap();
    assert!(never.wait_timeout(PATIENCE) && never.runs() == 0);
}

/// Field case: a periodic task panics on its third run.
#[test]
fn a_panicking_run_shows_on_the_handle_and_the_task_goes_on() {
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        let mut run = 0;
        let step = move || {
            run += 1;
            assert!(run != 3, "third run");
        };
        let task = executor
            .spawn_periodic(Period::every(ms(2)).times(6), timing(10_000, 1000), step)
            .unwrap();
        assert!(task.wait_timeout(PATIENCE));
        assert_eq!((task.runs(), task.panics()), (6, 1));
        assert_eq!(task.last_panic().as_deref(), Some("third run"));
        let report = executor.shutdown();
        assert_eq!((report.jobs.completed, report.jobs.panicked), (5, 1));
    });
}

#[test]
fn a_task_that_always_overruns_does_not_starve_its_twin() {
    in_both_modes(|builder| {
        let executor = builder
            .stream("hog")
            .stream("twin")
            .processors(1)
            .build()
            .unwrap();
        let (period, timing) = (Period::every(ms(20)).times(20), timing(2000, 10));
        let hog = executor
            .spawn_periodic(period, timing, || spin_for(ms(150)))
            .unwrap();
        let twin = executor
            .stream("twin")
            .unwrap()
            .spawn_periodic(period, timing, || {})
            .unwrap();
        assert!(twin.wait_timeout(PATIENCE) && hog.wait_timeout(PATIENCE));
        assert_eq!((twin.runs(), twin.misses()), (20, 0));
        let report = executor.shutdown();
        assert_balanced(&report);
        let hog = report.streams[0].jobs;
        assert!(hog.overran > 0 && hog.skipped > 0, "{hog:?}");
    });
}

#[test]
fn a_release_with_an_earlier_deadline_preempts_at_once_though_it_could_wait() {
    in_both_modes(|builder| {
        let executor = builder.margin(ms(2)).build().unwrap();
        let release = occupy(&executor);
        let start = Instant::now() + ms(50);
        let mut urgent = executor
            .spawn_at(start, timing(55_000, 100), || {})
            .unwrap();
        assert!(urgent.wait_timeout(PATIENCE / 2));
        release.raise();
    });
}
