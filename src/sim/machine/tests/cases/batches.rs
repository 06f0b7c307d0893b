//! Short jobs share turns, and nothing else pays for that.

use crate::schedule::{Policy, Span, Time};
use crate::sim::machine::script::{Act, Command, Runs, Script, Waking};
use crate::sim::machine::tests::play::Outcome;
use crate::sim::machine::tests::scenario::Scenario;
use crate::sim::machine::tests::staging::{assert_on_time, at, honest, machine, rough};
use crate::sim::machine::tests::units::{long, ms, us};

/// Starts so many futures, which are each polled `count` times.
fn start_futures(case: &mut Scenario, futures: u64, count: u64, by: Waking, script: Script) {
    let gap = ms(50);
    for _ in 0..futures {
        case.start(Span::ZERO, Runs::Polls { count, gap, by }, script);
    }
}

/// From the first start of a job of the kind to the last end.
fn time_taken(outcome: &Outcome, kind: usize) -> Span {
    let runs = || outcome.of_kind(kind).filter_map(|job| job.run());
    let first = runs().map(|run| run.start).min().unwrap_or(Time::ZERO);
    runs().map(|run| run.end).max().unwrap_or(first) - first
}

#[test]
fn a_second_core_nearly_halves_the_time_of_futures_that_yield() {
    let declared = honest(0, us(100), ms(100));
    for (policy, script) in [
        (Policy::Packed, declared),
        (Policy::Packed, declared.learned()),
        (Policy::Shared, declared.learned()),
        (Policy::Paired, declared),
    ] {
        let [one, two] = [1, 2].map(|cores| {
            let mut case = machine(policy, 1, cores);
            start_futures(&mut case, 100, 20, Waking::Yield, script);
            let outcome = case.run();
            assert_on_time(&outcome.jobs, 2000);
            assert!(outcome.thread_starts() <= 5, "{}", outcome.thread_starts());
            time_taken(&outcome, 0)
        });
        assert!(
            two.scaled(1.8) < one,
            "{policy}: {}, {}",
            long(one),
            long(two)
        );
    }
}

#[test]
fn short_jobs_of_every_form_share_turns() {
    let mut case = machine(Policy::Shared, 1, 2);
    case.hardware.turn = us(10);
    let script = |kind| honest(kind, us(2), ms(100));
    for kind in 0..300 {
        match kind % 3 {
            0 => case.spawn(Span::ZERO, us(1), 1, script(kind)),
            1 => case.every(Span::ZERO, ms(100), 1, script(kind)),
            _ => start_futures(&mut case, 1, 1, Waking::Sleep, script(kind)),
        }
    }
    let outcome = case.run();
    assert_on_time(&outcome.jobs, 300);
    let runs = || outcome.jobs.iter().filter_map(|job| job.run());
    let first = runs().map(|run| run.start).min().unwrap();
    let last = runs().map(|run| run.end).max().unwrap();
    assert!(last - first < us(800), "{}", long(last - first));
}

#[test]
fn futures_that_talk_stay_on_one_core_and_seldom_need_a_turn() {
    for budget in [us(2), ms(1)] {
        let mut case = machine(Policy::Packed, 1, 4);
        case.hardware.turn = us(10);
        let script = honest(0, budget, ms(50)).computing(us(1));
        start_futures(&mut case, 3, 10_000, Waking::Peer, script);
        let outcome = case.run();
        assert_on_time(&outcome.jobs, 30_000);
        let mut runs: Vec<_> = outcome.jobs.iter().filter_map(|job| job.run()).collect();
        runs.sort_by_key(|run| run.start);
        let most_of_them = runs[29_000].end - runs[0].start;
        assert!(most_of_them < ms(40), "{}", long(most_of_them));
        assert!(runs.iter().all(|run| run.core == 0));
    }
}

#[test]
fn an_urgent_job_waits_for_one_job_of_a_batch_and_not_for_all() {
    let mut case = machine(Policy::Shared, 1, 1);
    start_futures(&mut case, 200, 50, Waking::Yield, honest(0, us(5), ms(100)));
    case.spawn(ms(2), us(1013), 40, honest(1, us(100), ms(3)));
    let outcome = case.run();
    assert_on_time(&outcome.jobs, 10_040);
    let longest = outcome.delays(1).max().unwrap();
    assert!(longest < us(10), "{}", long(longest));
}

