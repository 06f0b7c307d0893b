//! Expected values from an independent tick-by-tick model and an integer program.

use drowse::Policy;
use serde::Deserialize;

use crate::support::*;

#[derive(Deserialize)]
struct Schedule {
    policy: String,
    break_even: u64,
    processors: Option<usize>,
    jobs: Vec<Ticks>,
    wakeups: u64,
    busy: u64,
    standby: u64,
    finish: Vec<u64>,
}

#[derive(Deserialize)]
struct Optimum {
    break_even: u64,
    jobs: Vec<Ticks>,
    energy: u64,
}

#[test]
fn every_schedule_is_reproduced() {
    reproduce(include_str!("../vectors/schedules.jsonl"), 180);
}

#[test]
fn every_packed_schedule_is_reproduced() {
    reproduce(include_str!("../vectors/packed.jsonl"), 90);
}

fn reproduce(vectors: &str, count: usize) {
    let lines = vectors.lines();
    assert_eq!(lines.clone().count(), count);
    for line in lines {
        let mut case: Schedule = serde_json::from_str(line).unwrap();
        let policy = Policy::ALL
            .iter()
            .find(|it| it.name() == case.policy)
            .unwrap();
        let mut machine = machine(*policy, case.break_even);
        if let Some(processors) = case.processors {
            // A reserve for each stream that occurs, whatever its number.
            let mut streams: Vec<_> = case.jobs.iter().map(|job| job[3]).collect();
            streams.sort_unstable();
            streams.dedup();
            for job in &mut case.jobs {
                job[3] = streams.binary_search(&job[3]).unwrap() as u64;
            }
            machine = machine.processors(processors);
        }
        let report = machine.run(&workload(&case.jobs)).unwrap();
        let totals = report.processors.iter().fold((0, 0, 0), |sum, it| {
            (
                sum.0 + it.wakeups,
                sum.1 + it.busy_ns,
                sum.2 + it.standby_ns,
            )
        });
        assert_eq!(
            totals,
            (case.wakeups, case.busy * 1000, case.standby * 1000),
            "{line}"
        );
        let finish: Vec<_> = schedule(&report).iter().map(|job| job.2).collect();
        assert_eq!(finish, case.finish, "{line}");
    }
}

#[test]
fn every_optimum_is_reproduced() {
    let lines = include_str!("../vectors/optima.jsonl").lines();
    assert_eq!(lines.clone().count(), 60);
    for line in lines {
        let case: Optimum = serde_json::from_str(line).unwrap();
        let report = run(Policy::Optimum, case.break_even, &case.jobs);
        assert_eq!(
            (energy(&report), report.jobs.missed),
            (case.energy, 0),
            "{line}"
        );
    }
}
