//! How fast the simulator runs many streams, and how long the optimum takes.
//!
//! `cargo bench --bench simulate -- as-live` runs one workload; the others are `periodic-streams`,
//! `packed` and `optimum`.

use std::time::{Duration, Instant};

use drowse::sim::{Job, Simulation, Task, Workload};
use drowse::{Off, Policy, Standby};

const WORKLOADS: [(&str, fn()); 4] = [
    ("periodic-streams", periodic_streams),
    ("packed", packed),
    ("as-live", as_live),
    ("optimum", optimum),
];

fn main() {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    // `cargo test --all-targets` runs this binary too, without the flag.
    if !arguments.iter().any(|it| it == "--bench") {
        return;
    }
    let names: Vec<_> = arguments.iter().filter(|it| !it.starts_with('-')).collect();
    for (name, run) in WORKLOADS {
        if names.is_empty() || names.iter().any(|it| *it == name) {
            run();
        }
    }
}

const fn us(micros: u64) -> Duration {
    Duration::from_micros(micros)
}

fn periodic_streams() {
    let mut random = fastrand::Rng::with_seed(1);
    let tasks = (0..63 * 4).map(|index| {
        let period = random.u64(1000..20_000);
        let task = Task::new(us(period), us(period / random.u64(10..100)));
        task.offset(us(random.u64(0..period))).stream(index % 63)
    });
    let workload = Workload::tasks(tasks.collect(), Duration::from_secs(60));
    println!(
        "\nperiodic-streams: 252 periodic tasks in 63 streams, for 60 s (target: 2 million jobs a second)"
    );
    for policy in [Policy::Shared, Policy::Paired, Policy::Eager] {
        print_rate(
            policy.name(),
            Simulation::new().policy(policy),
            &workload,
            2e6,
        );
    }
}

fn packed() {
    println!(
        "\npacked: 8 cores of work at random in 64 streams, for 60 s, margin 2 ms \
         (target: 1 million jobs a second)"
    );
    let workload = random_streams(8, Duration::from_secs(60));
    let packed = Simulation::new().policy(Policy::Packed).margin(us(2000));
    print_rate("packed", packed.clone(), &workload, 1e6);
    for count in [65, 256] {
        let machine = packed.clone().processors(count);
        print_rate(&format!("packed on {count}"), machine, &workload, 1e6);
    }

    println!("\npacked: 190 cores of such work, for 2 s");
    let workload = random_streams(190, Duration::from_secs(2));
    let (jobs, time) = timed(packed.processors(256), &workload);
    println!("packed on 256 {:.2?} a job", time / jobs as u32);
}

fn as_live() {
    println!(
        "\nas-live: 8 cores of work at random in 64 streams, for 60 s, margin 2 ms \
         (target: 0.3 million jobs a second)"
    );
    let workload = random_streams(8, Duration::from_secs(60));
    let packed = Simulation::new().policy(Policy::Packed).margin(us(2000));
    print_rate(
        "packed",
        packed.as_live(Standby::Park, Off::Auto),
        &workload,
        0.3e6,
    );
}

fn optimum() {
    println!("\noptimum: jobs with overlapping windows");
    let mut random = fastrand::Rng::with_seed(1);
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
            Simulation::new().policy(Policy::Optimum),
            &Workload::jobs((0..count).map(job).collect()),
        );
        println!("{jobs:>4} jobs in {time:.1?}");
    }
}

/// Poisson arrivals in 64 streams, of jobs of 0.05 to 1 ms that are due in 5 to 100 ms.
fn random_streams(cores_of_work: u32, duration: Duration) -> Workload {
    let mut random = fastrand::Rng::with_seed(1);
    let (mut jobs, mut arrival) = (Vec::new(), Duration::ZERO);
    while arrival < duration {
        let deadline = arrival + us(random.u64(5000..=100_000));
        let job = Job::new(arrival, deadline, us(random.u64(50..=1000)));
        jobs.push(job.stream(random.usize(..64)));
        arrival += (us(525) / cores_of_work).mul_f64(-(1.0 - random.f64()).ln());
    }
    Workload::jobs(jobs)
}

fn print_rate(name: &str, machine: Simulation, workload: &Workload, target: f64) {
    let (jobs, time) = timed(machine, workload);
    let rate = jobs as f64 / time.as_secs_f64();
    let verdict = if rate >= target { "met" } else { "MISSED" };
    println!(
        "{name:<14}{:>6.2} million jobs a second  {verdict}",
        rate / 1e6
    );
}

fn timed(machine: Simulation, workload: &Workload) -> (u64, Duration) {
    let start = Instant::now();
    let report = machine.run(workload).expect("the workload is valid");
    (report.jobs.completed, start.elapsed())
}
