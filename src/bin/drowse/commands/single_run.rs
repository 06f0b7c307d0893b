//! What `run`, `simulate` and `stress` do with their one report.

use std::iter;

use anyhow::Result;
use drowse::sim::{Simulation, Workload};
use drowse::{JobId, Off, Policy, Report, Standby};

use crate::flags::LiveFlags;
use crate::gauges::Sleep;
use crate::output::{Outputs, Subject};
use crate::pictures::Run;
use crate::simulating::Progress;
use crate::status::Status;
use crate::{glossary, live};

/// Prints the report and writes its files. For the page's energy chart, the usual policies are
/// simulated on `machine` with `workload`, if that gives one.
pub fn emit<'a>(
    outputs: &Outputs,
    subject: Subject,
    report: &Report,
    sleep: Option<&Sleep>,
    job_name: &dyn Fn(JobId) -> Option<&'a str>,
    machine: Simulation,
    workload: impl FnOnce() -> Option<Workload>,
) -> Result<()> {
    let mut baselines = Vec::new();
    if outputs.shows_baselines()
        && !live::is_interrupted()
        && let Some(workload) = workload()
    {
        let mut policies = vec![Policy::Shared, Policy::Eager, Policy::AlwaysOn];
        policies.retain(|policy| *policy != report.policy);
        let progress = Progress::start(report.jobs.submitted, policies.len());
        let machine = progress.follow(machine);
        for policy in policies {
            // The chart can do without one, and a live run's report cannot be had again.
            baselines.extend(machine.clone().policy(policy).run(&workload));
        }
    }
    let job_name = &|id| job_name(id);
    let runs: Vec<_> = iter::once(report)
        .chain(&baselines)
        .map(|report| Run {
            report,
            label: report.policy.name(),
            about: glossary::policy(report.policy),
            job_name,
        })
        .collect();
    outputs.emit(subject, runs[0], sleep, &runs[1..])
}

/// The machine to simulate a live run's baselines on. The ideal one would flatter those that delay.
pub fn like_live(flags: &LiveFlags) -> Simulation {
    live::predicting(flags.model.simulation(), Standby::default(), Off::default())
}

pub fn live_status(report: &Report, max_misses: Option<u64>) -> Status {
    if live::is_interrupted() {
        Status::Interrupted
    } else {
        Status::of_run(report, max_misses)
    }
}
