//! What every executor does, and what the default one does.

use std::cell::Cell;
use std::error::Error;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use drowse::report::{JobOutcome, ProcessorState};
use drowse::{Deadline, EventKind, Executor, JoinError, Off, Period, Policy, Refusal, Standby};

use crate::support::*;

#[test]
fn every_configuration_runs_cancels_and_counts_its_jobs() {
    use Policy::{AlwaysOn, Eager, Grouped, Paired, Shared, Unit};
    in_both_modes(|builder| {
        for policy in [Shared, Paired, Unit, Grouped, Eager, AlwaysOn] {
            for standby in [Standby::Park, Standby::Spin] {
                for off in [Off::TearDown, Off::Park] {
                    let builder = builder.clone().policy(policy).standby(standby).off(off);
                    mixed_use(builder.stream("a").stream("b").build().unwrap());
                }
            }
        }
    });
}

fn mixed_use(executor: Executor) {
    let second = executor.stream("b").unwrap();
    let usual = timing(10_000, 100);
    for round in 0..3 {
        let jobs: Vec<_> = (0..5)
            .map(|n| second.spawn(usual, move || n * round).unwrap())
            .collect();
        assert_eq!(
            jobs.into_iter().map(|job| job.join().unwrap()).sum::<i32>(),
            10 * round
        );
        thread::sleep(ms(round as u64));
    }
    let soon = Instant::now() + ms(2);
    assert!(
        executor
            .spawn_at(soon, usual, Instant::now)
            .unwrap()
            .join()
            .unwrap()
            >= soon
    );
    let task = executor
        .spawn_periodic(Period::every(ms(1)).times(3), usual, || {})
        .unwrap();
    assert!(task.wait_timeout(PATIENCE));
    assert!(
        executor
            .spawn_at(soon + PATIENCE, usual, || {})
            .unwrap()
            .cancel()
    );
    assert!(executor.spawn(timing(1, 100), || {}).is_err());

    let report = executor.shutdown();
    assert_balanced(&report);
    let [first, second] = [0, 1].map(|stream| report.streams[stream].jobs);
    assert_eq!(
        (first.completed, first.cancelled, first.rejected),
        (4, 1, 1)
    );
    assert_eq!((second.completed, report.jobs.missed), (15, 0));
}

#[test]
fn jobs_start_in_deadline_order_with_ties_in_spawn_order() {
    in_both_modes(|builder| {
        let executor = builder.processors(1).build().unwrap();
        let (gate, order) = (occupy(&executor), Arc::new(Mutex::new(Vec::new())));
        let base = Instant::now() + Duration::from_secs(100);
        for (name, offset) in [("e", 30), ("b", 20), ("a", 10), ("c", 20), ("d", 20)] {
            let order = Arc::clone(&order);
            let timing = Deadline::at(base + ms(offset)).budget(ms(1000));
            executor
                .spawn(timing, move || order.lock().unwrap().push(name))
                .unwrap();
        }
        gate.raise();
        executor.shutdown();
        assert_eq!(order.lock().unwrap().concat(), "abcde");
    });
}

#[test]
fn jobs_that_can_wait_are_delayed_and_share_one_wakeup() {
    let _turn = take_turn();
    let executor = Executor::builder().margin(ms(5000)).build().unwrap();
    if can_delay(&executor) {
        let anchor = Instant::now() + ms(400);
        let timing = Deadline::at(anchor + ms(5001)).budget(Duration::from_micros(10));
        let jobs: Vec<_> = (0..20)
            .map(|_| executor.spawn(timing, Instant::now).unwrap())
            .collect();
        assert!(jobs.into_iter().all(|job| job.join().unwrap() >= anchor));
        let report = executor.shutdown();
        let wakeups: Vec<_> = report.processors.iter().map(|it| it.wakeups).collect();
        assert_eq!((wakeups, report.jobs.missed), (vec![1, 0], 0));
    }
}

#[test]
fn a_job_that_does_not_fit_the_shared_processor_runs_on_its_own() {
    in_both_modes(|builder| {
        let executor = builder.margin(ms(2)).trace(10).build().unwrap();
        if can_delay(&executor) {
            let jobs = [(); 2].map(|()| executor.spawn(timing(10_000, 6000), || {}).unwrap());
            executor.flush();
            jobs.into_iter().for_each(|job| job.join().unwrap());
            let trace = executor.shutdown().trace.unwrap();
            let processor_of = |id| match trace.jobs.iter().find(|job| job.id.get() == id) {
                Some(job) if let JobOutcome::Ran { processor, .. } = job.outcome => processor,
                other => panic!("{other:?}"),
            };
            assert_eq!([0, 1].map(processor_of), [0, 1]);
            assert!(
                trace
                    .states
                    .iter()
                    .any(|it| (it.processor, it.state) == (1, ProcessorState::Busy))
            );
        }
    });
}

