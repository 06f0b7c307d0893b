//! The paper's instances, each policy's modelled energy on them, and its ratio to the optimum.
//!
//! A tick is a microsecond and both powers are 1, so energy is in ticks.

use std::time::Duration;

use drowse::Policy::{self, Eager, Lazy, Optimum, Paired, Shared, Unit};
use drowse::sim::{Error, Job, Simulation, Workload};

const POLICIES: [Policy; 5] = [Shared, Paired, Unit, Eager, Lazy];

fn main() -> Result<(), Error> {
    let (b, n) = (1000, 40);
    let loose = (1..=n).map(|i| job((i - 1) * b + 2 * i, i * b + 2 * i + 1));
    let urgent = (1..=n / 2).map(|k| job(2 * k * b + 4 * k, 2 * k * b + 4 * k + 1));
    let instances: [(_, _, Vec<_>); 4] = [
        (
            "the bound of 4 is tight",
            b,
            vec![job(0, 1000), job(1001, 1002)],
        ),
        (
            "the bad instance for lazy",
            b,
            loose.chain(urgent).collect(),
        ),
        (
            "40 urgent jobs, 2 apart",
            100,
            (0..40).map(|i| job(2 * i, 2 * i + 1)).collect(),
        ),
        (
            "8 streams, a job each",
            b,
            (0..8).map(|i| job(0, 2000).stream(i)).collect(),
        ),
    ];

    println!("modelled energy, and its ratio to the optimum\n");
    println!(
        "{:<26}{:>8}{}",
        "",
        "optimum",
        POLICIES.map(|policy| format!("{policy:>15}")).concat()
    );
    for (name, break_even, jobs) in instances {
        let workload = Workload::jobs(jobs);
        let machine = Simulation::new()
            .power(1.0, 1.0)
            .break_even(Duration::from_micros(break_even));
        let energy = |policy| {
            Ok::<_, Error>(
                machine
                    .clone()
                    .policy(policy)
                    .run(&workload)?
                    .energy
                    .modelled_joules
                    * 1e6,
            )
        };
        let optimum = energy(Optimum)?;
        print!("{name:<26}{optimum:>8.0}");
        for policy in POLICIES {
            let energy = energy(policy)?;
            print!("{energy:>8.0}{:>6.2}x", energy / optimum);
        }
        println!();
    }
    Ok(())
}

fn job(arrival: u64, deadline: u64) -> Job {
    let ticks = Duration::from_micros;
    Job::new(ticks(arrival), ticks(deadline), ticks(1))
}
