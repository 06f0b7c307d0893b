//! What the executor's own sleeps, pauses, timers and thread starts may cost its jobs.

use crate::engine::Off;
use crate::schedule::{Policy, Span};
use crate::sim::machine::script::{Act, Command};
use crate::sim::machine::tests::staging::{assert_on_time, at, honest, machine, rough};
use crate::sim::machine::tests::units::{long, ms, us};

#[test]
fn a_job_behind_a_long_one_reserves_the_sleep_for_the_run_limit() {
    let mut accepted = 0;
    for slack in (0..200).step_by(10).map(us) {
        let mut case = machine(Policy::Eager, 1, 1);
        case.hardware.run_limit = Some(ms(50));
        case.spawn(Span::ZERO, us(1), 1, honest(0, ms(19), ms(19) + us(500)));
        // The first ends 0.11 ms later than its budget, for the start of its thread.
        let second = honest(1, ms(19), ms(19) + us(115) + slack);
        case.spawn(ms(19), us(1), 1, second);
        let outcome = case.run();
        assert!(!outcome.jobs.iter().any(|job| job.is_late()));
        accepted += outcome.ran(1);
    }
    assert!((1..20).contains(&accepted), "{accepted}");
}

#[test]
fn a_job_too_long_for_the_run_limit_does_not_hold_up_the_next() {
    let mut case = rough(1);
    case.hardware.run_limit = Some(ms(50));
    case.crowd(ms(200));
    let too_long = honest(0, ms(30), ms(50)).starting_within(Span::ZERO);
    case.spawn(Span::ZERO, us(1), 1, too_long.learned());
    case.spawn(ms(100), us(1), 1, too_long.learned());
    case.spawn(ms(101), us(1), 1, honest(1, ms(10), ms(55)));
    assert_on_time(case.run().of_kind(1), 1);
}

#[test]
fn a_job_that_runs_on_below_blocked_ones_is_caught_before_the_run_limit() {
    let mut case = rough(1);
    case.hardware.run_limit = Some(ms(50));
    let runaway = honest(0, ms(5), ms(500)).computing(ms(100));
    case.spawn(Span::ZERO, us(1), 1, runaway.starting_within(Span::ZERO));
    for kind in 1..6 {
        let sleeper = honest(kind, ms(15), ms(100)).computing(us(10));
        case.spawn(ms(1), us(1), 1, sleeper.then(Act::Block(ms(30))));
    }
    let outcome = case.run();
    let real_time = outcome.jobs[0].run().expect("it ran").real_time;
    assert!(real_time < ms(25), "{}", long(real_time));
}

#[test]
fn a_late_wake_up_of_one_core_leaves_the_guards_on_another() {
    let mut case = rough(2);
    (case.config.settings.policy, case.config.settings.streams) = (Policy::Eager, 2);
    case.command(Span::ZERO, Command::HoldWake(ms(40)));
    case.spawn(Span::ZERO, us(1), 1, honest(0, ms(1), ms(100)));
    let crowd = Command::Spawn(honest(1, us(500), ms(20)).on(1), Some(at(ms(45))));
    (0..50).for_each(|_| case.command(Span::ZERO, crowd));
    let outcome = case.run();
    let ends = outcome.of_kind(1).filter_map(|job| Some(job.run()?.end));
    let slack = at(ms(65)) - ends.max().expect("some ran");
    assert!(slack >= ms(2), "{}", long(slack));
}

#[test]
fn unit_jobs_with_long_deadlines_keep_a_full_core_from_being_throttled() {
    let mut case = machine(Policy::Unit, 1, 2);
    case.spawn(Span::ZERO, us(50), 50_000, honest(0, us(200), ms(100)));
    let outcome = case.run();
    assert_eq!(outcome.report.jobs.missed, 0);
    assert!(outcome.ran(0) > 20_000, "{}", outcome.ran(0));
}

#[test]
fn a_timer_that_rings_early_after_a_burst_runs_the_bundle() {
    let mut case = machine(Policy::Shared, 1, 2);
    case.config.off = Off::Park;
    for burst in 0..20 {
        case.spawn(ms(100).times(burst), us(10), 30, honest(0, us(100), ms(50)));
    }
    let outcome = case.run();
    assert_on_time(&outcome.jobs, 600);
    assert!(outcome.wakeups() < 35, "{}", outcome.wakeups());
}

