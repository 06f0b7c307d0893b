//! One job's fault, or one task's size, does not cost the others.

use crate::schedule::{Policy, Span};
use crate::sim::machine::script::{Act, Command, Runs};
use crate::sim::machine::tests::staging::{assert_on_time, at, honest, machine, rough};
use crate::sim::machine::tests::units::{ms, us};

#[test]
fn a_task_with_slack_loses_no_release_to_a_few_slow_runs() {
    let mut case = rough(2);
    case.every(Span::ZERO, ms(2), 500, honest(0, us(30), ms(50)));
    case.command(ms(300), Command::SlowDown(0, 5, us(1500)));
    let outcome = case.run();
    assert_eq!(outcome.report.jobs.rejected, 0);
    // The slow runs themselves may be late.
    assert_on_time(outcome.jobs.iter().filter(|job| job.is_honest()), 495);
}

#[test]
fn three_overruns_do_not_get_the_next_thousand_jobs_refused() {
    let (mut case, job) = (rough(2), honest(0, us(10), ms(100)));
    for burst in 0..8 {
        case.spawn(ms(100 * burst), us(1), 1000, job);
    }
    case.spawn(us(300_200), us(300), 3, job.computing(ms(2)));
    let outcome = case.run();
    assert_on_time(outcome.jobs.iter().filter(|job| job.is_honest()), 8000);
}

#[test]
fn honest_jobs_are_on_time_on_a_busy_core_though_some_of_their_kind_sleep() {
    let (mut case, job) = (rough(1), honest(0, us(50), ms(100)));
    // That leaves 0.6 ms for catching each of the 60 sleepers.
    case.crowd(ms(2000));
    for number in 0..1200 {
        let then = match number % 20 {
            7 => Act::Block(ms(20)),
            _ => Act::Return,
        };
        case.spawn(us(number), us(1), 1, job.then(then));
    }
    let outcome = case.run();
    assert_on_time(outcome.jobs.iter().filter(|job| job.is_honest()), 1140);
}

#[test]
fn tasks_that_need_more_than_one_core_are_still_bundled() {
    for cores in [2, 4] {
        let mut case = machine(Policy::Packed, 1, cores);
        for task in 0..400 {
            case.every(us(250 * task), ms(100), 25, honest(0, us(300), ms(100)));
        }
        let outcome = case.run();
        assert_on_time(&outcome.jobs, 10_000);
        let wakeups = outcome.wakeups();
        assert!(wakeups < 700, "{wakeups} on {cores} cores");
    }
}

#[test]
fn packed_refuses_nothing_while_most_of_256_cores_are_unused() {
    let mut case = machine(Policy::Packed, 64, 256);
    for stream in 0..64 {
        let task = honest(0, ms(1), ms(64)).on(stream);
        case.every(us(100).times(stream as u64), ms(8), 100, task);
    }
    assert_on_time(&case.run().jobs, 6400);
}

#[test]
fn tasks_take_turns_to_lose_a_release_under_overload() {
    let mut case = machine(Policy::Shared, 1, 1);
    for kind in 0..24 {
        let runs = Runs::Periodic {
            period: ms(100),
            count: 40,
        };
        let task = Command::Task(honest(kind, ms(5), ms(100)), Some(at(ms(10))), runs);
        case.command(Span::ZERO, task);
    }
    let outcome = case.run();
    // There is room for 18 of the 24, so a fair share is 30 runs.
    let runs: Vec<_> = (0..24).map(|kind| outcome.ran(kind)).collect();
    assert!(runs.iter().all(|it| *it >= 20), "{runs:?}");
    assert!(runs.iter().sum::<usize>() >= 17 * 40, "{runs:?}");
}

#[test]
fn forty_thousand_tasks_on_one_grid_leave_another_stream_its_loop() {
    let mut case = machine(Policy::Shared, 2, 2);
    let runs = Runs::Periodic {
        period: ms(500),
        count: 3,
    };
    let task = Command::Task(honest(0, us(1), ms(500)), Some(at(ms(50))), runs);
    (0..40_000).for_each(|_| case.command(Span::ZERO, task));
    case.every(Span::ZERO, ms(5), 300, honest(1, us(200), ms(5)).on(1));
    let outcome = case.run();
    assert_on_time(outcome.of_kind(1), 300);
    assert_on_time(outcome.of_kind(0), 120_000);
}
