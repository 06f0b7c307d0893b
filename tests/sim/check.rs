//! Packability and packing.

use std::time::Duration;

use drowse::sim::{Overload, StreamCheck, Task, Verdict, Workload, check, pack};
use proptest::prelude::*;

use crate::support::*;

/// Period, deadline, work and offset.
fn tasks(rows: &[[u64; 4]]) -> Vec<Task> {
    let task = |&[period, deadline, work, offset]: &[u64; 4]| {
        Task::new(ticks(period), ticks(work))
            .deadline(ticks(deadline))
            .offset(ticks(offset))
    };
    rows.iter().map(task).collect()
}

fn check_tasks(tasks: Vec<Task>) -> Vec<StreamCheck> {
    check(&Workload::tasks(tasks, Duration::ZERO)).unwrap()
}

fn overload(check: &StreamCheck) -> Option<&Overload> {
    match &check.verdict {
        Verdict::Packable => None,
        Verdict::Overloaded(overload) => Some(overload),
        other => panic!("{other:?}"),
    }
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn jobs_get_the_definitions_verdict_and_a_window_that_proves_it(jobs in any_jobs(12, 50, 6, 1)) {
        let found = check(&workload(&jobs)).unwrap().remove(0);
        prop_assert_eq!(overload(&found).is_none(), is_packable(&jobs));
        if let Some(window) = overload(&found) {
            let members = || window.members.iter().map(|at| jobs[*at].map(ticks));
            prop_assert!(members().all(|job| window.start <= job[0] && job[1] <= window.end));
            prop_assert_eq!(members().map(|job| job[2]).sum::<Duration>(), window.demand);
            prop_assert!(window.demand > window.end - window.start);
        }
        let streams = pack(&workload(&jobs), found.streams_needed.unwrap()).unwrap();
        for stream in 0..jobs.len() {
            let own = jobs.iter().zip(&streams).filter(|it| *it.1 == stream);
            prop_assert!(is_packable(&own.map(|it| *it.0).collect::<Vec<_>>()));
        }
    }

    #[test]
    fn tasks_get_the_verdict_of_their_jobs(
        rows in prop::collection::vec((prop::sample::select(&[4u64, 6, 8, 12, 24]), 1..30u64, 1..4u64, 0..9u64), 1..5),
        together in any::<bool>(),
    ) {
        let rows: Vec<_> = rows.iter().map(|it| [it.0, it.1, it.2, if together { 0 } else { it.3 }]).collect();
        // Long enough for the least excess of utilization to outgrow any deadline.
        let releases = |&[period, deadline, work, offset]: &[u64; 4]| (offset..2400).step_by(period as usize).map(move |at| [at, at + deadline, work, 0]);
        let jobs: Vec<_> = rows.iter().flat_map(releases).collect();
        let (of_tasks, of_jobs) = (check_tasks(tasks(&rows)).remove(0), check(&workload(&jobs)).unwrap().remove(0));
        prop_assert_eq!(overload(&of_tasks).map(|it| it.end), overload(&of_jobs).map(|it| it.end));
    }

    #[test]
    fn blocking_gets_the_verdict_of_trying_every_window(
        rows in prop::collection::vec((prop::sample::select(&[4u64, 6, 8, 12, 24]), 1..30u64, 1..4u64, 0..6u64), 1..5),
    ) {
        let is_overloaded = |length: &u64| {
            let held = || rows.iter().filter(|row| row.1 <= *length);
            let work: u64 = held().map(|row| ((length - row.1) / row.0 + 1) * row.2).sum();
            work + held().map(|row| (row.1, row.3)).max().map_or(0, |top| top.1) > *length
        };
        let blocked = rows.iter().map(|it| tasks(&[[it.0, it.1, it.2, 0]])[0].blocking(ticks(it.3)));
        let found = check_tasks(blocked.collect()).remove(0);
        prop_assert_eq!(overload(&found).map(|it| it.end), (0..2400).find(is_overloaded).map(ticks));
        prop_assert!(overload(&found).is_none_or(|it| it.demand + it.blocking > it.end));
    }
}