#[test]
fn a_ring_for_one_group_leaves_another_asleep() {
    let mut case = machine(Policy::Paired, 2, 4);
    case.every(ms(1), ms(2), 1000, honest(0, us(50), ms(20)));
    case.every(ms(1), ms(2), 1000, honest(1, us(50), ms(200)).on(1));
    let outcome = case.run();
    assert_on_time(&outcome.jobs, 2000);
    let second_pair = outcome
        .of_kind(1)
        .find_map(|job| job.run())
        .expect("it ran");
    let wakeups = outcome.report.processors[second_pair.core].wakeups;
    assert!(wakeups < 25, "{wakeups}");
}

#[test]
fn a_flood_starts_at_once_on_one_core_and_its_lane_seldom_sleeps() {
    let mut case = machine(Policy::Shared, 1, 2);
    let empty = honest(0, us(1), ms(50)).computing(Span::ZERO);
    case.spawn(Span::ZERO, Span::from_nanos(200), 100_000, empty);
    let outcome = case.run();
    assert_on_time(&outcome.jobs, 100_000);
    let longest = outcome.delays(0).max().expect("they ran");
    assert!(longest < ms(2), "{}", long(longest));
    assert!(outcome.wakeups() < 30, "{}", outcome.wakeups());
    assert_eq!(outcome.report.processors[1].busy_ns, 0);
}

#[test]
fn kinds_past_the_last_row_of_the_report_still_learn_their_own_budgets() {
    let mut case = machine(Policy::Shared, 1, 2);
    for kind in 2..4200 {
        let first = honest(kind, us(5), ms(50));
        case.spawn(us(100).times(kind as u64), us(1), 1, first);
    }
    case.spawn(ms(500), ms(20), 30, honest(0, ms(5), ms(50)).learned());
    case.spawn(ms(510), ms(20), 30, honest(1, us(50), ms(50)).learned());
    let outcome = case.run();
    let last = outcome.of_kind(1).filter_map(|job| job.run()).last();
    let budget = last.expect("they ran").told.budget;
    assert!(budget < us(100), "{}", long(budget));
}

/// A pause within the job would leave it to share its core with the rival.
#[test]
fn a_long_job_on_a_rested_core_keeps_its_priority() {
    let mut case = rough(1);
    case.crowd(ms(1000));
    case.spawn(ms(200), us(1), 1, honest(0, ms(280), ms(600)));
    let outcome = case.run();
    let run = outcome.jobs[0].run().expect("it ran");
    assert_eq!(run.real_time, run.cpu);
}

#[test]
fn a_job_gets_its_priority_back_after_one_that_was_too_long_for_the_run_limit() {
    let mut case = rough(1);
    case.hardware.run_limit = Some(ms(50));
    case.crowd(ms(300));
    let first = honest(0, ms(20), ms(100)).starting_within(Span::ZERO);
    case.spawn(Span::ZERO, us(1), 1, first);
    case.spawn(ms(1), us(1), 1, honest(1, ms(30), ms(60)).computing(ms(1)));
    assert_on_time(&case.run().jobs, 2);
}

/// Between two long jobs, their lane takes many turns to refuse a crowd. A thread that enrols meanwhile
/// gets the same priority as the second job, and has yet to take a turn when that starts.
#[test]
fn an_urgent_job_gets_a_lane_whenever_that_lanes_thread_has_started() {
    for offset in 0..15 {
        let mut case = rough(1);
        let long_job = honest(0, ms(10), ms(200)).starting_within(Span::ZERO);
        case.spawn(Span::ZERO, us(1), 1, long_job);
        let between = Some(at(us(10_100)));
        for _ in 0..2000 {
            case.command(ms(1), Command::Spawn(honest(1, us(100), us(101)), between));
        }
        case.command(ms(1), Command::Spawn(long_job, between));
        let cancelled_at = us(9700 + 30 * offset);
        case.spawn(cancelled_at, us(1), 1, honest(2, us(10), ms(1)));
        case.command(cancelled_at + us(1), Command::Cancel(0));
        case.spawn(ms(13), us(1), 1, honest(3, us(10), ms(4)));
        assert_on_time(case.run().of_kind(3), 1);
    }
}

/// The checker judges how long each lane runs on end.
#[test]
fn a_job_that_runs_on_below_ones_that_block_within_their_budgets_stays_under_the_run_limit() {
    let mut case = rough(1);
    case.hardware.run_limit = Some(ms(50));
    let runaway = honest(0, ms(20), ms(500)).starting_within(Span::ZERO);
    case.spawn(Span::ZERO, us(1), 1, runaway.computing(ms(200)));
    let sleeper = honest(1, ms(20), ms(100)).computing(us(10));
    case.spawn(ms(5), ms(15), 8, sleeper.then(Act::Block(ms(15))));
    assert_on_time(case.run().of_kind(1), 8);
}
