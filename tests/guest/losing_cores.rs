//! The busiest processor's core is taken away while jobs wait for it.

use drowse::Off;

use crate::jobs::*;
use crate::machine::*;

/// `take_away` must leave the process only CPUs below 10.
fn work_leaves_core_10(off: Off, take_away: impl FnOnce()) {
    let executor = real_time().off(off).build().unwrap();
    assert_eq!(place_of_a_job(&executor).pinned_cpu(), 10);
    let spawn = |_| executor.spawn(timing(6000, 100), || {}).unwrap();
    let waiting: Vec<_> = (0..5).map(spawn).collect();
    take_away();
    waiting.into_iter().for_each(result);

    for _ in 0..5 {
        let place = place_of_a_job(&executor);
        assert!(place.cpu < 10, "{place:?}");
        nap();
    }
    let report = executor.shutdown();
    assert_eq!(report.jobs.completed, 11);
    let says_so = |note: &String| note.contains("no longer allowed");
    assert!(report.notes.iter().any(says_so), "{:?}", report.notes);
}

fn core_goes_offline(off: Off) {
    assert_in_guest();
    move_process_to(0..11);
    work_leaves_core_10(off, || take_offline(10));
}

fn cpuset_shrinks(off: Off) {
    let group = Group::enter();
    group.set_cpus("0-11");
    work_leaves_core_10(off, || group.set_cpus("0-9"));
}

fn process_is_moved(off: Off) {
    assert_in_guest();
    work_leaves_core_10(off, || move_process_to(0..10));
}

#[test]
fn a_core_goes_offline_under_a_parked_worker() {
    core_goes_offline(Off::Park);
}

#[test]
fn a_core_goes_offline_between_workers() {
    core_goes_offline(Off::TearDown);
}

#[test]
fn the_cpuset_shrinks_under_a_parked_worker() {
    cpuset_shrinks(Off::Park);
}

#[test]
fn the_cpuset_shrinks_between_workers() {
    cpuset_shrinks(Off::TearDown);
}

#[test]
fn the_process_is_moved_with_a_parked_worker() {
    process_is_moved(Off::Park);
}

#[test]
fn the_process_is_moved_between_workers() {
    process_is_moved(Off::TearDown);
}

#[test]
fn work_returns_to_a_core_that_the_cpuset_gets_back() {
    let group = Group::enter();
    group.set_cpus("0-11");
    let executor = real_time().off(Off::Park).build().unwrap();
    let goes_to = |wanted: fn(usize) -> bool| {
        (0..50).any(|_| {
            nap();
            wanted(place_of_a_job(&executor).cpu)
        })
    };
    assert!(goes_to(|cpu| cpu == 10));
    group.set_cpus("0-9");
    assert!(goes_to(|cpu| cpu < 10));
    group.set_cpus("0-11");
    assert!(goes_to(|cpu| cpu == 10));
}
