//! A control group's CPU quota of 0.3 core.

use drowse::{Builder, RealTime, Report};

use crate::jobs::*;
use crate::machine::*;

/// A hundred jobs that are due together and need a tenth of a core until then. Run as one bundle
/// under the quota they take over four seconds, which is more than their budgets and the margin.
fn run_a_bundle(builder: Builder) -> Report {
    Group::enter().set_quota(300);
    let executor = builder.build().unwrap();
    let spawn = |_| executor.spawn(timing(15_000, 20), || compute_for(15));
    let jobs: Vec<_> = (0..100).map(spawn).collect();
    jobs.into_iter().for_each(|job| result(job.unwrap()));
    executor.shutdown()
}

#[test]
fn real_time_work_is_not_bound_by_a_quota() {
    let report = run_a_bundle(real_time());
    assert_eq!((report.jobs.completed, report.jobs.missed), (100, 0));
    let executor = real_time().build().unwrap();
    assert!(executor.spawn(MOST_OF_A_CORE, || {}).is_ok());
    executor.shutdown_now();
}

fn best_effort() -> Builder {
    real_time().real_time(RealTime::Never)
}

#[test]
fn in_best_effort_mode_a_bundle_starts_early_enough_for_the_quota() {
    let report = run_a_bundle(best_effort());
    assert_eq!((report.jobs.completed, report.jobs.missed), (100, 0));
    let says_so = |note: &String| note.contains("CPU quota");
    assert!(report.notes.iter().any(says_so), "{:?}", report.notes);
}

#[test]
fn in_best_effort_mode_work_beyond_the_quota_is_refused() {
    Group::enter().set_quota(300);
    let executor = best_effort().build().unwrap();
    assert!(executor.spawn(MOST_OF_A_CORE, || {}).is_err());

    // A minute of this quota is 18 s, however many cores share it.
    // The jobs hold their room, so that one that starts early makes none for the next.
    let hold = || (0..18).for_each(|_| nap());
    let spawn = |_: &u32| executor.spawn(timing(60_000, 1000), hold).is_ok();
    let accepted = (0..60).filter(spawn).count();
    assert!((10..=20).contains(&accepted), "{accepted} were accepted");
    executor.shutdown_now();
}
