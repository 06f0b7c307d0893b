//! Under overload and wrong estimates, only the culprit waits.

use std::collections::HashMap;

use crate::schedule::{Policy, Span};
use crate::sim::machine::script::{Act, Command, Runs, Waking};
use crate::sim::machine::tests::play::Outcome;
use crate::sim::machine::tests::staging::{assert_on_time, at, honest, machine, rough};
use crate::sim::machine::tests::units::{ms, us};

/// How many polls each future had started by `offset`, in ascending order.
fn polls_by(outcome: &Outcome, offset: Span) -> Vec<usize> {
    let mut polls = HashMap::<_, usize>::new();
    for job in outcome.of_kind(0) {
        let is_started = job.run().is_some_and(|run| run.start < at(offset));
        *polls.entry(job.id).or_default() += usize::from(is_started);
    }
    let mut polls: Vec<_> = polls.into_values().collect();
    polls.sort_unstable();
    polls
}

#[test]
fn equal_futures_get_equal_shares_of_an_overloaded_executor() {
    let declared = honest(0, ms(1), ms(20));
    let runs = Runs::Polls {
        count: 100,
        gap: Span::ZERO,
        by: Waking::Yield,
    };
    for (policy, cores) in [
        (Policy::Shared, 1),
        (Policy::Shared, 2),
        (Policy::Packed, 2),
    ] {
        for poll in [declared, declared.learned()] {
            let mut case = machine(policy, 1, cores);
            for _ in 0..100 {
                case.start(Span::ZERO, runs, poll);
            }
            let polls = polls_by(&case.run(), ms(4000));
            assert!(polls[0] >= 33 * cores, "{case}: {polls:?}");
        }
    }
}

#[test]
fn a_kind_whose_cost_jumps_a_thousandfold_needs_few_threads_and_harms_no_other() {
    for cores in [1, 2] {
        let mut case = rough(cores);
        let job = honest(0, us(2), ms(5000)).learned();
        for burst in 0..10 {
            case.spawn(ms(10 * burst), us(1), 100, job);
            case.command(ms(10 * burst + 1), Command::Flush);
        }
        case.spawn(ms(300), us(1), 600, job.computing(ms(3)));
        case.spawn(Span::ZERO, ms(5), 1400, honest(1, us(200), ms(20)));
        case.spawn(
            Span::ZERO,
            ms(5),
            1400,
            honest(2, us(200), ms(20)).learned(),
        );
        let outcome = case.run();
        assert_on_time(outcome.jobs.iter().filter(|job| job.kind != 0), 2800);
        assert!(outcome.thread_starts() < 16, "{}", outcome.thread_starts());
    }
}

#[test]
fn a_kinds_first_job_does_not_wait_for_the_opening_burst_of_another() {
    for cores in [1, 2] {
        for window in [ms(30), ms(100), ms(10_000)] {
            let mut case = rough(cores);
            case.spawn(Span::ZERO, us(1), 300, honest(0, ms(20), window).learned());
            case.spawn(ms(150), us(1), 1, honest(1, us(100), ms(100)).learned());
            assert_on_time(case.run().of_kind(1), 1);
        }
    }
}

#[test]
fn a_kinds_first_job_does_not_wait_for_late_jobs_that_run_for_seconds() {
    let mut case = rough(1);
    case.spawn(
        Span::ZERO,
        us(1),
        8,
        honest(0, ms(10_000), ms(100)).learned(),
    );
    for kind in 1..=20 {
        let first = honest(kind, us(100), ms(100)).learned();
        case.spawn(ms(700).times(kind as u64), us(1), 1, first);
    }
    assert_on_time(case.run().jobs.iter().filter(|job| job.kind != 0), 20);
}

/// The shared processor alone could be kept full for as long as the load lasts.
#[test]
fn a_first_job_that_has_been_preempted_gets_its_core_back() {
    let mut case = rough(2);
    case.spawn(Span::ZERO, us(1), 1, honest(0, ms(60), ms(500)).learned());
    case.spawn(ms(5), us(400), 2500, honest(1, us(380), ms(20)));
    assert_on_time(&case.run().jobs, 2501);
}

