//! Expected values from an independent tick-by-tick model and an integer program.

use drowse::Policy;
use serde::Deserialize;

use crate::support::*;

#[derive(Deserialize)]
struct Schedule {
    policy: String,
    break_even: u64,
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
    let lines = include_str!("../vectors/schedules.jsonl").lines();
    assert_eq!(lines.clone().count(), 180);
    for line in lines {
        let case: Schedule = serde_json::from_str(line).unwrap();
        let policy = Policy::ALL
            .iter()
            .find(|it| it.name() == case.policy)
            .unwrap();
        let report = run(*policy, case.break_even, &case.jobs);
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
