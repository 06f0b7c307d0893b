//! The optimum and the lower bound.

use std::collections::HashMap;

use drowse::Policy::{self, Optimum};
use drowse::sim::{Error, Task, Workload};
use proptest::prelude::*;

use crate::support::*;

/// Tries being on or off in every tick, with EDF in the ticks that are on.
fn brute_force(jobs: &[Ticks], break_even: u64) -> u64 {
    let work: Vec<_> = jobs.iter().map(|job| job[2]).collect();
    let mut states = HashMap::from([((work, false), 0)]);
    for tick in 0..jobs.iter().map(|job| job[1]).max().unwrap() {
        let mut next = HashMap::new();
        for ((left, was_on), cost) in states {
            let mut worked = left.clone();
            let ready = (0..jobs.len()).filter(|at| jobs[*at][0] <= tick && left[*at] > 0);
            if let Some(at) = ready.min_by_key(|at| jobs[*at][1]) {
                worked[at] -= 1;
            }
            let on_cost = cost + 1 + if was_on { 0 } else { break_even };
            for (state, cost) in [((left, false), cost), ((worked, true), on_cost)] {
                if state
                    .0
                    .iter()
                    .zip(jobs)
                    .all(|(left, job)| *left == 0 || job[1] > tick + 1)
                {
                    let least = next.entry(state).or_insert(cost);
                    *least = cost.min(*least);
                }
            }
        }
        states = next;
    }
    states.into_values().min().unwrap()
}

proptest! {
    #![proptest_config(seeded(1500))]

    #[test]
    fn the_optimum_equals_a_brute_force(jobs in any_jobs(12, 60, 7, 1), break_even in 0..14u64) {
        let jobs = thinned(jobs, |_| 0);
        let report = run(Optimum, break_even, &jobs);
        prop_assert_eq!((report.jobs.completed, report.jobs.missed), (jobs.len() as u64, 0));
        prop_assert!(schedule(&report).iter().zip(&jobs).all(|(ran, job)| ran.1 >= job[0]));
        prop_assert_eq!(energy(&report), brute_force(&jobs, break_even));
    }

    #[test]
    fn the_lower_bound_is_below_every_schedule(jobs in any_jobs(14, 120, 6, 3), break_even in 0..14u64) {
        let jobs = thinned(jobs, |job| job[3]);
        let bound = machine(Optimum, break_even).lower_bound(&workload(&jobs)).unwrap() * 1e6;
        let optimum = is_packable(&jobs).then_some(Optimum);
        for policy in [Policy::Shared, Policy::Eager, Policy::Lazy].into_iter().chain(optimum) {
            prop_assert!(bound.round() as u64 <= cost(policy, break_even, &jobs));
        }
    }
}

#[test]
fn the_lower_bound_is_tight_for_a_sparse_task() {
    let task = Task::new(ticks(100), ticks(2)).deadline(ticks(10));
    let workload = Workload::tasks(vec![task], ticks(100_000));
    let optimum = machine(Optimum, 20);
    assert_eq!(energy(&optimum.run(&workload).unwrap()), 22_000);
    assert_eq!(
        (optimum.lower_bound(&workload).unwrap() * 1e6).round(),
        22_000.0
    );
}

#[test]
fn a_hundred_overlapping_jobs_are_solved() {
    // Fifty urgent jobs, 10 apart, and fifty that between them can fill the holes.
    let urgent = (0..50).map(|n| [1000 + 10 * n, 1001 + 10 * n, 1, 0]);
    let jobs: Vec<_> = urgent.chain((0..50).map(|n| [n, 5000 + n, 9, 0])).collect();
    assert_eq!(cost(Optimum, 100, &jobs), 100 + 500);
}

#[test]
fn overloaded_and_oversized_input_is_refused() {
    let overloaded = machine(Optimum, 5).run(&workload(&[[0, 4, 3, 0], [1, 5, 3, 1]]));
    assert!(matches!(overloaded, Err(Error::NotPackable { deadline, .. }) if deadline == ticks(5)));
    let endless = Workload::tasks(vec![Task::new(ticks(10), ticks(1))], ticks(1 << 40));
    assert!(matches!(
        machine(Optimum, 5).run(&endless),
        Err(Error::OptimumTooLarge { .. })
    ));
}
