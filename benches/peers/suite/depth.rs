//! What a long queue costs.

use std::fs;
use std::time::{Duration, Instant};

use drowse::{Deadline, Executor};

use super::measure::{micros, percentile};
use super::options::Options;
use super::table::{Goal::AtMost, Target, heading, row, target};

pub fn run(_: &Options) -> Vec<Target> {
    heading(
        "depth: jobs with random deadlines, one to two hours away",
        &["spawn, us", "bytes a job"],
    );
    let executor = Executor::new().unwrap();
    if executor.report().processors.len() < 2 {
        println!("with one core, no job waits");
        return Vec::new();
    }
    let mut random = fastrand::Rng::with_seed(1);
    // The closure has no size, so all the memory is the executor's.
    let mut spawn = |count: usize| {
        let start = Instant::now();
        for _ in 0..count {
            let window = Duration::from_micros(random.u64(3_600_000_000..7_200_000_000));
            executor
                .spawn(
                    Deadline::within(window).budget(Duration::from_micros(1)),
                    || {},
                )
                .unwrap();
        }
        micros(start.elapsed()) / count as f64
    };
    let (empty, mut queued) = (resident_bytes(), 0);
    let [shallow, deep] = [100_000, 1_000_000].map(|depth| {
        spawn(depth - 5000 - queued);
        let cost = percentile(&[1000; 10].map(&mut spawn), 50);
        queued = depth + 5000;
        let figures = [cost, (resident_bytes() - empty) / queued as f64];
        row(&format!("{depth} queued"), &figures);
        figures
    });
    executor.shutdown_now();
    vec![
        target(
            "cost of spawn at 10^6 queued, times that at 10^5",
            deep[0] / shallow[0],
            AtMost(3.0),
        ),
        target(
            "bytes a queued job, beside its closure",
            deep[1],
            AtMost(200.0),
        ),
    ]
}

fn resident_bytes() -> f64 {
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let kibibytes = status
        .split_once("VmRSS:")
        .unwrap()
        .1
        .split_whitespace()
        .next()
        .unwrap();
    kibibytes.parse::<f64>().unwrap() * 1024.0
}
