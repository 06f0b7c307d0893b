//! A control group's CPU quota of 0.3 core.

use drowse::{Builder, Report};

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
