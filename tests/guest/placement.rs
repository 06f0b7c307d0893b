//! Which cores the workers get.

use std::hint::spin_loop;

use drowse::{BuildError, Policy, Refusal};

use crate::jobs::*;
use crate::machine::*;

#[test]
fn every_physical_core_gets_one_worker() {
    move_process_to(0..16);
    let executor = real_time().policy(Policy::Packed).build().unwrap();
    let one_of_each = [14, 12, 10, 8, 6, 4, 2, 0];
    assert_eq!(run_side_by_side(&executor, 8, nap), one_of_each);
    let report = executor.shutdown();
    assert_eq!(cores(&report), one_of_each);
    assert_eq!((report.jobs.completed, report.jobs.missed), (8, 0));
}

#[test]
fn packed_keeps_four_cores_busy_for_one_stream_and_the_rest_asleep() {
    assert_in_guest();
    let executor = real_time().policy(Policy::Packed).build().unwrap();
    assert_eq!(run_side_by_side(&executor, 4, spin_loop), [10, 8, 6, 4]);
    let report = executor.shutdown();
    assert_eq!((report.jobs.completed, report.jobs.missed), (4, 0));
    let woke = report.processors.iter().map(|it| it.wakeups > 0);
    assert_eq!(Vec::from_iter(woke), [true, true, true, true, false, false]);
}

#[test]
fn shared_gives_one_stream_two_cores_at_most() {
    assert_in_guest();
    let executor = real_time().build().unwrap();
    let hold = || (0..40).for_each(|_| nap());
    for _ in 0..2 {
        executor.spawn(MOST_OF_A_CORE, hold).unwrap();
    }
    let refusal = executor.spawn(MOST_OF_A_CORE, hold).unwrap_err().reason();
    assert!(matches!(refusal, Refusal::Overloaded { .. }));
    assert_eq!(cores(&executor.shutdown()), [10, 8]);
}

#[test]
fn isolated_cores_are_used_when_named_and_only_then() {
    assert_in_guest();
    let unnamed = real_time().policy(Policy::Packed).build().unwrap();
    assert_eq!(cores(&unnamed.shutdown()), [10, 8, 6, 4, 2, 0]);

    let named = real_time().cores([15, 12]).build().unwrap();
    assert_eq!(run_side_by_side(&named, 2, nap), [15, 12]);
    let report = named.shutdown();
    let blames_a_core = |note: &String| note.contains("allowed") || note.contains("to pin");
    assert!(
        !report.notes.iter().any(blames_a_core),
        "{:?}",
        report.notes
    );
    assert_eq!(Place::here().mask, Vec::from_iter(0..12));

    let siblings = real_time().cores([12, 13]).build();
    assert!(matches!(siblings, Err(BuildError::SameCore(12, 13))));
}

fn allowed_in_place_of(core: usize) -> Vec<usize> {
    match real_time().cores([core]).build() {
        Err(BuildError::CoreNotAllowed { allowed, .. }) => allowed,
        other => panic!("core {core} gave {other:?}"),
    }
}

#[test]
fn a_cpuset_bounds_the_default_cores_and_the_named_ones() {
    Group::enter().set_cpus("2-5,7");
    let executor = real_time().policy(Policy::Packed).build().unwrap();
    assert_eq!(run_side_by_side(&executor, 3, nap), [7, 4, 2]);
    assert_eq!(cores(&executor.shutdown()), [7, 4, 2]);
    assert_eq!(allowed_in_place_of(12), [2, 3, 4, 5, 7]);
}

#[test]
fn an_offline_cpu_gives_way_to_its_sibling() {
    take_offline(10);
    let executor = real_time().build().unwrap();
    assert_eq!(place_of_a_job(&executor).pinned_cpu(), 11);
    assert_eq!(
        allowed_in_place_of(10),
        Vec::from_iter((0..10).chain(11..16))
    );
}
