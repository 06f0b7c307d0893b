//! Situations that applications get into.

use std::time::Duration;

use crate::engine::{Limits, Off, Share};
use crate::schedule::{Policy, Span, Time};
use crate::sim::machine::hardware::Lateness;
use crate::sim::machine::script::{Act, Command, Runs, Waking};
use crate::sim::machine::tests::staging::{assert_on_time, honest, machine, rough};
use crate::sim::machine::tests::units::{ms, us};

#[test]
fn small_overruns_do_not_add_up_and_get_the_blame() {
    let mut case = rough(2);
    let bad = honest(0, us(10), ms(20)).computing(us(200));
    case.spawn(Span::ZERO, us(1), 50, bad);
    case.spawn(us(60), us(1), 1, honest(1, us(500), ms(20)));
    let outcome = case.run();
    assert_on_time(outcome.of_kind(1), 1);
    assert_eq!(outcome.report.jobs.overran, outcome.ran(0) as u64);
    assert_eq!(
        outcome.report.miss_causes.overrun,
        outcome.report.jobs.missed
    );
}

#[test]
fn what_a_job_costs_the_executor_is_reserved_too() {
    let mut case = machine(Policy::Shared, 1, 2);
    let job = honest(0, us(100), ms(300)).computing(us(99));
    case.spawn(Span::ZERO, us(1), 2000, job);
    assert_eq!(case.run().report.jobs.completed, 2000);
}

#[test]
fn twenty_thousand_light_tasks_are_all_on_time() {
    let mut case = machine(Policy::Shared, 1, 2);
    for task in 0..20_000 {
        case.every(us(50).times(task), ms(1000), 3, honest(0, us(5), ms(500)));
    }
    assert_eq!(case.run().report.jobs.completed, 60_000);
}

#[test]
fn a_bundle_stays_under_the_real_time_limit() {
    let mut case = machine(Policy::Shared, 1, 2);
    case.spawn(Span::ZERO, us(1), 20, honest(0, ms(100), ms(5000)));
    assert_eq!(case.run().report.jobs.completed, 20);
}

#[test]
fn a_core_that_is_offered_more_than_it_can_hold_still_takes_its_pauses() {
    for windows in [5000..100_000, 400..1500] {
        let (mut case, mut random) = (machine(Policy::Packed, 1, 3), fastrand::Rng::with_seed(1));
        for number in 0..30_000 {
            let window = us(random.i64(windows.clone()));
            let budget = us(random.i64(50..1000)).min(window.divided_by(4));
            case.spawn(us(70).times(number), us(1), 1, honest(0, budget, window));
        }
        let outcome = case.run();
        let busy = outcome.report.processors[0].busy_ns;
        assert!(busy > 1_500_000_000, "the first was busy for {busy} ns");
    }
}

#[test]
fn a_bundle_stays_under_a_cpu_quota() {
    let mut case = machine(Policy::Shared, 1, 2);
    let quota = Share {
        runtime: ms(30),
        period: ms(100),
    };
    let limits = Limits {
        real_time: None,
        quota: Some(quota),
    };
    (case.config.levels, case.config.limits, case.hardware.limits) = (None, limits, limits);
    for second in 0..3 {
        case.spawn(ms(1000 * second), us(1), 100, honest(0, ms(1), ms(1000)));
    }
    assert_on_time(&case.run().jobs, 300);
}

#[test]
fn a_reserve_keeps_its_margin() {
    let mut case = rough(2);
    case.hardware.lateness = Some(Lateness {
        most: ms(2),
        pause: ms(50),
    });
    case.spawn(Span::ZERO, us(800), 600, honest(0, ms(1), ms(30)));
    let outcome = case.run();
    assert_eq!(outcome.report.jobs.completed, 600);
    assert!(outcome.report.processors.iter().all(|it| it.busy_ns > 0));
}

#[test]
fn a_tight_task_runs_beside_a_long_job() {
    let mut case = machine(Policy::Shared, 1, 1);
    case.every(Span::ZERO, ms(1), 200, honest(0, us(100), us(290)));
    case.spawn(ms(5), us(1), 1, honest(1, ms(100), ms(180)));
    let outcome = case.run();
    assert!(outcome.ran(0) >= 198, "{:?}", outcome.report.jobs);
    assert_eq!(outcome.ran(1), 1);
}

#[test]
fn releases_that_outrun_their_closure_are_refused() {
    let mut case = machine(Policy::Shared, 1, 2);
    case.every(Span::ZERO, ms(5), 100, honest(0, ms(8), ms(40)));
    let jobs = case.run().report.jobs;
    assert!(jobs.rejected >= 30 && jobs.completed >= 50, "{jobs:?}");
}

#[test]
fn tasks_that_always_have_releases_waiting_move_to_the_reserve() {
    let mut case = machine(Policy::Shared, 1, 2);
    for task in 0..4 {
        case.every(us(170).times(task), ms(1), 2000, honest(0, us(350), ms(50)));
    }
    let jobs = case.run().report.jobs;
    assert!(jobs.rejected <= 20, "{jobs:?}");
}

