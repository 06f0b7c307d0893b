//! The engine's promises, in virtual time.
//!
//! `DROWSE_SEEDS=0..50000 cargo test --lib brief_runs -- --nocapture` runs more, or one again.

mod cases;
mod promises;
mod scenario;
mod staging;

use std::panic::catch_unwind;

use scenario::{Extent, Scenario};

/// The allocation counter does not unwind, and aborts the process after 64 panics.
const MOST_FAILURES: usize = 20;

#[test]
fn brief_runs_keep_the_promises() {
    run_seeds(Extent::Brief, "0..400");
}

#[test]
fn sustained_runs_keep_the_promises() {
    run_seeds(Extent::Sustained, "0..100");
}

fn run_seeds(extent: Extent, usual: &str) {
    let seeds = std::env::var("DROWSE_SEEDS").unwrap_or(usual.into());
    let (first, end) = seeds
        .split_once("..")
        .expect("DROWSE_SEEDS reads like 7..8");
    let (mut submitted, mut ran, mut failed) = (0, 0, Vec::new());
    for seed in first.parse::<u64>().unwrap()..end.parse().unwrap() {
        let scenario = Scenario::new(seed, extent);
        match catch_unwind(|| promises::check(&scenario, seed).jobs) {
            Ok(jobs) => (submitted, ran) = (submitted + jobs.submitted, ran + jobs.completed),
            Err(_) => {
                let (weather, config) = (scenario.weather, scenario.config);
                println!(
                    "replay with DROWSE_SEEDS={seed}..{}: {weather:?}, {config:?}",
                    seed + 1
                );
                failed.push(seed);
                if failed.len() == MOST_FAILURES {
                    break;
                }
            }
        }
    }
    println!("{submitted} virtual jobs, of which {ran} ran");
    assert!(failed.is_empty(), "the seeds {failed:?} failed");
}
