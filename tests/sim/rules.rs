//! Each rule on a case worked by hand.

use std::time::Duration;

use drowse::Policy::{self, AlwaysOn, Eager, Grouped, Lazy, Paired, Shared, Unit};
use drowse::sim::{Error, Job, Simulation, Task, Workload};

use crate::support::*;

#[test]
fn the_margin_brings_both_kinds_of_wakeup_forward() {
    let with_margin = |job| {
        schedule(
            &machine(Shared, 10)
                .margin(ticks(7))
                .run(&workload(&[job]))
                .unwrap(),
        )[0]
        .1
    };
    assert_eq!(with_margin([0, 100, 1, 0]), 83, "at the anchor");
    assert_eq!(with_margin([0, 100, 40, 0]), 53, "out of slack");
}

#[test]
fn short_of_the_margin_a_job_goes_where_there_is_more_room() {
    let processors = |jobs: &[Ticks]| {
        let report = machine(Shared, 10)
            .margin(ticks(20))
            .run(&workload(jobs))
            .unwrap();
        schedule(&report)
            .iter()
            .map(|job| job.0)
            .collect::<Vec<_>>()
    };
    assert_eq!(processors(&[[0, 10, 5, 0]]), [0], "the shared one on a tie");
    assert_eq!(processors(&[[0, 100, 70, 0], [0, 100, 20, 0]]), [0, 1]);
}

#[test]
fn lambda_moves_the_anchor() {
    let report = machine(Paired, 40)
        .lambda(0.25)
        .run(&workload(&[[0, 100, 1, 0]]))
        .unwrap();
    assert_eq!(schedule(&report), [(0, 90, 91)]);
}

#[test]
fn unit_gives_the_second_processor_a_waiting_job_where_paired_lets_it_stand_by() {
    let mut jobs = vec![[0, 10, 1, 0]; 5];
    jobs.push([5, 6, 1, 0]);
    let last_finish = |policy| {
        schedule(&run(policy, 1, &jobs))
            .iter()
            .map(|job| job.2)
            .max()
    };
    assert_eq!(
        (last_finish(Paired), last_finish(Unit)),
        (Some(10), Some(8))
    );
}

#[test]
fn unit_refuses_another_length_and_times_off_the_grid() {
    for second in [[0, 10, 4, 0], [1, 10, 2, 0]] {
        let error = machine(Unit, 5)
            .run(&workload(&[[0, 10, 2, 0], second]))
            .unwrap_err();
        assert!(matches!(error, Error::NotUnit { index: 1, .. }), "{error}");
    }
}

#[test]
fn lazy_delays_while_a_processor_stands_by_and_adds_one_when_it_must() {
    let report = run(Lazy, 50, &[[0, 5, 1, 0], [6, 30, 2, 0], [28, 30, 2, 0]]);
    assert_eq!(schedule(&report), [(0, 4, 5), (0, 28, 30), (1, 28, 30)]);
}

#[test]
fn groups_have_a_shared_processor_each() {
    let jobs: Vec<_> = (0..4).map(|stream| [0, 100, 1, stream]).collect();
    let report = machine(Grouped, 10)
        .processors(6)
        .run(&workload(&jobs))
        .unwrap();
    assert_eq!(wakeups(&report), [1, 1, 0, 0, 0, 0]);
}

#[test]
fn short_of_processors_the_report_says_what_changed() {
    let jobs = workload(&[[0, 100, 1, 0], [0, 100, 1, 1], [0, 100, 1, 2]]);
    let on = |count| machine(Shared, 10).processors(count).run(&jobs).unwrap();
    assert_eq!((on(1).policy, on(3).policy), (Eager, Shared));
    assert!(on(3).notes[0].contains("3 streams share 2 reserves") && on(4).notes.is_empty());
}

#[test]
fn tasks_release_before_the_duration_and_always_on_stays_on_throughout() {
    let tasks = vec![
        Task::new(ticks(10), ticks(2)),
        Task::new(ticks(25), ticks(1)).offset(ticks(25)).stream(1),
    ];
    let report = machine(AlwaysOn, 7)
        .run(&Workload::tasks(tasks, ticks(100)))
        .unwrap();
    assert_eq!([0, 1].map(|at| report.streams[at].jobs.completed), [10, 3]);
    assert_eq!(energy(&report), 2 * (100 + 7));
}

#[test]
fn long_gaps_are_those_beyond_the_break_even_time() {
    let report = run(Eager, 10, &[[0, 9, 1, 0], [6, 9, 1, 0], [50, 59, 1, 0]]);
    assert_eq!(report.processors[0].long_gap_ns, 43_000);
}

#[test]
fn memory_does_not_grow_with_the_duration() {
    let peak = |seconds| {
        let workload = Workload::tasks(
            vec![Task::new(ticks(500), ticks(20)); 3],
            Duration::from_secs(seconds),
        );
        allocation_counter::measure(|| _ = Simulation::new().run(&workload).unwrap()).bytes_max
    };
    assert_eq!(peak(1), peak(20));
}

#[test]
fn odd_input_gives_a_result_or_an_error() {
    let new = Simulation::new;
    let (zero, max) = (Duration::ZERO, Duration::MAX);
    for &policy in Policy::ALL {
        assert_eq!(
            new()
                .policy(policy)
                .run(&workload(&[]))
                .unwrap()
                .jobs
                .submitted,
            0
        );
        if policy != Unit {
            let extreme = new().policy(policy).break_even(max).margin(max);
            let report = extreme
                .run(&workload(&[[5, 5, 0, 0], [9, 20, 3, 0]]))
                .unwrap();
            assert_eq!((report.jobs.completed, report.jobs.missed), (2, 0));
        }
    }
    assert_eq!(run(Shared, 5, &[[9, 3, 1, 0]]).jobs.rejected, 1);
    let error = |workload| new().run(&workload).unwrap_err();
    assert_eq!(
        error(Workload::jobs(vec![Job::new(zero, max, zero)])),
        Error::TooLong
    );
    assert!(matches!(
        error(workload(&[[0, 1, 1, u64::MAX]])),
        Error::Streams(_)
    ));
    assert!(matches!(
        error(Workload::tasks(vec![Task::new(zero, zero)], zero)),
        Error::ZeroPeriod { .. }
    ));
}