#[test]
fn a_stream_keeps_room_beside_one_that_fills_the_queue() {
    let mut case = machine(Policy::Shared, 2, 3);
    case.config.max_queued = 100;
    case.spawn(Span::ZERO, us(1), 500, honest(0, us(5), ms(1000)));
    case.spawn(ms(1), us(1), 20, honest(1, us(5), ms(1000)).on(1));
    let outcome = case.run();
    assert!(outcome.ran(0) < 100);
    assert_eq!(outcome.ran(1), 20);
}

#[test]
fn processors_that_start_together_reserve_for_each_other() {
    let mut case = machine(Policy::Eager, 8, 8);
    case.config.off = Off::TearDown;
    for stream in 0..8 {
        for round in 0..40 {
            let job = honest(0, us(100), us(320 + 25 * round)).on(stream);
            case.spawn(ms(10 * round), us(1), 1, job);
        }
    }
    let outcome = case.run();
    assert!(outcome.report.streams[2].jobs.completed > 0 && outcome.report.jobs.rejected > 0);
}

#[test]
fn a_crowd_of_releases_leaves_another_stream_its_loop() {
    let mut case = machine(Policy::Shared, 2, 3);
    let crowd = Command::Spawn(honest(0, us(1), ms(2000)), Some(Time::ZERO + ms(50)));
    case.commands = vec![(Time::ZERO + ms(1), crowd); 100_000];
    case.every(Span::ZERO, ms(5), 200, honest(1, us(200), ms(5)).on(1));
    let outcome = case.run();
    assert_eq!((outcome.ran(0), outcome.ran(1)), (100_000, 200));
}

#[test]
fn a_blocked_job_is_found_without_the_kernels_word() {
    let mut case = rough(1);
    case.hardware.has_proc = false;
    let sleeper = honest(0, us(100), ms(5)).then(Act::Block(ms(500)));
    case.spawn(Span::ZERO, us(1), 1, sleeper);
    case.every(Span::ZERO, ms(20), 25, honest(1, ms(1), ms(20)));
    assert_on_time(case.run().of_kind(1), 25);
}

#[test]
fn jobs_in_turn_stay_under_the_limit_on_an_unbroken_run() {
    let mut case = machine(Policy::Shared, 1, 2);
    case.hardware.run_limit = Some(ms(200));
    case.spawn(Span::ZERO, us(2), 5, honest(0, ms(45), ms(3000)));
    case.spawn(us(1), us(2), 5, honest(1, ms(110), ms(3000)));
    assert_eq!(case.run().report.jobs.completed, 10);
}

#[test]
fn jobs_that_join_their_children_all_end() {
    let mut case = rough(2);
    let parent = honest(0, us(100), ms(1000)).then(Act::Spawn { joins: true });
    case.spawn(Span::ZERO, us(1), 200, parent);
    assert_eq!(case.run().report.jobs.completed, 400);
}

#[test]
fn a_learned_cost_that_jumps_costs_no_declared_job_its_deadline() {
    let mut case = rough(1);
    let learned = honest(0, us(100), ms(20)).learned();
    case.spawn(Span::ZERO, ms(1), 300, learned);
    case.spawn(ms(300), ms(1), 300, learned.computing(ms(2)));
    case.every(Span::ZERO, ms(10), 60, honest(1, ms(1), ms(15)));
    let outcome = case.run();
    assert!(outcome.ran(0) > 400 && outcome.ran(1) > 30);
}

#[test]
fn a_new_site_that_floods_costs_no_declared_job_its_deadline() {
    let mut case = rough(1);
    case.every(Span::ZERO, ms(10), 60, honest(1, ms(1), ms(15)));
    case.spawn(ms(95), us(1), 5000, honest(0, ms(1), ms(12)).learned());
    let outcome = case.run();
    assert!(outcome.ran(0) > 0 && outcome.ran(1) > 55);
}

#[test]
fn a_background_job_runs_beside_futures_that_never_rest() {
    let mut case = rough(1);
    let runs = Runs::Polls {
        count: 20_000,
        gap: Span::ZERO,
        by: Waking::AfterPoll,
    };
    let poll = honest(0, us(100), ms(2)).computing(us(20));
    (0..4).for_each(|_| case.start(Span::ZERO, runs, poll));
    case.spawn(ms(50), us(1), 1, honest(1, us(100), ms(200)).learned());
    let outcome = case.run();
    assert!(outcome.report.elapsed_ns > 1_500_000_000 && outcome.ran(1) == 1);
    assert!(outcome.report.latency.response.max() < Duration::from_millis(200));
}

#[test]
fn a_task_that_starts_far_in_the_past_catches_up_at_once() {
    let mut case = machine(Policy::Shared, 1, 1);
    let runs = Runs::Periodic {
        period: us(10),
        count: 300_000_200,
    };
    let task = Command::Task(honest(0, us(1), ms(1)), Some(Time::ZERO), runs);
    case.commands.push((Time::ZERO + ms(3_000_000), task));
    let jobs = case.run().report.jobs;
    assert_eq!(jobs.submitted, 300_000_200);
    assert!((100..=300).contains(&jobs.completed), "{jobs:?}");
}

