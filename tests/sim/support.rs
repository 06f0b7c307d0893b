//! Jobs in ticks, as the paper writes them.

use std::time::Duration;

use drowse::report::JobOutcome;
use drowse::sim::{Job, Simulation, Workload};
use drowse::{Policy, Report};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// Arrival, deadline, work and stream.
pub type Ticks = [u64; 4];

pub fn ticks(count: u64) -> Duration {
    Duration::from_micros(count)
}

pub fn workload(jobs: &[Ticks]) -> Workload {
    let job = |&[arrival, deadline, work, stream]: &Ticks| {
        Job::new(ticks(arrival), ticks(deadline), ticks(work)).stream(stream as usize)
    };
    Workload::jobs(jobs.iter().map(job).collect())
}

/// With both powers 1, energy is the ticks spent on plus B for each wake-up.
pub fn machine(policy: Policy, break_even: u64) -> Simulation {
    let simulation = Simulation::new()
        .policy(policy)
        .break_even(ticks(break_even));
    simulation.power(1.0, 1.0).trace(1 << 20)
}

pub fn run(policy: Policy, break_even: u64, jobs: &[Ticks]) -> Report {
    machine(policy, break_even).run(&workload(jobs)).unwrap()
}

pub fn energy(report: &Report) -> u64 {
    (report.energy.modelled_joules * 1e6).round() as u64
}

pub fn cost(policy: Policy, break_even: u64, jobs: &[Ticks]) -> u64 {
    energy(&run(policy, break_even, jobs))
}

pub fn wakeups(report: &Report) -> Vec<u64> {
    report.processors.iter().map(|it| it.wakeups).collect()
}

/// Each job's processor, start and finish, in input order. All must have run.
pub fn schedule(report: &Report) -> Vec<(usize, u64, u64)> {
    let mut jobs = report.trace.clone().unwrap().jobs;
    jobs.sort_by_key(|job| job.id);
    let ran = |outcome| match outcome {
        JobOutcome::Ran {
            processor,
            start,
            finish,
            ..
        } => (
            processor,
            start.as_micros() as u64,
            finish.as_micros() as u64,
        ),
        other => panic!("a job was {other:?}"),
    };
    jobs.iter().map(|job| ran(job.outcome)).collect()
}

/// Straight from the definition: no window holds more work than its length.
pub fn is_packable(jobs: &[Ticks]) -> bool {
    let fits = |from: u64, to: u64| {
        let inside = jobs.iter().filter(|job| from <= job[0] && job[1] <= to);
        inside.map(|job| job[2]).sum::<u64>() <= to.saturating_sub(from)
    };
    jobs.iter().all(|a| jobs.iter().all(|b| fits(a[0], b[1])))
}

/// Keeps each job with which those of its `group` stay packable.
pub fn thinned(jobs: Vec<Ticks>, group: impl Fn(&Ticks) -> u64) -> Vec<Ticks> {
    let mut kept = Vec::new();
    for job in jobs {
        kept.push(job);
        let mates: Vec<_> = kept
            .iter()
            .copied()
            .filter(|it| group(it) == group(&job))
            .collect();
        kept.pop_if(|_| !is_packable(&mates));
    }
    kept
}

/// Up to `count` jobs in `streams` streams that arrive within `span`, many of them tight.
pub fn any_jobs(
    count: usize,
    span: u64,
    most_work: u64,
    streams: u64,
) -> impl Strategy<Value = Vec<Ticks>> {
    let laxity = prop_oneof![Just(0), 0..4u64, 0..span / 2];
    let job = (0..span, 1..=most_work, laxity, 0..streams);
    let job = job.prop_map(|(arrival, work, laxity, stream)| {
        [arrival, arrival + work + laxity, work, stream]
    });
    prop::collection::vec(job, 1..=count)
}

/// `PROPTEST_CASES` asks for more.
pub fn seeded(cases: u32) -> ProptestConfig {
    let default = ProptestConfig::default();
    ProptestConfig {
        cases: if std::env::var_os("PROPTEST_CASES").is_some() {
            default.cases
        } else {
            cases
        },
        rng_seed: RngSeed::Fixed(3),
        failure_persistence: None,
        ..default
    }
}
