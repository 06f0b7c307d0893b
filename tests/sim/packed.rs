//! The policy `packed`.

use std::time::Duration;

use drowse::Policy::{self, Eager, Optimum, Packed, Shared};
use drowse::sim::{Error, Simulation, Task, Workload};
use drowse::{Report, SettingsError};
use proptest::prelude::*;

use crate::support::*;

fn processors_of(report: &Report) -> Vec<usize> {
    schedule(report).iter().map(|job| job.0).collect()
}

/// `count` jobs that each need a processor to themselves.
fn all_at_once(count: u64, stream: impl Fn(u64) -> u64) -> Vec<Ticks> {
    (0..count).map(|index| [0, 10, 10, stream(index)]).collect()
}

#[test]
fn one_stream_takes_as_many_processors_as_it_needs_and_no_more() {
    let report = run(Packed, 5, &all_at_once(300, |_| 0));
    assert_eq!(processors_of(&report), Vec::from_iter(0..300));
    assert_eq!(wakeups(&report), [1; 300]);
}

#[test]
fn processors_that_are_not_needed_never_wake() {
    let machine = machine(Packed, 5).processors(256);
    let report = machine.run(&workload(&all_at_once(4, |it| it))).unwrap();
    assert_eq!(wakeups(&report), [&[1; 4][..], &[0; 252]].concat());
}

#[test]
fn a_limit_beyond_any_machine_is_only_a_limit() {
    let machine = machine(Packed, 5).processors(usize::MAX);
    let report = machine.run(&workload(&all_at_once(4200, |_| 0))).unwrap();
    assert_eq!(
        (report.jobs.completed, report.processors.len()),
        (4200, 4200)
    );
}

#[test]
fn a_pooled_processor_delays_and_a_reserve_starts_at_once() {
    let jobs = [[0, 100, 60, 0], [0, 100, 60, 0], [0, 100, 60, 0]];
    let report = machine(Packed, 5).processors(3).run(&workload(&jobs));
    assert_eq!(
        schedule(&report.unwrap()),
        [(0, 40, 100), (1, 40, 100), (2, 0, 60)]
    );
}

#[test]
fn a_processor_in_standby_is_preferred_to_a_lower_one_that_is_off() {
    // The first goes off at 20, and the second stands by from 16 to 35.
    let jobs = [[0, 16, 16, 0], [15, 16, 1, 0], [25, 26, 1, 0]];
    assert_eq!(processors_of(&run(Packed, 20, &jobs)), [0, 1, 1]);
}

#[test]
fn a_flooding_stream_cannot_take_another_streams_reserve() {
    let jobs = all_at_once(10, |index| u64::from(index == 9));
    let report = machine(Packed, 5)
        .processors(5)
        .run(&workload(&jobs))
        .unwrap();
    let completed = report.streams.iter().map(|it| it.jobs.completed);
    assert_eq!(completed.collect::<Vec<_>>(), [4, 1]);
}

#[test]
fn with_fewer_reserves_than_streams_they_are_shared_by_remainder() {
    let jobs = all_at_once(4, |index| [0, 0, 2, 3][index as usize]);
    let on = |machine: Simulation| {
        let report = machine.run(&workload(&jobs)).unwrap();
        let refused: Vec<_> = report.streams.iter().map(|it| it.jobs.rejected).collect();
        (refused, report.notes.concat())
    };
    let (refused, note) = on(machine(Packed, 5).processors(3).reserves(2));
    assert_eq!(refused, [0, 0, 1, 0]);
    assert!(note.contains("4 streams share 2 reserves"), "{note}");

    let (refused, note) = on(machine(Packed, 5).processors(3));
    assert_eq!(refused, [0, 0, 0, 1]);
    assert!(note.contains("4 streams share 1 reserve:"), "{note}");

    assert_eq!(
        on(machine(Packed, 5).processors(5)),
        (vec![0; 4], String::new())
    );
}

#[test]
fn reserves_beyond_the_streams_go_to_the_pool() {
    let machine = machine(Packed, 5).processors(6).reserves(4);
    let report = machine.run(&workload(&all_at_once(6, |_| 0))).unwrap();
    assert_eq!(report.jobs.completed, 6);
    assert!(report.notes[0].contains("1 reserve in place of 4"));
}

