//! What the executor does when it runs short of threads, cores, slack or real-time share.

use crate::engine::Phase;
use crate::schedule::{Policy, ProcessorId, Span};
use crate::sim::machine::script::{Act, Command, Runs, Waking};
use crate::sim::machine::tests::staging::{assert_on_time, at, honest, machine, rough};
use crate::sim::machine::tests::units::{long, ms, us};

#[test]
fn a_kind_that_keeps_getting_stuck_leaves_threads_for_the_others() {
    let mut case = rough(1);
    let stuck = honest(0, us(20), ms(4)).then(Act::Block(ms(3000)));
    case.spawn(Span::ZERO, ms(5), 300, stuck);
    case.spawn(ms(1600), ms(5), 20, honest(1, us(100), ms(10)));
    assert_on_time(case.run().of_kind(1), 20);
}

#[test]
fn jobs_wait_for_a_busy_lane_however_long_no_thread_can_be_started() {
    let mut case = rough(1);
    case.hardware.failing_starts = at(ms(5))..at(ms(4000));
    let long_job = honest(0, ms(2000), ms(10_000)).starting_within(Span::ZERO);
    case.spawn(Span::ZERO, us(1), 1, long_job);
    case.spawn(ms(10), us(1), 1, honest(1, us(100), ms(5000)));
    assert_on_time(&case.run().jobs, 2);
}

#[test]
fn a_stream_whose_core_is_lost_borrows_another_streams() {
    for lost in 0..2 {
        let mut case = machine(Policy::Eager, 2, 2);
        case.command(Span::ZERO, Command::Core(ProcessorId(lost), true));
        case.spawn(ms(20), ms(5), 10, honest(0, us(100), ms(10)).on(lost));
        let outcome = case.run();
        assert_on_time(&outcome.jobs, 10);
        assert_eq!(outcome.report.processors[lost].busy_ns, 0);
    }
}

#[test]
fn a_long_job_with_little_slack_still_lends_some_to_an_urgent_one() {
    let mut case = machine(Policy::Shared, 1, 1);
    case.spawn(
        Span::ZERO,
        us(1),
        1,
        honest(0, ms(8), ms(11)).starting_within(Span::ZERO),
    );
    case.spawn(ms(2), us(1), 1, honest(1, us(500), ms(3)));
    assert_on_time(&case.run().jobs, 2);
}

#[test]
fn a_release_reserves_no_second_wake_up_once_its_lane_is_awake() {
    let mut case = machine(Policy::Shared, 1, 1);
    case.every(ms(5), ms(1), 100, honest(0, us(100), us(150)));
    // The first few come before the task has its lanes.
    assert_on_time(case.run().of_kind(0).skip(5), 95);
}

#[test]
fn a_crowd_of_releases_wakes_its_processor_in_time_for_all_of_it() {
    let mut case = machine(Policy::Shared, 1, 2);
    // They are too many for the search for the last, which would wake it as they arrive.
    let crowd = Command::Spawn(honest(0, us(500), ms(100)), Some(at(ms(10))));
    (0..100).for_each(|_| case.command(Span::ZERO, crowd));
    assert_on_time(&case.run().jobs, 100);
}

#[test]
fn a_pause_for_the_real_time_limit_gives_way_to_a_job_that_must_start_at_once() {
    let mut case = machine(Policy::Shared, 1, 1);
    let bulk = honest(0, ms(1), ms(10_000)).starting_within(ms(1));
    case.spawn(Span::ZERO, us(1), 2000, bulk);
    let step = honest(1, us(50), ms(10)).starting_within(Span::ZERO);
    case.every(ms(10), ms(7), 280, step);
    let outcome = case.run();
    assert_on_time(&outcome.jobs, 2280);
    let longest = outcome.delays(1).max().expect("they ran");
    assert!(longest < us(500), "{}", long(longest));
}

#[test]
fn a_shutdown_keeps_its_lane_through_the_pauses() {
    let mut case = machine(Policy::Shared, 1, 1);
    case.spawn(Span::ZERO, us(1), 1000, honest(0, ms(1), ms(5000)));
    case.command(ms(2), Command::Shutdown(Phase::Ending));
    let outcome = case.run();
    assert_on_time(&outcome.jobs, 1000);
    assert!(outcome.thread_starts() <= 4, "{}", outcome.thread_starts());
}

#[test]
fn a_shutdown_follows_a_future_that_spins_for_a_while_to_its_end() {
    let mut case = machine(Policy::Shared, 1, 1);
    let (count, gap, by) = (15_000, Span::ZERO, Waking::Yield);
    let poll = honest(0, us(1), ms(50));
    case.start(Span::ZERO, Runs::Polls { count, gap, by }, poll);
    case.command(ms(1), Command::Shutdown(Phase::Closed));
    assert_eq!(case.run().ran(0), 15_000);
}
