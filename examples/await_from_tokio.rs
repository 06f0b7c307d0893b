//! Awaits deadline jobs from tokio. A `JobHandle` is a plain `Future`, so any runtime would do.

use std::time::Duration;

use drowse::{Deadline, Executor};

fn checksum(bytes: &[u8]) -> u32 {
    bytes.iter().fold(0, |sum, byte| {
        sum.wrapping_mul(31).wrapping_add(u32::from(*byte))
    })
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let executor = Executor::builder().stream("checksums").build()?;
    let stream = executor.stream("checksums").expect("it was declared above");
    let timing = Deadline::within(Duration::from_millis(100)).budget(Duration::from_millis(1));

    let mut requests = tokio::task::JoinSet::new();
    for request in 0..20u64 {
        let stream = stream.clone();
        requests.spawn(async move {
            tokio::time::sleep(Duration::from_millis(3 * request)).await;
            let body = format!("request {request}").repeat(100);
            let checksum = stream.spawn(timing, move || checksum(body.as_bytes()))?;
            anyhow::Ok((request, checksum.await?))
        });
    }
    while let Some(answer) = requests.join_next().await {
        let (request, checksum) = answer??;
        println!("request {request}: {checksum:08x}");
    }

    // A shutdown waits for the jobs, so it belongs on a thread that may block.
    let report = tokio::task::spawn_blocking(|| executor.shutdown()).await?;
    let wakeups: u64 = report.processors.iter().map(|it| it.wakeups).sum();
    println!(
        "{} jobs, {wakeups} processor wake-ups",
        report.jobs.completed
    );
    Ok(())
}
