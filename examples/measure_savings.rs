//! Measures what sleeping cores save, as `drowse compare --live` does: the same jobs under four
//! settings, by the operating system's own counts.

use std::error::Error;
use std::thread;
use std::time::Duration;

use drowse::{Builder, Deadline, Executor, Off, Policy, Report, Standby};

fn main() -> Result<(), Box<dyn Error>> {
    let new = Executor::builder;
    let settings = [
        (
            "always-on, spinning",
            new().policy(Policy::AlwaysOn).standby(Standby::Spin),
        ),
        ("eager", new().policy(Policy::Eager).off(Off::Park)),
        ("shared, parked", new().off(Off::Park)),
        ("shared, torn down", new()),
    ];
    println!(
        "{:<20}{:>10}{:>10}{:>11}{:>8}{:>10}",
        "", "CPU time", "wake-ups", "long gaps", "missed", "measured"
    );
    for (name, builder) in settings {
        let report = run_jobs(builder)?;
        let os = report.os.ok_or("a live report has the system's counts")?;
        let cpu = Duration::from_nanos(os.cpu_ns);
        let long_gaps = 100 * report.processors[0].long_gap_ns / report.elapsed_ns;
        let joules = report
            .energy
            .measured_joules
            .map_or("no meter".into(), |it| format!("{it:.1} J"));
        println!(
            "{name:<20}{cpu:>10.1?}{:>10}{long_gaps:>10}%{:>8}{joules:>10}",
            os.wakeups, report.jobs.missed
        );
    }
    Ok(())
}

/// The report covers the executor's threads, and not this one, which makes the load.
fn run_jobs(builder: Builder) -> Result<Report, Box<dyn Error>> {
    let executor = builder.build()?;
    let timing = Deadline::within(Duration::from_millis(50)).budget(Duration::from_micros(50));
    for n in 0..2000u64 {
        executor.spawn(timing, move || {
            (0..1000).map(|i| std::hint::black_box(i * n)).sum::<u64>()
        })?;
        thread::sleep(Duration::from_micros(500));
    }
    Ok(executor.shutdown())
}
