//! `drowse simulate`

use anyhow::Result;
use drowse::sim::{self, Simulation, Verdict, Workload};
use drowse::{Policy, Report};

use super::single_run::emit;
use crate::flags::{ModelFlags, PolicyFlags, WaitingFlags, note_unused_processors, with};
use crate::input::InputFlags;
use crate::live;
use crate::output::OutputFlags;
use crate::render::units::counted;
use crate::render::usage;
use crate::simulating::Progress;
use crate::status::Status;
use crate::workload::quoted;

/// How many streams a note names.
const NAMED_STREAMS: usize = 3;

/// Run a workload in virtual time, on an ideal machine with any number of processors
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  drowse simulate tasks.csv --duration 1h
  drowse simulate tasks.csv --streams 63 --policy packed --processors 80
  drowse simulate tasks.csv --as-live --policy packed --processors 64
  drowse simulate jobs.csv --policy optimum --jobs-out finishes.csv")]
pub struct Args {
    #[command(flatten)]
    input: InputFlags,
    #[command(flatten)]
    policy: PolicyFlags,
    #[command(flatten)]
    model: ModelFlags,
    /// Predict what `drowse run` would do with real-time priority: run the live executor's engine
    /// on a virtual machine, with its default margin and typical costs
    #[arg(long, help_heading = "Live runs")]
    as_live: bool,
    #[command(flatten)]
    waiting: WaitingFlags,
    /// Exit with 1 if more than N jobs are late or refused
    #[arg(long, value_name = "N", help_heading = "Output")]
    max_misses: Option<u64>,
    #[command(flatten)]
    output: OutputFlags,
}

pub fn main(args: &Args) -> Result<Status> {
    let input = args.input.read_runnable()?;
    input.tell_notes_if_redirected();
    let mut machine = args.model.simulation();
    if args.as_live {
        input.validate_live(args.policy.policy)?;
        args.waiting.note_unheeded(&args.model, args.policy.policy);
        machine = live::predicting(machine, args.waiting.standby(), args.waiting.off());
    } else {
        args.model.note_unused(&[args.policy.policy]);
        args.waiting.note_unused("without --as-live");
    }
    note_unused_processors(args.policy.processors.is_some(), &[args.policy.policy]);
    let outputs = args.output.prepare(Some(&args.input.file))?;
    let trace = outputs.trace_limit(input.job_count(), 1)?;
    let simulation = machine.clone().policy(args.policy.policy);
    let simulation = with!(simulation, processors: args.policy.processors, reserves: args.policy.reserves.count, trace: trace);
    let workload = input.for_simulation();
    let report = Progress::start(input.job_count(), 1).run(simulation, &workload);
    let mut report = report.map_err(|error| input.explain(error))?;
    report.notes.extend_from_slice(input.notes());
    report.notes.extend(second_core_note(&report, &workload)?);
    emit(
        &outputs,
        input.subject(),
        &report,
        None,
        &|id| input.name(id),
        machine,
        || Some(workload),
    )?;
    Ok(Status::of_run(&report, args.max_misses))
}

/// A run can look clean for a stream that `check` calls overloaded, because most policies let a
/// stream use more than one core.
fn second_core_note(report: &Report, workload: &Workload) -> Result<Option<String>> {
    if matches!(report.policy, Policy::Eager | Policy::AlwaysOn)
        || usage::processors_used(report) < 2
        || sim::check(workload)?
            .iter()
            .all(|it| it.verdict == Verdict::Packable)
    {
        return Ok(None);
    }
    // The verdict is for all time. Whether this run reached the overload shows under `eager`, which
    // holds each stream to one core.
    let alone = Simulation::new().policy(Policy::Eager);
    let alone = Progress::start(report.jobs.submitted, 1).run(alone, workload)?;
    let (names, refused): (Vec<_>, Vec<_>) = (alone.streams.iter().zip(&report.streams))
        .filter(|(alone, here)| alone.jobs.rejected > here.jobs.rejected)
        .map(|(alone, _)| (quoted(&alone.name), alone.jobs.rejected))
        .unzip();
    let streams = match &names[..] {
        [] => return Ok(None),
        [name] => format!("stream {name}"),
        _ if names.len() <= NAMED_STREAMS => format!("any of the streams {}", names.join(", ")),
        _ => format!(
            "any of the streams {} and {} more",
            names[..NAMED_STREAMS].join(", "),
            names.len() - NAMED_STREAMS
        ),
    };
    Ok(Some(format!(
        "one core cannot hold {streams}, so this run used more than one for it; with one core a \
         stream, {} would be refused. `drowse check` shows the overload, and --streams splits it",
        counted(refused.iter().sum(), "job")
    )))
}