#[test]
fn a_job_that_blocks_in_a_batch_keeps_neither_wakes_nor_jobs_waiting() {
    let mut case = rough(2);
    let polls = honest(0, us(5), ms(50));
    start_futures(&mut case, 5, 2, Waking::Yield, polls);
    case.spawn(
        us(1),
        us(1),
        1,
        honest(1, us(5), ms(50)).then(Act::Block(ms(500))),
    );
    case.spawn(us(2), us(1), 5, honest(2, us(5), ms(50)));
    case.command(ms(1), Command::Flush);
    let outcome = case.run();
    for (kind, count) in [(0, 10), (2, 5)] {
        assert_on_time(outcome.of_kind(kind), count);
        let mut runs = outcome.of_kind(kind).filter_map(|job| job.run());
        assert!(runs.all(|run| run.end < at(ms(4))));
    }
}

#[test]
fn a_job_or_a_task_that_waits_in_a_batch_can_be_cancelled() {
    let mut case = machine(Policy::Shared, 1, 2);
    case.spawn(Span::ZERO, us(1), 3, honest(0, us(60), ms(50)));
    case.spawn(us(5), us(1), 1, honest(1, us(5), ms(50)));
    case.every(us(6), ms(50), 5, honest(2, us(5), ms(50)));
    case.command(ms(1), Command::Flush);
    for command in [Command::Cancel(0), Command::CancelTask(0)] {
        let mut case = Scenario {
            commands: case.commands.clone(),
            ..machine(Policy::Shared, 1, 2)
        };
        case.command(ms(1) + us(200), command);
        let outcome = case.run();
        let first = outcome.of_kind(0).filter_map(|job| job.run()).next();
        assert!(
            first.unwrap().start < at(ms(1) + us(200)),
            "no batch had begun"
        );
        let cancelled = if matches!(command, Command::Cancel(_)) {
            1
        } else {
            2
        };
        assert_eq!((outcome.ran(0), outcome.ran(cancelled)), (3, 0));
    }
}

#[test]
fn a_poll_may_take_its_whole_budget_after_many_short_ones() {
    let mut case = machine(Policy::Shared, 1, 1);
    let script = honest(0, ms(2), ms(100)).computing(us(2));
    start_futures(&mut case, 10, 2000, Waking::Yield, script);
    case.command(ms(10), Command::SlowDown(3, 5, ms(2)));
    let outcome = case.run();
    assert_on_time(&outcome.jobs, 20_000);
    assert_eq!(outcome.report.jobs.overran, 0);
}

#[test]
fn twelve_thousand_short_tasks_fit_on_two_cores() {
    let declared = honest(0, us(12), ms(100)).computing(us(10));
    for (script, spread) in [
        (declared, Span::ZERO),
        (declared.learned(), Span::ZERO),
        (declared.learned(), ms(100)),
    ] {
        let mut case = machine(Policy::Packed, 1, 2);
        for task in 0..12_000 {
            let runs = Runs::Periodic {
                period: ms(100),
                count: 3,
            };
            let first = at(ms(1) + spread.times(task).divided_by(12_000));
            case.command(Span::ZERO, Command::Task(script, Some(first), runs));
        }
        assert_on_time(&case.run().jobs, 36_000);
    }
}

/// The jobs take 70% of the cores' time, but their reservations add up to more than there is.
#[test]
fn a_crowd_of_releases_that_fits_is_not_refused_for_what_it_reserves() {
    let mut case = machine(Policy::Packed, 1, 2);
    let runs = Runs::Periodic {
        period: ms(100),
        count: 3,
    };
    let step = honest(0, us(20), ms(100)).computing(us(14));
    for _ in 0..10_000 {
        case.command(Span::ZERO, Command::Task(step, Some(at(ms(50))), runs));
    }
    assert_on_time(&case.run().jobs, 30_000);
}
