//! What holds for any input.

use drowse::Policy::{self, AlwaysOn, Eager, Grouped, Lazy, Optimum, Packed, Paired, Shared, Unit};
use proptest::prelude::*;

use crate::support::*;

const ONLINE: [Policy; 8] = [Shared, Paired, Unit, Grouped, Packed, Eager, AlwaysOn, Lazy];

/// Cuts the jobs to a length of one where the policy takes no others.
fn for_policy(policy: Policy, jobs: &[Ticks]) -> Vec<Ticks> {
    let cut = |job: &Ticks| {
        [
            job[0],
            job[1],
            if policy == Unit { 1 } else { job[2] },
            job[3],
        ]
    };
    jobs.iter().map(cut).collect()
}

/// The sum of the optima of the jobs, split by `group`.
fn optima(jobs: &[Ticks], break_even: u64, group: impl Fn(&Ticks) -> u64) -> u64 {
    let part = |index| {
        jobs.iter()
            .copied()
            .filter(|job| group(job) == index)
            .collect::<Vec<_>>()
    };
    (0..8)
        .map(|index| cost(Optimum, break_even, &part(index)))
        .sum()
}

fn streams(jobs: &[Ticks]) -> u64 {
    jobs.iter().map(|job| job[3] + 1).max().unwrap()
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn packable_streams_are_never_refused_and_never_miss(
        jobs in any_jobs(40, 60, 8, 3),
        break_even in 0..40u64,
        margin_ns in prop_oneof![Just(0u64), 0..20_000u64],
        lambda in 0.0..=1.0,
        spare in 1..5usize,
    ) {
        for policy in ONLINE {
            let jobs = thinned(for_policy(policy, &jobs), |job| job[3]);
            let mut machine = machine(policy, break_even).lambda(lambda).margin(std::time::Duration::from_nanos(margin_ns));
            if policy == Grouped {
                machine = machine.processors(streams(&jobs) as usize + spare);
            }
            let counts = machine.run(&workload(&jobs)).unwrap().jobs;
            prop_assert_eq!((counts.completed, counts.missed), (jobs.len() as u64, 0), "{}", policy);
        }
    }

    #[test]
    fn an_accepted_job_never_misses_on_any_input(
        jobs in any_jobs(60, 40, 8, 4),
        break_even in 0..40u64,
        margin in 0..10u64,
        processors in 1..9usize,
    ) {
        for policy in ONLINE {
            let jobs = for_policy(policy, &jobs);
            let machine = machine(policy, break_even).margin(ticks(margin)).processors(processors);
            let report = machine.run(&workload(&jobs)).unwrap();
            prop_assert_eq!(report.jobs.missed, 0, "{}", policy);
            prop_assert_eq!(report.jobs.completed + report.jobs.rejected, jobs.len() as u64);
            prop_assert!(policy == Lazy || report.processors.len() <= processors);
        }
    }

    #[test]
    fn paired_is_within_four_times_the_optimum(jobs in any_jobs(20, 200, 12, 2), break_even in 1..60u64) {
        let jobs = thinned(jobs, |job| job[3]);
        prop_assert!(cost(Paired, break_even, &jobs) <= 4 * optima(&jobs, break_even, |job| job[3]));
    }

    #[test]
    fn unit_is_within_its_bound(jobs in any_jobs(24, 120, 1, 1), break_even in 1..60u64) {
        let jobs = thinned(jobs, |_| 0);
        prop_assert!(100 * cost(Unit, break_even, &jobs) <= 359 * cost(Optimum, break_even, &jobs));
    }

    #[test]
    fn shared_is_within_4k_times_the_optimum(jobs in any_jobs(20, 200, 12, 3), streams in 1..=3u64, break_even in 1..60u64) {
        let jobs: Vec<_> = thinned(jobs, |_| 0).iter().map(|it| [it[0], it[1], it[2], it[3] % streams]).collect();
        prop_assert!(cost(Shared, break_even, &jobs) <= 4 * streams * cost(Optimum, break_even, &jobs));
    }

    #[test]
    fn grouped_is_within_its_bound_group_by_group(jobs in any_jobs(24, 150, 12, 6), spare in 1..8u64, break_even in 1..60u64) {
        let k = streams(&jobs);
        let group = |job: &Ticks| job[3] % spare.min(k);
        let jobs = thinned(jobs, group);
        let workload = workload(&jobs).stream_names((0..k).map(|n| n.to_string()));
        let report = machine(Grouped, break_even).processors((k + spare) as usize).run(&workload).unwrap();
        prop_assert!(energy(&report) <= 4 * k.div_ceil(spare) * optima(&jobs, break_even, group));
    }
}
