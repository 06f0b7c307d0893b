//! Slack is spent only where that buys sleep, and enough is kept for a machine that stalls.

use fastrand::Rng;

use crate::schedule::{Policy, ProcessorId, Span};
use crate::sim::machine::script::{Command, Runs, Stall, Waking};
use crate::sim::machine::tests::play::Outcome;
use crate::sim::machine::tests::scenario::Scenario;
use crate::sim::machine::tests::staging::{assert_on_time, at, honest, machine, rough};
use crate::sim::machine::tests::units::{long, ms, us};

/// Starting a thread, and a turn or two.
const AT_ONCE: Span = us(300);

/// Both cores are taken for 3 to 7 ms, five times a second.
fn stalling_host(seconds: i64) -> Scenario {
    let (mut case, mut random) = (rough(2), Rng::with_seed(1));
    for fifth in 0..5 * seconds {
        let offset = ms(200 * fifth) + us(random.i64(0..150_000));
        let length = us(random.i64(3000..7000));
        for core in [0, 1].map(ProcessorId) {
            case.command(offset, Command::Stall(core, length, Stall::Uncharged));
        }
    }
    case
}

#[track_caller]
fn assert_starts_within(outcome: &Outcome, kind: usize, most: Span) {
    let longest = outcome.delays(kind).max().expect("some have run");
    assert!(longest <= most, "a job waited for {}", long(longest));
}

/// What is left of the window of a job that has the executor to itself.
fn margin_of_a_lone_job(margin: Option<Span>, window: Span) -> Span {
    let mut case = machine(Policy::Shared, 1, 2);
    case.config.margin = margin;
    case.config.settings.break_even = Span::ZERO;
    case.spawn(Span::ZERO, us(1), 1, honest(0, us(100), window));
    let job = case.run().jobs[0];
    job.deadline - job.run().expect("it has room").end
}

#[test]
fn the_default_margin_is_a_fifth_of_the_slack_or_two_milliseconds() {
    for (window, margin) in [(ms(200), ms(40)), (ms(50), ms(10)), (ms(6), ms(2))] {
        let found = margin_of_a_lone_job(None, window);
        let is_close = margin - AT_ONCE < found && found < margin + ms(1) + AT_ONCE;
        assert!(is_close, "{} of {}", long(found), long(window));
    }
}

#[test]
fn an_explicit_margin_does_not_grow_with_the_slack() {
    for window in [ms(20), ms(2000)] {
        let found = margin_of_a_lone_job(Some(ms(3)), window);
        let is_close = ms(3) <= found && found < ms(4) + AT_ONCE;
        assert!(is_close, "{} of {}", long(found), long(window));
    }
}

#[test]
fn a_lone_loop_starts_at_its_releases() {
    let mut case = machine(Policy::Shared, 1, 2);
    case.every(Span::ZERO, ms(10), 300, honest(0, us(200), ms(10)));
    let outcome = case.run();
    // Its own spawn may be taken for a sign that more will come.
    let longest = outcome.delays(0).skip(10).max().expect("it has run");
    assert!(longest <= AT_ONCE, "a release waited for {}", long(longest));
}

#[test]
fn a_loop_loses_no_step_on_a_host_that_stalls() {
    let mut case = stalling_host(12);
    case.every(Span::ZERO, ms(10), 1200, honest(0, us(200), ms(10)));
    assert_on_time(&case.run().jobs, 1200);
}

#[test]
fn requests_are_on_time_and_bundled_on_a_host_that_stalls() {
    let mut case = stalling_host(15);
    case.spawn(Span::ZERO, ms(1), 15_000, honest(0, us(20), ms(50)));
    let outcome = case.run();
    assert_on_time(&outcome.jobs, 15_000);
    assert!(outcome.wakeups() < 700, "{}", outcome.wakeups());
}

#[test]
fn start_within_steadies_a_loop_beside_other_jobs() {
    let mut case = machine(Policy::Shared, 1, 2);
    let step = honest(0, us(200), ms(10)).starting_within(Span::ZERO);
    case.every(Span::ZERO, ms(10), 300, step);
    case.spawn(us(300), us(3700), 800, honest(1, us(500), ms(100)));
    let outcome = case.run();
    assert_on_time(&outcome.jobs, 1100);
    assert_starts_within(&outcome, 0, AT_ONCE);
}

#[test]
fn start_within_leaves_a_loop_its_deadline_on_a_host_that_stalls() {
    let mut case = stalling_host(6);
    let step = honest(0, us(200), ms(10)).starting_within(Span::ZERO);
    case.every(Span::ZERO, ms(10), 600, step);
    case.spawn(us(300), us(3700), 1600, honest(1, us(100), ms(100)));
    assert_on_time(case.run().of_kind(0), 600);
}

