//! The engine's promises, in virtual time.
//!
//! `DROWSE_SEEDS=0..50000 cargo test --lib random_runs -- --nocapture` runs more, or one again.

mod cases;
mod promises;
mod scenario;

use std::panic::catch_unwind;

use scenario::Scenario;

const JOBS_A_RUN: usize = 2500;

#[test]
fn random_runs_keep_the_promises() {
    let seeds = std::env::var("DROWSE_SEEDS").unwrap_or("0..400".into());
    let (first, end) = seeds
        .split_once("..")
        .expect("DROWSE_SEEDS reads like 7..8");
    let (mut submitted, mut ran, mut failed) = (0, 0, Vec::new());
    for seed in first.parse::<u64>().unwrap()..end.parse().unwrap() {
        let scenario = Scenario::new(seed, JOBS_A_RUN);
        match catch_unwind(|| promises::check(&scenario, seed).jobs) {
            Ok(jobs) => (submitted, ran) = (submitted + jobs.submitted, ran + jobs.completed),
            Err(_) => {
                let (weather, config) = (scenario.weather, scenario.config);
                println!(
                    "replay with DROWSE_SEEDS={seed}..{}: {weather:?}, {config:?}",
                    seed + 1
                );
                failed.push(seed);
            }
        }
    }
    println!("{submitted} virtual jobs, of which {ran} ran");
    assert!(failed.is_empty(), "the seeds {failed:?} failed");
}
