//! How fast the simulator runs 63 streams, and how long the optimum takes.

use std::time::{Duration, Instant};

use drowse::Policy;
use drowse::sim::{Job, Simulation, Task, Workload};

const TARGET_JOBS_A_SECOND: f64 = 2e6;

fn main() {
    // `cargo test --all-targets` runs this binary too, without the flag.
    if !std::env::args().any(|arg| arg == "--bench") {
        return;
    }
    let mut random = fastrand::Rng::with_seed(1);
    let us = Duration::from_micros;
    let tasks = (0..63 * 4).map(|index| {
        let period = random.u64(1000..20_000);
        let task = Task::new(us(period), us(period / random.u64(10..100)));
        task.offset(us(random.u64(0..period))).stream(index % 63)
    });
    let workload = Workload::tasks(tasks.collect(), Duration::from_secs(60));
    println!(
        "\nsimulate: 252 periodic tasks in 63 streams, for 60 s (target: 2 million jobs a second)"
    );
    for policy in [Policy::Shared, Policy::Paired, Policy::Eager] {
        let (jobs, time) = timed(policy, &workload);
        let rate = jobs as f64 / time.as_secs_f64();
        let verdict = if rate >= TARGET_JOBS_A_SECOND {
            "met"
        } else {
            "MISSED"
        };
        println!(
            "{policy:<8}{:>6.2} million jobs a second  {verdict}",
            rate / 1e6
        );
    }

    println!("\noptimum: jobs with overlapping windows");
    for count in [60, 150] {
        let job = |index: u64| {
            let arrival = index * 700 + random.u64(0..700);
            let window = if index.is_multiple_of(4) {
                700 * count
            } else {
                random.u64(700..3000)
            };
            Job::new(us(arrival), us(arrival + window), us(random.u64(1..200)))
        };
        let (jobs, time) = timed(
            Policy::Optimum,
            &Workload::jobs((0..count).map(job).collect()),
        );
        println!("{jobs:>4} jobs in {time:.1?}");
    }
}

fn timed(policy: Policy, workload: &Workload) -> (u64, Duration) {
    let start = Instant::now();
    let report = Simulation::new()
        .policy(policy)
        .run(workload)
        .expect("the workload is valid");
    (report.jobs.completed, start.elapsed())
}