#[test]
fn one_processor_runs_eager() {
    let machine = machine(Packed, 5).processors(1).reserves(1);
    let report = machine.run(&workload(&[[0, 100, 1, 0]])).unwrap();
    assert_eq!((report.policy, schedule(&report)), (Eager, vec![(0, 0, 1)]));
}

#[test]
fn a_number_of_reserves_that_cannot_be_kept_is_an_error() {
    let error = |machine: Simulation| match machine.run(&workload(&[[0, 9, 1, 0]])) {
        Err(Error::Settings(error)) => error,
        other => panic!("{other:?}"),
    };
    assert_eq!(
        error(machine(Packed, 5).reserves(0)),
        SettingsError::NoReserves
    );
    assert!(matches!(
        error(machine(Packed, 5).processors(4).reserves(4)),
        SettingsError::TooManyReserves {
            reserves: 4,
            processors: 4,
            ..
        }
    ));
    for &policy in Policy::ALL.iter().filter(|policy| **policy != Packed) {
        assert_eq!(
            error(machine(policy, 5).reserves(1)),
            SettingsError::ReservesUnused(policy)
        );
    }
}

/// Streams of 20% each, with periods of 50, 70, 90 ms and so on.
fn periodic(streams: usize) -> Workload {
    let task = |stream| {
        let period = Duration::from_millis(50 + 20 * stream as u64);
        Task::new(period, period / 5).stream(stream)
    };
    Workload::tasks((0..streams).map(task).collect(), Duration::from_secs(20))
}

#[test]
fn a_load_beyond_one_core_costs_little_more_than_its_work() {
    let overhead = |machine: Simulation| {
        let report = machine.run(&periodic(8)).unwrap();
        assert_eq!(report.jobs.completed, report.jobs.submitted);
        let busy_ns: u64 = report.processors.iter().map(|it| it.busy_ns).sum();
        report.energy.modelled_joules / (busy_ns as f64 / 1e9 * report.energy.busy_watts)
    };
    let packed = Simulation::new().policy(Packed);
    assert!(overhead(packed.clone()) <= 1.05);
    assert!(overhead(packed.processors(9)) <= 1.05);
    assert!(overhead(Simulation::new()) > 1.4);
}

#[test]
fn a_report_of_shared_names_packed_when_reserves_stood_by() {
    let notes = |policy, workload: &Workload| {
        let report = Simulation::new().policy(policy).run(workload).unwrap();
        report.notes.concat()
    };
    let note = notes(Shared, &periodic(8));
    assert!(
        note.contains("reserves stood by") && note.contains("`packed`"),
        "{note}"
    );
    assert_eq!(notes(Shared, &periodic(1)), "");
    assert_eq!(notes(Packed, &periodic(8)), "");
    assert_eq!(notes(Policy::AlwaysOn, &periodic(8)), "");

    // The reserve runs its job at `urgent`, then stands by until the long job ends at 100.
    let one_reserve = |urgent| workload(&[[0, 100_000, 100_000, 0], [urgent, urgent + 1, 1, 0]]);
    assert!(notes(Shared, &one_reserve(60_000)).contains("40% of the run"));
    assert_eq!(notes(Shared, &one_reserve(90_000)), "");
}

/// As bad as any that `examples/packed_worst_case.rs` finds. Each job costs a wake-up and B of being
/// on, where the optimum runs both on one wake-up.
#[test]
fn the_worst_known_input_costs_nearly_four_times_the_optimum() {
    let costs = |b| {
        let jobs = [[0, b, 1, 0], [b + 1, b + 2, 1, 0]];
        [Packed, Optimum].map(|policy| cost(policy, b, &jobs))
    };
    assert_eq!(costs(1000), [4000, 1003]);
    assert_eq!(costs(1_000_000), [4_000_000, 1_000_003]);
}