#[test]
fn an_urgent_job_overtakes_the_backlog_of_its_own_kind() {
    let mut case = rough(1);
    let job = honest(0, ms(2), ms(5000)).learned();
    case.spawn(Span::ZERO, us(1), 300, job);
    case.spawn(us(500), us(1), 1, honest(0, ms(2), ms(50)).learned());
    assert_on_time(&case.run().jobs, 301);
}

#[test]
fn a_kind_that_fills_the_processor_leaves_room_for_a_light_one() {
    let mut case = machine(Policy::Shared, 1, 1);
    case.spawn(Span::ZERO, us(20), 20_000, honest(0, us(100), ms(20)));
    case.spawn(ms(30), ms(7), 50, honest(1, us(200), ms(20)));
    // While the processor owes a pause, it refuses every kind.
    let accepted = case.run().ran(1);
    assert!(accepted >= 45, "{accepted}");
}

#[test]
fn learned_jobs_that_each_join_a_child_are_on_time() {
    for cores in [1, 2] {
        let mut case = rough(cores);
        let parent = honest(0, us(10), ms(100)).learned();
        case.spawn(
            Span::ZERO,
            ms(5),
            600,
            parent.then(Act::Spawn { joins: true }),
        );
        let outcome = case.run();
        assert_on_time(&outcome.jobs, 1200);
        let budget = outcome.report.tasks[0].budget_ns;
        assert!(
            budget < 200_000,
            "the wait is part of a budget of {budget} ns"
        );
    }
}

#[test]
fn each_task_learns_alone_however_many_have_come_and_gone() {
    let mut case = rough(2);
    let light = honest(0, us(10), ms(100)).learned();
    for number in 0..3100 {
        case.every(us(100 * number), ms(1), 1, light);
    }
    case.every(ms(600), ms(200), 12, light.computing(ms(40)));
    for _ in 0..100 {
        case.every(ms(600), ms(50), 48, light);
    }
    let outcome = case.run();
    assert_on_time(&outcome.jobs, 3100 + 12 + 4800);
    let last_heavy = outcome
        .jobs
        .iter()
        .rfind(|job| job.script.compute == ms(40));
    let budget = last_heavy
        .and_then(|job| job.run())
        .expect("it ran")
        .told
        .budget;
    assert!(budget >= ms(40), "{budget:?}");
}

/// The load of `drowse stress --pattern overload`: half as much again as the processors can do.
#[test]
fn jobs_beyond_what_fits_are_refused_and_the_rest_are_on_time() {
    let mut case = machine(Policy::Shared, 1, 2);
    let random = &mut fastrand::Rng::with_seed(1);
    for number in 0..30_000 {
        let job = honest(0, us(200), us(random.i64(5_000..50_000)));
        case.spawn(us(66 * number), us(1), 1, job);
    }
    let outcome = case.run();
    let accepted = outcome.jobs.iter().filter(|job| !job.is_turned_away());
    assert_on_time(accepted, outcome.ran(0));
    assert!(outcome.ran(0) > 17_000, "{}", outcome.ran(0));
}

#[test]
fn twenty_thousand_releases_within_a_millisecond_are_all_on_time() {
    for cores in [1, 2] {
        let mut case = machine(Policy::Shared, 1, cores);
        let runs = Runs::Periodic {
            period: ms(200),
            count: 3,
        };
        for number in 0..20_000 {
            let first = at(ms(50) + Span::from_nanos(50 * number));
            let task = Command::Task(honest(0, us(1), ms(200)), Some(first), runs);
            case.command(Span::ZERO, task);
        }
        assert_on_time(&case.run().jobs, 60_000);
    }
}

/// The checker judges each drain. After the overload, the lasting tasks' releases are held back for a
/// while, and a drain finds nothing else to wait for.
#[test]
fn a_drain_waits_for_a_release_that_is_held_back() {
    let mut case = machine(Policy::Shared, 1, 1);
    for _ in 0..3 {
        case.every(Span::ZERO, ms(20), 40, honest(0, us(500), ms(20)));
    }
    case.spawn(ms(200), us(100), 1500, honest(1, us(300), ms(20)));
    for period in 18..30 {
        case.command(ms(20 * period) + us(100), Command::Drain);
    }
    let outcome = case.run();
    assert!(outcome.ran(0) < 120, "no release was refused");
}
