//! Spawns a job, waits for its result, and looks at the report.

use std::error::Error;
use std::time::Duration;

use drowse::{Deadline, Executor};

fn main() -> Result<(), Box<dyn Error>> {
    let executor = Executor::new()?;
    let timing = Deadline::within(Duration::from_millis(50)).budget(Duration::from_micros(200));

    let answer = executor.spawn(timing, || 6 * 7)?;
    println!("the answer is {}", answer.join()?);

    let report = executor.shutdown();
    println!(
        "it ran in {} mode, after a wait of {:.1?}, with {:.1?} to spare",
        report.mode,
        report.latency.start_delay.max(),
        report.latency.slack.max(),
    );
    Ok(())
}