#[test]
fn learned_budgets_save_the_wakeups_that_declared_ones_do() {
    let job = honest(0, us(5), ms(50));
    let [declared, learned] = [job, job.learned()].map(|job| {
        let mut case = machine(Policy::Shared, 1, 2);
        case.spawn(Span::ZERO, ms(1), 5000, job);
        case.run()
    });
    assert_eq!(
        (learned.report.jobs.completed, learned.report.jobs.missed),
        (5000, 0)
    );
    assert!(declared.wakeups() < 150);
    assert!(learned.wakeups() < declared.wakeups() + 50);
}

#[test]
fn sleeping_futures_share_their_wakeups() {
    let mut case = machine(Policy::Shared, 1, 2);
    for future in 0..200 {
        let runs = Runs::Polls {
            count: 20,
            gap: ms(100) + us(700).times(future),
            by: Waking::Sleep,
        };
        case.start(us(300).times(future), runs, honest(0, us(5), ms(50)));
    }
    let outcome = case.run();
    assert_eq!(
        (outcome.report.jobs.completed, outcome.report.jobs.missed),
        (4000, 0)
    );
    assert!(outcome.wakeups() < 4000 / 25, "{}", outcome.wakeups());
}

#[test]
fn a_wake_that_does_not_fit_runs_late_and_is_counted() {
    let mut case = rough(1);
    let runs = Runs::Polls {
        count: 10,
        gap: ms(1),
        by: Waking::AfterPoll,
    };
    let poll = honest(0, ms(2), ms(10));
    for future in 0..20 {
        case.start(ms(12 * future), runs, poll);
        case.start(ms(12 * future) + us(1), runs, poll);
    }
    case.start(Span::ZERO, runs, poll);
    let jobs = case.run().report.jobs;
    // A future may be refused when it is spawned, and never afterwards.
    assert_eq!(jobs.completed, (41 - jobs.rejected) * 10);
    assert!(jobs.missed > 0, "{jobs:?}");
}

#[test]
fn packed_uses_as_few_of_256_cores_as_the_load_needs() {
    let mut case = machine(Policy::Packed, 64, 256);
    for stream in 0..64 {
        let task = honest(0, ms(1), ms(40)).on(stream);
        case.every(us(100).times(stream as u64), ms(8), 100, task);
    }
    let outcome = case.run();
    let used = outcome
        .report
        .processors
        .iter()
        .filter(|it| it.wakeups > 0)
        .count();
    assert!(
        outcome.report.jobs.rejected <= 32,
        "{:?}",
        outcome.report.jobs
    );
    assert!((8..=14).contains(&used), "{used} cores");
    assert!(outcome.thread_starts() <= 4 * used as u64);
}

#[test]
fn workers_stay_parked_only_while_wakeups_are_frequent() {
    let starts = |off, gap| {
        let mut case = machine(Policy::Shared, 1, 2);
        case.config.off = off;
        case.spawn(Span::ZERO, gap, 20, honest(0, us(100), ms(10)));
        case.run().thread_starts()
    };
    let (often, seldom) = (ms(100), ms(5000));
    assert!(starts(Off::Auto, often) <= starts(Off::Park, often) + 2);
    assert!(starts(Off::Auto, often) + 15 < starts(Off::TearDown, often));
    assert_eq!(starts(Off::Auto, seldom), starts(Off::TearDown, seldom));
}

#[test]
fn a_short_job_lets_releases_with_slack_wait_for_it() {
    let wakeups_with = |budget| {
        let mut case = machine(Policy::Shared, 1, 2);
        case.every(Span::ZERO, ms(1), 2000, honest(0, us(30), ms(50)));
        case.every(Span::ZERO, ms(64), 31, honest(1, budget, ms(100)));
        case.run().wakeups()
    };
    assert!(wakeups_with(us(900)) <= wakeups_with(us(30)) + 10);
}

#[test]
fn a_task_whose_period_keeps_changing_loses_no_release() {
    let mut case = machine(Policy::Shared, 1, 2);
    case.every(Span::ZERO, ms(5), 200, honest(0, us(100), ms(200)));
    for change in 1..150 {
        let period = ms(4 + change % 3);
        case.command(ms(7 * change), Command::SetPeriod(0, period));
    }
    assert_on_time(&case.run().jobs, 200);
}

#[test]
fn a_tight_release_preempts_a_long_job_with_one_wake_up() {
    let mut case = machine(Policy::Shared, 1, 1);
    let step = honest(0, us(50), ms(5)).starting_within(Span::ZERO);
    case.every(ms(10), ms(5), 20, step);
    case.spawn(
        ms(1),
        us(1),
        1,
        honest(1, ms(120), ms(200)).starting_within(Span::ZERO),
    );
    let longest = case.run().delays(0).skip(2).max();
    assert!(longest < Some(case.hardware.wake.times(2)), "{longest:?}");
}