#[test]
fn a_light_table_can_still_overload_its_first_window() {
    let found = check_tasks(tasks(&[
        [900, 900, 1, 0],
        [1500, 260, 40, 0],
        [7700, 380, 360, 0],
    ]))
    .remove(0);
    let window = overload(&found).unwrap();
    assert_eq!(
        (window.start, window.end, window.demand),
        (ticks(0), ticks(380), ticks(400))
    );
    assert_eq!(
        (&window.members[..], found.streams_needed),
        (&[1, 2][..], Some(2))
    );
    assert!(found.utilization < 0.08);
}

#[test]
fn a_utilization_of_exactly_one_fits_and_a_nanosecond_more_does_not() {
    let mut thirds =
        tasks(&[30_000_057, 30_000_237, 30_000_309].map(|period| [period, period, period / 3, 0]));
    assert_eq!(check_tasks(thirds.clone())[0].verdict, Verdict::Packable);
    thirds[0].budget += Duration::from_nanos(1);
    assert!(overload(&check_tasks(thirds)[0]).is_some());
}

#[test]
fn a_vast_hyperperiod_is_not_walked() {
    let primes = [
        10_007, 10_009, 10_037, 10_039, 10_061, 10_067, 10_069, 10_079, 10_091, 10_093,
    ];
    let found = check_tasks(tasks(&primes.map(|period| [period, period - 50, 990, 0])));
    assert_eq!(found[0].verdict, Verdict::Packable);
}

#[test]
fn a_task_longer_than_its_deadline_fits_no_number_of_streams() {
    assert_eq!(
        check_tasks(tasks(&[[15, 12, 13, 0], [9, 9, 1, 0]]))[0].streams_needed,
        None
    );
}

#[test]
fn packing_makes_packable_streams_and_spreads_over_spare_ones() {
    let all = tasks(&[6, 5, 4, 3, 2].map(|work| [10, 10, work, 0]));
    assert_eq!(check_tasks(all.clone())[0].streams_needed, Some(2));
    let into = |streams| pack(&Workload::tasks(all.clone(), Duration::ZERO), streams).unwrap();
    let packed = all
        .iter()
        .zip(into(2))
        .map(|(task, stream)| task.stream(stream));
    assert!(
        check_tasks(packed.collect())
            .iter()
            .all(|it| it.verdict == Verdict::Packable)
    );
    assert_eq!((into(5), into(1)), (vec![0, 1, 2, 3, 4], vec![0; 5]));
}

#[test]
fn offsets_do_not_excuse_blocking() {
    let mut apart = tasks(&[[10, 5, 4, 0], [10, 5, 4, 5]]);
    assert_eq!(check_tasks(apart.clone())[0].verdict, Verdict::Packable);
    apart[0].blocking = ticks(2);
    assert!(overload(&check_tasks(apart)[0]).is_some());
}

#[test]
fn tables_too_large_for_exact_packing_still_get_packable_streams() {
    let mut random = fastrand::Rng::with_seed(1);
    for (count, heaviest, most_blocking) in [(40, 4, 50), (1500, 5, 0), (1500, 150, 20)] {
        let mut task = |_| {
            let period = random.u64(10_000..1_000_000);
            let work = random.u64(1..period / heaviest);
            let deadline = random.u64(work + most_blocking..period * 5 / 4);
            tasks(&[[period, deadline, work, 0]])[0].blocking(ticks(random.u64(..=most_blocking)))
        };
        let all: Vec<_> = (0..count).map(&mut task).collect();
        let whole = check_tasks(all.clone()).remove(0);
        let needed = whole.streams_needed.unwrap();
        assert!(
            (2.0..whole.utilization * 1.6).contains(&(needed as f64)),
            "{needed} for {}",
            whole.utilization
        );
        let streams = pack(&Workload::tasks(all.clone(), Duration::ZERO), needed).unwrap();
        let packed = all.iter().zip(streams).map(|(task, to)| task.stream(to));
        assert!(
            check_tasks(packed.collect())
                .iter()
                .all(|it| it.verdict == Verdict::Packable)
        );
    }
}
