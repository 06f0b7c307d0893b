//! A 50 Hz control loop with telemetry in the background.
//!
//! Telemetry has a second to spare, so it rides on the wake-ups that control needs anyway.
//! The loop starts at each release, and still has its whole period if the machine stalls.

use std::error::Error;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use drowse::{Deadline, Executor};

const PERIOD: Duration = Duration::from_millis(20);
const TARGET_METRES: f32 = 100.0;

fn main() -> Result<(), Box<dyn Error>> {
    let executor = Executor::builder()
        .stream("control")
        .stream("telemetry")
        .build()?;
    let control = executor.stream("control").ok_or("no control stream")?;
    let telemetry = executor.stream("telemetry").ok_or("no telemetry stream")?;

    let events = executor.events();
    let logger = thread::spawn(move || events.for_each(|event| eprintln!("{event:?}")));

    // An atomic, because a lock shared with an ordinary thread could hold the loop up.
    let altitude = Arc::new(AtomicU32::new(0));
    let (published, mut metres) = (Arc::clone(&altitude), 0.0);
    let step = move || {
        // After a stall, one step makes up for those that were skipped.
        let periods = 1 + drowse::job::current().map_or(0, |job| job.skipped());
        let elapsed = PERIOD.as_secs_f32() * periods as f32;
        metres += (TARGET_METRES - metres) * elapsed.min(1.0);
        published.store(metres.to_bits(), Relaxed);
    };
    let in_its_period = Deadline::within(PERIOD)
        .budget(Duration::from_micros(300))
        .start_within(Duration::ZERO);
    let task = control.spawn_periodic(PERIOD, in_its_period, step)?;

    let some_time = Deadline::within(Duration::from_secs(1)).budget(Duration::from_micros(200));
    let mut lines = Vec::new();
    for sample in 0..400 {
        let metres = f32::from_bits(altitude.load(Relaxed));
        lines.push(telemetry.spawn(some_time, move || format!("sample {sample}: {metres:.1} m"))?);
        thread::sleep(Duration::from_millis(5));
    }
    task.cancel();

    let report = executor.shutdown();
    logger.join().map_err(|_| "the logger panicked")?;
    for line in lines.into_iter().step_by(100) {
        println!("{}", line.join()?);
    }
    for stream in &report.streams {
        println!(
            "{}: {} jobs, {} late",
            stream.name, stream.jobs.completed, stream.jobs.missed
        );
    }
    let wakeups: u64 = report.processors.iter().map(|it| it.wakeups).sum();
    println!(
        "{wakeups} processor wake-ups for {} jobs",
        report.jobs.completed
    );
    Ok(())
}