#[test]
fn the_papers_bad_instances_for_lazy_cost_less_than_four_times_the_optimum() {
    let (b, n, k) = (1000, 40, 100);
    let loose = (1..=n).map(|i| [(i - 1) * b + 2 * i, i * b + 2 * i + 1, 1, 0]);
    let urgent = (1..=n / 2).map(|i| [2 * i * b + 4 * i, 2 * i * b + 4 * i + 1, 1, 0]);
    let jobs: Vec<_> = loose.chain(urgent).collect();
    assert_eq!(
        [Packed, Optimum].map(|policy| cost(policy, b, &jobs)),
        [80_000, 21_079]
    );

    // Short jobs come just as a long one runs out of slack. They take one more processor, not k.
    let short = (1..k).map(|_| [k, 4 * k - 1, 1, 0]);
    let jobs: Vec<_> = short.chain([[0, 4 * k, 3 * k, 0]]).collect();
    assert_eq!(wakeups(&run(Packed, 10, &jobs)), [1, 1]);
    assert!(cost(Packed, 10, &jobs) < 2 * cost(Optimum, 10, &jobs));
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn with_a_reserve_for_each_packable_streams_are_never_refused(
        jobs in any_jobs(80, 60, 8, 5),
        break_even in 0..40u64,
        margin_ns in prop_oneof![Just(0u64), 0..20_000u64],
        lambda in 0.0..=1.0,
        pool in 1..4usize,
    ) {
        let jobs = thinned(jobs, |job| job[3]);
        let machine = machine(Packed, break_even).lambda(lambda).margin(Duration::from_nanos(margin_ns));
        let counts = machine.processors(5 + pool).run(&workload(&jobs)).unwrap().jobs;
        prop_assert_eq!((counts.completed, counts.missed), (jobs.len() as u64, 0));
    }

    #[test]
    fn a_packable_stream_is_never_refused_beside_streams_that_are_not(
        good in any_jobs(30, 40, 8, 1),
        flood in any_jobs(120, 40, 8, 2),
        break_even in 0..40u64,
        margin in 0..10u64,
        pool in 1..4usize,
    ) {
        let flood = flood.iter().map(|it| [it[0], it[1], it[2], it[3] + 1]);
        let jobs: Vec<_> = flood.chain(thinned(good, |_| 0)).collect();
        let machine = machine(Packed, break_even).margin(ticks(margin)).processors(3 + pool);
        let report = machine.run(&workload(&jobs)).unwrap();
        prop_assert_eq!((report.streams[0].jobs.rejected, report.jobs.missed), (0, 0));
    }

    #[test]
    fn an_accepted_job_never_misses_with_any_number_of_reserves(
        jobs in any_jobs(120, 40, 8, 5),
        break_even in 0..40u64,
        margin in 0..10u64,
        reserves in 1..7usize,
        pool in 1..6usize,
    ) {
        let machine = machine(Packed, break_even).margin(ticks(margin));
        let report = machine.processors(reserves + pool).reserves(reserves).run(&workload(&jobs)).unwrap();
        prop_assert_eq!(report.jobs.missed, 0);
        prop_assert_eq!(report.jobs.completed + report.jobs.rejected, jobs.len() as u64);
        prop_assert_eq!(report.processors.len(), reserves + pool);
    }

    #[test]
    fn processors_added_on_demand_do_what_those_there_from_the_start_do(
        jobs in any_jobs(60, 40, 8, 3),
        break_even in 0..40u64,
        margin in 0..10u64,
    ) {
        let machine = machine(Packed, break_even).margin(ticks(margin));
        let [growing, fixed] = [machine.clone(), machine.processors(70)].map(|it| it.run(&workload(&jobs)).unwrap());
        prop_assert_eq!((schedule(&growing), energy(&growing)), (schedule(&fixed), energy(&fixed)));
    }

    #[test]
    fn while_one_processor_holds_all_the_work_it_schedules_as_shared_does(
        jobs in any_jobs(30, 200, 8, 3),
        break_even in 0..40u64,
        margin in prop_oneof![Just(0), 0..10u64],
        lambda in 0.0..=1.0,
        processors in 2..7usize,
    ) {
        let run = |policy, jobs: &[Ticks]| {
            let machine = machine(policy, break_even).margin(ticks(margin)).lambda(lambda);
            machine.processors(processors).run(&workload(jobs)).unwrap()
        };
        let mut kept = Vec::new();
        for job in jobs {
            kept.push(job);
            let shared = run(Shared, &kept);
            kept.pop_if(|_| wakeups(&shared)[1..].iter().any(|count| *count > 0));
        }
        let [packed, shared] = [Packed, Shared].map(|policy| run(policy, &kept));
        prop_assert_eq!(packed.processors[0], shared.processors[0]);
        prop_assert_eq!(packed.trace, shared.trace);
    }
}
