//! `drowse simulate`

use anyhow::Result;

use super::{Status, emit};
use crate::flags::{ModelFlags, PolicyFlags, with};
use crate::input::InputFlags;
use crate::output::OutputFlags;

/// Run a workload in virtual time, on an ideal machine with any number of processors
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  drowse simulate tasks.csv --duration 1h
  drowse simulate tasks.csv --streams 63 --policy grouped --processors 80
  drowse simulate jobs.csv --policy optimum --jobs-out finishes.csv")]
pub struct Args {
    #[command(flatten)]
    input: InputFlags,
    #[command(flatten)]
    policy: PolicyFlags,
    #[command(flatten)]
    model: ModelFlags,
    #[command(flatten)]
    output: OutputFlags,
}

pub fn main(args: &Args) -> Result<Status> {
    let input = args.input.read_runnable()?;
    let outputs = args.output.prepare(Some(&args.input.file))?;
    let trace = outputs.trace_limit(input.job_count(), 1)?;
    let simulation = args.model.simulation().policy(args.policy.policy);
    let simulation = with!(simulation, processors: args.policy.processors, trace: trace);
    let workload = input.for_simulation();
    let report = simulation
        .run(&workload)
        .map_err(|error| input.explain(error))?;
    emit(
        &outputs,
        input.subject(),
        &report,
        &|id| input.name(id),
        &args.model,
        || Some(workload),
    )?;
    Ok(Status::Success)
}
