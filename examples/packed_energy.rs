//! Loads beyond one core: each policy's modelled energy, over that of the work alone.

use std::time::Duration;

use drowse::Policy::{Eager, Packed, Shared};
use drowse::sim::{Error, Job, Simulation, Task, Workload};

const RUN: Duration = Duration::from_secs(20);

fn main() -> Result<(), Error> {
    let ms = Duration::from_millis;
    let inputs = [
        ("8 periodic streams of 20%", 8, periodic(8), ms(0)),
        ("16 random streams, 4 cores", 16, random(16, 4.0), ms(2)),
        ("64 random streams, 2 cores", 64, random(64, 2.0), ms(2)),
    ];
    println!("modelled energy over that of the work alone, {RUN:?} simulated\n");
    println!(
        "{:<28}{:>8}{:>8}{:>8}{:>18}{:>20}",
        "", "margin", "shared", "eager", "packed on k + 1", "packed, any number"
    );
    for (name, streams, workload, margin) in inputs {
        let machine = |policy| Simulation::new().policy(policy).margin(margin);
        let columns = [
            (8, machine(Shared)),
            (8, machine(Eager)),
            (18, machine(Packed).processors(streams + 1)),
            (20, machine(Packed)),
        ];
        print!("{name:<28}{:>5} ms", margin.as_millis());
        for (width, machine) in columns {
            let report = machine.run(&workload)?;
            let (refused, missed) = (report.jobs.rejected, report.jobs.missed);
            assert_eq!((refused, missed), (0, 0), "every column does all the work");
            let busy_ns: u64 = report.processors.iter().map(|it| it.busy_ns).sum();
            let work_alone = busy_ns as f64 / 1e9 * report.energy.busy_watts;
            print!("{:>width$.2}", report.energy.modelled_joules / work_alone);
        }
        println!();
    }
    Ok(())
}

/// A task a stream, with periods of 50, 70, 90 ms and so on.
fn periodic(streams: usize) -> Workload {
    let task = |stream| {
        let period = Duration::from_millis(50 + 20 * stream as u64);
        Task::new(period, period / 5).stream(stream)
    };
    Workload::tasks((0..streams).map(task).collect(), RUN)
}

/// Poisson arrivals of jobs of 0.05 to 1 ms, due in 5 to 100 ms, that keep `cores` cores busy.
fn random(streams: usize, cores: f64) -> Workload {
    let mut random = fastrand::Rng::with_seed(1);
    let us = Duration::from_micros;
    let mean_gap = us(525).div_f64(cores);
    let (mut jobs, mut arrival) = (Vec::new(), Duration::ZERO);
    while arrival < RUN {
        let deadline = arrival + us(random.u64(5000..=100_000));
        let job = Job::new(arrival, deadline, us(random.u64(50..=1000)));
        jobs.push(job.stream(random.usize(..streams)));
        arrival += mean_gap.mul_f64(-(1.0 - random.f64()).ln());
    }
    Workload::jobs(jobs)
}
