//! The engine's promises, in virtual time.
//!
//! `DROWSE_SEEDS=0..50000 cargo test --lib brief_runs -- --nocapture` runs more, or one again.
//! `DROWSE_TIMELINE=all`, or a range of milliseconds such as `120..135`, prints what happened.

mod cases;
mod checker;
#[cfg(unix)]
mod descriptors;
mod kinds;
mod light;
mod overload;
mod play;
mod scenario;
mod staging;
mod timeline;
mod units;

use std::collections::BTreeMap;
use std::panic::catch_unwind;

use scenario::{Extent, Scenario};

/// The allocation counter does not unwind, and aborts the process after 64 panics.
const MOST_PANICS: usize = 20;
/// Further seeds that break a rule are only listed.
const MOST_SHOWN: usize = 3;
const PANIC: &str = "panic";

#[test]
fn brief_runs_keep_the_promises() {
    run_seeds("0..400", |seed| Scenario::new(seed, Extent::Brief));
}

#[test]
fn sustained_runs_keep_the_promises() {
    run_seeds("0..100", |seed| Scenario::new(seed, Extent::Sustained));
}

#[test]
fn light_runs_get_over_a_fault() {
    run_seeds("0..100", light::scenario);
}

#[test]
fn overloaded_runs_spare_the_bystanders() {
    run_seeds("0..60", overload::scenario);
}

fn run_seeds(usual: &str, scenario: fn(u64) -> Scenario) {
    let seeds = std::env::var("DROWSE_SEEDS").unwrap_or(usual.into());
    let (first, end) = seeds
        .split_once("..")
        .expect("DROWSE_SEEDS reads like 7..8");
    let mut submitted = 0;
    let mut ran = 0;
    let mut failures = 0;
    let mut broken = BTreeMap::<_, Vec<u64>>::new();
    for seed in first.parse::<u64>().unwrap()..end.parse().unwrap() {
        let scenario = scenario(seed);
        let (rules, complaints) = match catch_unwind(|| play::play(&scenario, seed)) {
            Ok(outcome) => {
                let jobs = outcome.report.jobs;
                submitted += jobs.submitted;
                ran += jobs.completed;
                (
                    outcome.complaints.rules().collect(),
                    outcome.complaints.to_string(),
                )
            }
            Err(_) => (vec![PANIC], String::new()),
        };
        failures += usize::from(!rules.is_empty());
        for rule in &rules {
            broken.entry(*rule).or_default().push(seed);
        }
        if rules.iter().any(|rule| broken[rule].len() <= MOST_SHOWN) {
            println!(
                "DROWSE_SEEDS={seed}..{}: {scenario}\n{complaints}",
                seed + 1
            );
        }
        if broken
            .get(PANIC)
            .is_some_and(|seeds| seeds.len() == MOST_PANICS)
        {
            break;
        }
    }
    println!("{submitted} virtual jobs, of which {ran} ran");
    for (rule, seeds) in &broken {
        let first = &seeds[..seeds.len().min(12)];
        println!("[{rule}] in {} seeds, such as {first:?}", seeds.len());
    }
    assert_eq!(failures, 0, "so many seeds failed");
}
