//! `drowse run`

use anyhow::Result;

use super::single_run::{emit, like_live, live_status};
use crate::flags::{LiveFlags, with};
use crate::gauges::{Gauges, Sleep};
use crate::input::InputFlags;
use crate::live;
use crate::output::OutputFlags;
use crate::status::Status;

/// Run a workload on real threads, each job burning its execution time
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Ctrl-C stops the run and still prints the report.

Examples:
  drowse run tasks.csv --duration 30s
  drowse run tasks.csv --off park --html run.html
  drowse run jobs.csv --format json --max-misses 0")]
pub struct Args {
    #[command(flatten)]
    input: InputFlags,
    #[command(flatten)]
    live: LiveFlags,
    #[command(flatten)]
    output: OutputFlags,
}

pub fn main(args: &Args) -> Result<Status> {
    let input = args.input.read_runnable()?;
    input.tell_notes();
    input.validate_live(args.live.policy())?;
    args.live.note_unused();
    let outputs = args.output.prepare(Some(&args.input.file))?;
    let builder = with!(args.live.executor(), trace: outputs.trace_limit(input.job_count(), 1)?);
    let cores = args.live.machine.cores();
    let gauges = Gauges::start(&cores);
    let mut report = live::play(&input, builder, "running", &mut || {})?;
    let sleep = gauges.finish().sleep;
    report.sleep = sleep.as_ref().map(Sleep::figures);
    let workload = || Some(input.for_simulation());
    emit(
        &outputs,
        input.subject(),
        &report,
        sleep.as_ref(),
        &|id| input.name(id),
        like_live(&args.live),
        workload,
    )?;
    Ok(live_status(&report, args.live.max_misses))
}
