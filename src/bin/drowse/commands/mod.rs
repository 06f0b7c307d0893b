//! A file a command.

pub mod check;
pub mod compare;
mod compare_live;
pub mod doctor;
pub mod run;
pub mod simulate;
pub mod stress;

use anyhow::Result;
use drowse::sim::Workload;
use drowse::{JobId, Policy, Report};

use crate::flags::ModelFlags;
use crate::output::{Outputs, Subject};
use crate::pictures::Run;
use crate::{live, terminal};

/// The exit code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Success = 0,
    /// The answer is no: a stream is overloaded, or too many jobs missed.
    Failed = 1,
    BadInput = 2,
    Interrupted = 130,
}

impl Status {
    fn of_live_run(report: &Report, max_misses: Option<u64>) -> Self {
        let misses = report.jobs.missed + report.jobs.rejected;
        match max_misses.filter(|limit| misses > *limit) {
            _ if live::is_interrupted() => Self::Interrupted,
            Some(limit) => {
                terminal::error(format_args!(
                    "{misses} jobs were late or refused, and --max-misses is {limit}"
                ));
                Self::Failed
            }
            None => Self::Success,
        }
    }
}

/// Prints one run's report and writes its files. For the page's energy chart, the usual policies
/// are simulated on `workload`, if that gives one.
fn emit<'a>(
    outputs: &Outputs,
    subject: Subject,
    report: &Report,
    job_name: &dyn Fn(JobId) -> Option<&'a str>,
    model: &ModelFlags,
    workload: impl FnOnce() -> Option<Workload>,
) -> Result<()> {
    let mut baselines = Vec::new();
    if outputs.shows_baselines()
        && !live::is_interrupted()
        && let Some(workload) = workload()
    {
        for policy in [Policy::Shared, Policy::Eager, Policy::AlwaysOn] {
            if policy != report.policy {
                baselines.push(model.simulation().policy(policy).run(&workload)?);
            }
        }
    }
    let job_name = &|id| job_name(id);
    let run = |report| Run {
        report,
        label: policy_name(report),
        job_name,
    };
    outputs.emit(
        subject,
        run(report),
        &baselines.iter().map(run).collect::<Vec<_>>(),
    )
}

fn policy_name(report: &Report) -> &str {
    report.policy.name()
}
