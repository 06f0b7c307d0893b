//! What admission refuses, and whom the report blames.

use std::iter;
use std::thread;
use std::time::{Duration, Instant};

use drowse::report::JobOutcome;
use drowse::{Deadline, Period, Refusal, Stream};

use crate::support::*;

#[test]
fn a_stream_that_fills_its_room_leaves_another_able_to_spawn() {
    const LIMIT: usize = 100;
    in_both_modes(|builder| {
        let builder = builder.stream("greedy").stream("modest").max_queued(LIMIT);
        let executor = builder.build().unwrap();
        let [greedy, modest] = ["greedy", "modest"].map(|name| executor.stream(name).unwrap());
        let later = Instant::now() + ms(3_600_000);
        let spawn = |stream: &Stream| stream.spawn_at(later, IN_AN_HOUR, || {});

        let waiting: Vec<_> = iter::from_fn(|| spawn(&greedy).ok())
            .take(2 * LIMIT)
            .collect();
        assert!((1..=LIMIT).contains(&waiting.len()), "{}", waiting.len());
        let refusal = spawn(&greedy).unwrap_err().reason();
        assert!(matches!(refusal, Refusal::QueueFull { .. }), "{refusal}");

        assert_eq!(
            modest
                .spawn(timing(10_000, 100), || 7)
                .unwrap()
                .join()
                .unwrap(),
            7
        );
        let _held = [(); 5].map(|()| spawn(&modest).unwrap());

        assert!(waiting.iter().all(|job| job.cancel()));
        spawn(&greedy).expect("cancelling gives the room back");
        assert_balanced(&executor.shutdown());
    });
}

/// Its runs cannot overlap, so a second processor is of no use to it.
#[test]
fn a_task_whose_runs_outlast_its_period_has_releases_refused_and_none_late() {
    in_both_modes(|builder| {
        let executor = builder.margin(ms(100)).trace(100).build().unwrap();
        let period = Period::every(ms(30)).times(50);
        let step = || thread::sleep(ms(100));
        let task = executor
            .spawn_periodic(period, timing(1500, 130), step)
            .unwrap();
        assert!(task.wait_timeout(PATIENCE));
        let report = executor.shutdown();
        assert_balanced(&report);
        assert_eq!(report.jobs.missed, 0);
        assert!(
            report.jobs.completed >= 10 && report.jobs.rejected > 0,
            "{:?}",
            report.jobs
        );

        let jobs = report.trace.unwrap().jobs.into_iter();
        let runs = jobs.filter_map(|job| match job.outcome {
            JobOutcome::Ran { start, finish, .. } => Some([start, finish]),
            _ => None,
        });
        let mut runs: Vec<_> = runs.collect();
        runs.sort();
        let in_turn = runs.as_flattened().is_sorted();
        assert!(
            in_turn,
            "a processor was taken up by a run that had to wait for another"
        );
    });
}

/// No one of them is far past its budget, but together they take 10 ms that nobody reserved.
#[test]
fn many_small_overruns_are_counted_as_overruns() {
    in_both_modes(|builder| {
        let executor = builder
            .processors(1)
            .stream("honest")
            .stream("sloppy")
            .build()
            .unwrap();
        let (gate, sloppy) = (occupy(&executor), executor.stream("sloppy").unwrap());
        let too_little = Deadline::within(ms(100_000)).budget(Duration::from_micros(10));
        for _ in 0..50 {
            sloppy
                .spawn(too_little, || spin_for(Duration::from_micros(200)))
                .unwrap();
        }
        executor.spawn(timing(110_000, 100), || {}).unwrap();
        gate.raise();
        let report = executor.shutdown();
        assert_eq!(report.jobs.completed, 52);
        assert_eq!(report.streams[0].jobs.overran, 0);
        assert!(report.streams[1].jobs.overran > 0);
    });
}