#[test]
fn a_sleep_is_drawn_out_by_no_more_than_its_length() {
    let mut case = machine(Policy::Shared, 1, 2);
    let runs = Runs::Polls {
        count: 40,
        gap: ms(2),
        by: Waking::Sleep,
    };
    case.start(Span::ZERO, runs, honest(0, us(20), ms(50)));
    case.spawn(Span::ZERO, ms(1), 300, honest(1, us(5), ms(50)));
    let outcome = case.run();
    let longest = outcome.delays(0).skip(1).max().expect("it has slept");
    assert!(longest <= ms(2) + AT_ONCE, "{}", long(longest));
}

#[test]
fn a_job_that_overruns_by_far_is_demoted_in_time_for_the_next() {
    let mut case = rough(1);
    case.spawn(
        Span::ZERO,
        us(1),
        1,
        honest(0, ms(20), ms(100)).computing(ms(700)),
    );
    case.spawn(ms(1), us(1), 1, honest(1, ms(1), ms(400)));
    assert_on_time(case.run().of_kind(1), 1);
}

#[test]
fn releases_preempt_a_long_job_that_keeps_its_budget() {
    let mut case = machine(Policy::Shared, 1, 1);
    case.every(Span::ZERO, ms(100), 12, honest(0, ms(1), ms(100)));
    case.spawn(ms(150), us(1), 1, honest(1, ms(400), ms(1000)));
    assert_on_time(&case.run().jobs, 13);
}

#[test]
fn learned_sensors_are_bundled_as_well_without_privilege() {
    let [privileged, unprivileged] = [rough(2), rough(2).unprivileged()].map(|mut case| {
        for (kind, period) in [10, 20, 50, 100, 1000].repeat(4).into_iter().enumerate() {
            let sensor = honest(kind, us(20 + 30 * kind as i64), ms(period)).learned();
            case.every(
                us(370).times(kind as u64),
                ms(period),
                5000 / period as u64,
                sensor,
            );
        }
        for (kind, gap) in [(20, 3), (21, 17), (22, 90)] {
            let runs = Runs::Polls {
                count: 4000 / (gap + 10),
                gap: ms(1).times(gap),
                by: Waking::AfterPoll,
            };
            case.start(Span::ZERO, runs, honest(kind, us(40), ms(50)).learned());
        }
        case.run()
    });
    assert_on_time(&unprivileged.jobs, privileged.jobs.len());
    let (with, without) = (privileged.wakeups(), unprivileged.wakeups());
    assert!(without <= with + with / 5, "{without} against {with}");
    let starts = unprivileged.thread_starts();
    assert!(starts <= 10, "{starts} threads were started");
}

#[test]
fn few_jobs_are_late_without_privilege_on_busy_cores() {
    let mut case = rough(2).unprivileged();
    case.crowd(ms(3100));
    case.spawn(Span::ZERO, ms(1), 3000, honest(0, us(50), ms(50)));
    let outcome = case.run();
    let failed = outcome.jobs.iter().filter(|job| job.has_failed()).count();
    assert!(failed < 30, "{failed} of 3000");
}

#[test]
fn a_bundle_waits_for_a_release_that_is_planned_after_its_first() {
    let mut case = machine(Policy::Shared, 1, 2);
    for (kind, start, window) in [(0, 10, 100), (1, 30, 200)] {
        let job = honest(kind, us(100), ms(window));
        case.command(ms(kind as i64), Command::Spawn(job, Some(at(ms(start)))));
    }
    let outcome = case.run();
    assert_on_time(&outcome.jobs, 2);
    assert!(outcome.delays(0).all(|delay| delay >= ms(20)));
    assert_starts_within(&outcome, 1, ms(1));
}

#[test]
fn a_lane_that_runs_a_batch_takes_a_turn_every_quarter_of_a_millisecond() {
    let mut case = machine(Policy::Shared, 1, 2);
    case.spawn(Span::ZERO, us(1), 200, honest(0, us(50), ms(100)));
    let (turn, outcome) = (case.hardware.turn, case.run());
    let mut runs: Vec<_> = outcome.jobs.iter().filter_map(|job| job.run()).collect();
    runs.sort_by_key(|run| run.start);
    // The machine counts a turn towards the job that follows it.
    let stretches = runs.chunk_by(|_, next| next.end - next.start < us(50) + turn);
    assert_eq!(stretches.map(<[_]>::len).max(), Some(4));
}