#[test]
fn flush_starts_waiting_work() {
    let _turn = take_turn();
    let executor = Executor::new().unwrap();
    let mut job = executor.spawn(IN_AN_HOUR, || 7).unwrap();
    if can_delay(&executor) {
        assert!(!job.wait_timeout(ms(50)));
        assert_eq!(job.on_time(), None);
    }
    executor.flush();
    assert!(job.wait_timeout(PATIENCE));
    assert_eq!((job.on_time(), job.miss_cause()), (Some(true), None));
    assert_eq!(executor.report().jobs.completed, 1);
    assert_eq!(job.join().unwrap(), 7);
}

#[test]
fn cancelling_drops_the_closure_and_frees_its_room() {
    let _turn = take_turn();
    let executor = prompt().processors(1).build().unwrap();
    let (gate, capture) = (occupy(&executor), Arc::new(()));
    let (large, held) = (timing(100_000, 60_000), Arc::clone(&capture));
    let job = executor.spawn(large, move || drop(held)).unwrap();
    let refused = executor.spawn(large, || 5).unwrap_err();
    assert!(
        matches!(refused.reason(), Refusal::Overloaded { .. }),
        "{refused}"
    );

    assert!(job.cancel() && !job.cancel());
    assert_eq!(Arc::strong_count(&capture), 1);
    assert!(matches!(job.join(), Err(JoinError::Cancelled)));
    let mut again = executor.spawn(large, refused.into_inner()).unwrap();
    gate.raise();
    again.wait();
    assert!(!again.cancel());
    assert_eq!(again.join().unwrap(), 5);
}

#[test]
fn a_later_job_that_turns_out_not_to_fit_says_so_on_its_handle() {
    let _turn = take_turn();
    let executor = prompt().processors(1).build().unwrap();
    let (gate, mut events) = (occupy(&executor), executor.events());
    let job = executor
        .spawn_at(Instant::now() + ms(500), timing(70_000, 69_000), || {})
        .unwrap();
    let id = job.id();
    assert!(matches!(
        job.join(),
        Err(JoinError::Refused(Refusal::Overloaded { .. }))
    ));
    let event = events.next_timeout(PATIENCE).unwrap();
    assert!(event.job == id && matches!(event.kind, EventKind::Refused(_)));
    gate.raise();
    assert_balanced(&executor.shutdown());
    assert_eq!(events.next(), None);
}

#[test]
fn errors_work_with_the_question_mark_even_for_a_closure_that_is_not_sync() {
    let _turn = take_turn();
    let executor = Executor::new().unwrap();
    let not_sync = || {
        let cell = Cell::new(1);
        move || cell.get()
    };
    let boxed =
        || -> Result<i32, Box<dyn Error>> { Ok(executor.spawn(timing(1, 5), not_sync())?.join()?) };
    let any = || -> anyhow::Result<i32> { Ok(executor.spawn(timing(1, 5), not_sync())?.join()?) };
    assert!(boxed().unwrap_err().to_string().contains("too close"));
    assert!(any().unwrap_err().to_string().contains("too close"));
}

/// Field case: limits of `Duration`, a zero budget and a past deadline.
#[test]
fn extreme_times_run_or_are_refused() {
    let _turn = take_turn();
    let far = Duration::from_secs(1 << 40);
    let extreme = prompt().break_even(Duration::MAX).margin(Duration::MAX);
    for builder in [Executor::builder(), extreme] {
        let executor = builder.build().unwrap();
        let accepts =
            |deadline: Deadline, budget| executor.spawn(deadline.budget(budget), || {}).is_ok();
        assert!(accepts(Deadline::within(Duration::MAX), ms(1)));
        assert!(accepts(Deadline::at(Instant::now() + far), Duration::ZERO));
        assert!(!accepts(Deadline::within(Duration::MAX), Duration::MAX));
        assert!(!accepts(Deadline::within(ms(50)), Duration::MAX));
        assert!(!accepts(Deadline::within(Duration::ZERO), Duration::ZERO));
        assert!(!accepts(Deadline::at(Instant::now() - ms(500)), ms(1)));
        let for_ever = Deadline::within(Duration::MAX).budget(ms(1));
        executor
            .spawn_periodic(Duration::MAX, for_ever, || {})
            .unwrap();
        executor
            .spawn_at(Instant::now() + far, timing(50, 1), || {})
            .unwrap();
        executor
            .spawn_at(Instant::now() + far, for_ever, || {})
            .unwrap();
        let report = executor.shutdown();
        assert_balanced(&report);
        assert_eq!((report.jobs.completed, report.jobs.cancelled), (3, 2));
    }
}

