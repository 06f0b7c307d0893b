//! Loads that run on time with declared budgets do so with learned ones.

use crate::schedule::{Policy, Span};
use crate::sim::machine::script::{Act, Runs, Waking};
use crate::sim::machine::tests::kinds::CALL_SITES;
use crate::sim::machine::tests::scenario::Scenario;
use crate::sim::machine::tests::staging::{assert_on_time, at, honest, machine, rough};
use crate::sim::machine::tests::units::{ms, us};

/// So many of a kind's first jobs may fail.
const FIRST: usize = 10;

#[test]
fn jobs_that_need_a_second_core_are_learned_and_get_it() {
    let mut case = machine(Policy::Packed, 1, 2);
    case.spawn(Span::ZERO, ms(8), 400, honest(0, ms(10), ms(300)).learned());
    let outcome = case.run();
    assert_on_time(outcome.of_kind(0).skip(FIRST), 400 - FIRST);
}

fn open_with_a_hundred_long_jobs(mut case: Scenario) {
    case.spawn(
        Span::ZERO,
        us(2),
        100,
        honest(0, ms(15), ms(1200)).learned(),
    );
    let outcome = case.run();
    assert_on_time(&outcome.jobs, 100);
    assert!(outcome.thread_starts() <= 10, "{}", outcome.thread_starts());
}

#[test]
fn a_first_burst_of_long_jobs_is_shared_among_the_cores() {
    open_with_a_hundred_long_jobs(machine(Policy::Packed, 1, 2));
}

#[test]
fn a_first_burst_of_long_jobs_needs_few_threads_without_privilege() {
    open_with_a_hundred_long_jobs(machine(Policy::Packed, 1, 2).unprivileged());
}

#[test]
fn a_long_first_job_keeps_its_share_of_a_busy_core() {
    let mut case = rough(2).unprivileged();
    case.crowd(ms(5000));
    case.spawn(ms(10), us(1), 1, honest(0, ms(50), ms(1000)).learned());
    assert_on_time(&case.run().jobs, 1);
}

#[test]
fn one_stuck_job_costs_its_kind_neither_priority_nor_bundling() {
    let (mut case, job) = (rough(2), honest(0, us(5), ms(50)).learned());
    case.spawn(Span::ZERO, ms(1), 2100, job);
    case.spawn(us(100_500), us(1), 1, job.then(Act::Block(ms(2500))));
    case.settled = Some(at(ms(200))..at(ms(2100)));
    let outcome = case.run();
    let others = || outcome.jobs.iter().filter(|job| !job.blocks());
    assert_on_time(others(), 2100);
    let lowered = others().filter_map(|job| job.run()?.lowered_at);
    assert_eq!(lowered.count(), 0);
}

#[test]
fn a_lone_task_that_fills_most_of_its_period_loses_no_release() {
    let mut case = machine(Policy::Shared, 1, 2);
    case.every(
        Span::ZERO,
        ms(100),
        50,
        honest(0, ms(70), ms(100)).learned(),
    );
    assert_on_time(&case.run().jobs, 50);
}

#[test]
fn closures_of_one_call_site_are_learned_apart() {
    let mut case = machine(Policy::Shared, 1, 2);
    case.spawn(
        Span::ZERO,
        ms(200),
        40,
        honest(0, ms(60), ms(150)).learned(),
    );
    case.spawn(
        ms(170),
        ms(200),
        40,
        honest(CALL_SITES, us(50), ms(10)).learned(),
    );
    assert_on_time(&case.run().jobs, 80);
}

#[test]
fn a_long_first_job_is_on_time_beside_a_future_that_always_yields() {
    let mut case = rough(2);
    let runs = Runs::Polls {
        count: 60_000,
        gap: Span::ZERO,
        by: Waking::Yield,
    };
    case.start(Span::ZERO, runs, honest(0, us(30), ms(10)).learned());
    case.spawn(ms(50), us(1), 1, honest(1, ms(100), ms(1000)).learned());
    assert_on_time(case.run().of_kind(1), 1);
}

#[test]
fn the_longest_execution_includes_a_run_that_blocked() {
    let (mut case, job) = (rough(2), honest(0, us(50), ms(10)).learned());
    case.spawn(Span::ZERO, ms(20), 20, job);
    case.spawn(ms(500), us(1), 1, job.then(Act::Block(ms(30))));
    let longest = case.run().report.tasks[0].execution_max_ns;
    assert!((30_000_000..32_000_000).contains(&longest), "{longest} ns");
}

#[test]
fn a_kind_goes_on_learning_after_one_of_its_jobs_is_demoted() {
    let (mut case, job) = (rough(2), honest(0, us(50), ms(50)).learned());
    case.spawn(Span::ZERO, ms(10), 20, job);
    case.spawn(ms(300), us(1), 1, job.then(Act::Block(ms(30))));
    case.spawn(ms(500), ms(10), 50, job.computing(ms(3)));
    let budget = case.run().report.tasks[0].budget_ns;
    assert!(budget > 3_000_000, "{budget} ns");
}

#[test]
fn a_first_job_with_time_to_spare_waits_for_the_lane_that_is_awake() {
    let mut case = machine(Policy::Shared, 1, 1);
    let running = honest(0, ms(5), ms(100)).starting_within(Span::ZERO);
    case.spawn(Span::ZERO, us(1), 1, running);
    case.spawn(ms(1), us(1), 1, honest(1, us(100), ms(90)).learned());
    case.spawn(ms(2), us(1), 1, honest(2, us(100), ms(200)));
    let outcome = case.run();
    assert_on_time(&outcome.jobs, 3);
    assert!(outcome.delays(1).all(|delay| delay > ms(4)));
}

/// The long runs take more time than all the short ones together.
#[test]
fn a_bundle_leaves_time_for_the_rare_long_runs_of_its_kind() {
    let mut case = rough(1);
    for number in 0..20_000 {
        let cost = if number % 20 == 0 { us(1500) } else { us(20) };
        let job = honest(0, cost, ms(200)).learned();
        case.spawn(us(250 * number), us(1), 1, job);
    }
    assert_on_time(&case.run().jobs, 20_000);
}

#[test]
fn a_kind_whose_first_runs_were_too_slow_to_fit_is_tried_again() {
    let mut case = rough(1);
    let job = honest(0, us(100), ms(20)).learned();
    case.spawn(Span::ZERO, ms(100), 12, job.computing(ms(30)));
    case.spawn(ms(1300), us(50), 60_000, honest(1, us(5), ms(100)));
    case.spawn(ms(1305), ms(25), 100, job);
    let outcome = case.run();
    assert_on_time(outcome.of_kind(0).skip(62), 50);
}