/// Field case: latencies of zero and of an hour. `report::latency` tests the exact extremes.
#[test]
fn an_hour_of_slack_is_recorded() {
    let _turn = take_turn();
    let executor = Executor::new().unwrap();
    executor.spawn(IN_AN_HOUR, || {}).unwrap();
    let latency = executor.shutdown().latency;
    assert_eq!(
        latency.slack.max() + latency.response.max(),
        Duration::from_secs(3600)
    );
}

#[test]
fn past_the_queue_limit_jobs_are_refused_and_a_slow_subscriber_loses_events_not_time() {
    let _turn = take_turn();
    let executor = prompt().processors(1).max_queued(3).build().unwrap();
    let (gate, mut events) = (occupy(&executor), executor.events());
    let refusals: Vec<_> = (0..5003)
        .filter_map(|_| executor.spawn(IN_AN_HOUR, || {}).err())
        .collect();
    assert_eq!(refusals.len(), 5000);
    assert!(matches!(
        refusals[0].reason(),
        Refusal::QueueFull { limit: 3, .. }
    ));
    assert_eq!(std::iter::from_fn(|| events.try_next()).count(), 4096);
    assert_eq!(events.lost(), 5000 - 4096);
    gate.raise();
    assert_eq!(executor.shutdown().jobs.completed, 4);
}

#[test]
fn two_million_jobs_can_wait_by_default() {
    let _turn = take_turn();
    let executor = prompt().processors(1).build().unwrap();
    let gate = occupy(&executor);
    let timing = Deadline::within(Duration::from_secs(3600)).budget(Duration::from_micros(100));
    assert!((0..2_000_000).all(|_| executor.spawn(timing, || {}).is_ok()));
    gate.raise();
    let report = executor.shutdown_now();
    assert_eq!(report.jobs.completed + report.jobs.cancelled, 2_000_001);
}

#[test]
fn the_unit_policy_refuses_a_second_budget() {
    let _turn = take_turn();
    let executor = prompt().policy(Policy::Unit).build().unwrap();
    if can_delay(&executor) {
        executor.spawn(timing(5000, 2), || {}).unwrap();
        let refusal = executor.spawn(timing(5000, 3), || {}).unwrap_err().reason();
        assert!(matches!(refusal, Refusal::NotUnit { unit, .. } if unit == ms(2)));
    }
}

#[test]
fn a_handle_can_be_awaited() {
    let _turn = take_turn();
    let executor = prompt().build().unwrap();
    let runtime = tokio::runtime::Builder::new_current_thread()
        .build()
        .unwrap();
    let job = executor
        .spawn_at(Instant::now() + ms(20), timing(5000, 100), || "done")
        .unwrap();
    assert_eq!(
        runtime.block_on(runtime.spawn(job)).unwrap().unwrap(),
        "done"
    );
}

#[cfg(feature = "serde")]
#[test]
fn a_live_report_reads_back_from_json() {
    let _turn = take_turn();
    let executor = Executor::new().unwrap();
    executor.spawn(IN_AN_HOUR, || {}).unwrap();
    let report = executor.shutdown();
    let json = serde_json::to_string(&report).unwrap();
    assert_eq!(
        serde_json::from_str::<drowse::Report>(&json).unwrap(),
        report
    );
}

#[cfg(feature = "tracing")]
#[test]
fn events_reach_a_tracing_subscriber() {
    let _turn = take_turn();
    let log = tempfile::NamedTempFile::new().unwrap();
    let subscriber = tracing_subscriber::fmt()
        .with_writer(log.reopen().unwrap())
        .finish();
    let build = || Executor::builder().stream("\x1b[2J").build().unwrap();
    let executor = tracing::subscriber::with_default(subscriber, build);
    executor.spawn(timing(1, 5), || {}).unwrap_err();
    executor.shutdown();
    let text = std::fs::read_to_string(log.path()).unwrap();
    assert!(
        text.contains("job refused") && !text.contains('\x1b'),
        "{text}"
    );
}
