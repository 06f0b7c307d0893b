//! `drowse stress`

use std::time::Duration;

use anyhow::{Result, ensure};
use drowse::__command::probe;
use drowse::{Policy, Report};
use serde_json::json;

use super::single_run::{emit, like_live, live_status};
use crate::flags::{LiveFlags, note_unused, positive_count, positive_duration, with};
use crate::gauges::{Gauges, Sleep, Survey};
use crate::live::{self, Faults, Pattern, Stress};
use crate::output::{Format, JobOrder, OutputFlags, Outputs, Subject};
use crate::render::units::{count, counted, duration};
use crate::render::{self, Table, paragraph};
use crate::status::Status;
use crate::terminal;

/// A sweep goes up by a tenth at a time, to where even two processors a stream are too few.
const SWEEP_TENTHS: std::ops::RangeInclusive<u8> = 1..=21;

/// Put generated load on this machine
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  drowse stress
  drowse stress --pattern bursty --utilization 0.6 --duration 1min --max-misses 0
  drowse stress --overruns 0.01 --panics 0.01
  drowse stress --sweep")]
pub struct Args {
    /// The kind of load
    #[arg(long, value_enum, default_value = "mixed")]
    pattern: Pattern,
    /// The share of one core that each stream asks for [default: 0.3; 2.5 for overload]
    #[arg(long, value_name = "SHARE", value_parser = utilization)]
    utilization: Option<f64>,
    /// How many streams [default: one fewer than the physical cores]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=256))]
    streams: Option<u16>,
    /// How many threads spawn jobs [default: one a stream]
    #[arg(long, value_name = "N", value_parser = positive_count)]
    producers: Option<usize>,
    /// How long jobs keep arriving [default: 5s; 2s for each step of a sweep]
    #[arg(long, value_name = "TIME", value_parser = positive_duration)]
    duration: Option<Duration>,
    /// The same seed gives the same jobs
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// The share of jobs that compute or sleep far past their budgets
    #[arg(long, value_name = "SHARE", value_parser = share, default_value_t = 0.0)]
    overruns: f64,
    /// The share of jobs that panic
    #[arg(long, value_name = "SHARE", value_parser = share, default_value_t = 0.0)]
    panics: f64,
    /// Raise the utilization step by step, to find the highest with no job late or refused
    #[arg(long, conflicts_with_all = ["utilization", "max_misses", "jobs_out", "html", "trace", "hdr_log"])]
    sweep: bool,
    #[command(flatten)]
    live: LiveFlags,
    #[command(flatten)]
    output: OutputFlags,
}

/// Reads `0.3` or `30%`.
fn fraction(text: &str) -> Option<f64> {
    match text.strip_suffix('%') {
        Some(percent) => percent
            .trim()
            .parse()
            .ok()
            .map(|percent: f64| percent / 100.0),
        None => text.parse().ok(),
    }
}

fn share(text: &str) -> Result<f64, &'static str> {
    fraction(text)
        .filter(|share| (0.0..=1.0).contains(share))
        .ok_or("expected a share from 0 to 1, such as 0.01 or 1%")
}

fn utilization(text: &str) -> Result<f64, &'static str> {
    fraction(text)
        .filter(|share| (0.001..=10.0).contains(share))
        .ok_or("expected a share from 0.001 to 10, such as 0.3 or 30%")
}

pub fn main(args: &Args) -> Result<Status> {
    ensure!(
        args.live.policy() != Policy::Unit,
        "the `unit` policy needs jobs of one length, and generated ones vary; use `paired`"
    );
    args.live.note_unused();
    let spawns_nothing = args.producers.is_some() && args.pattern == Pattern::Periodic;
    note_unused(
        "--producers",
        spawns_nothing,
        "on periodic tasks, which the executor releases",
    );
    let outputs = args.output.prepare(None)?;
    let spare_cores = probe::topology().cores.len() - 1;
    let streams = args.streams.map_or(spare_cores.clamp(1, 256), usize::from);
    let stress = Stress {
        pattern: args.pattern,
        utilization: args
            .utilization
            .unwrap_or(if args.pattern == Pattern::Overload {
                2.5
            } else {
                0.3
            }),
        streams,
        producers: args.producers.unwrap_or(streams),
        duration: args
            .duration
            .unwrap_or(Duration::from_secs(if args.sweep { 2 } else { 5 })),
        seed: args.seed,
        faults: Faults {
            overruns: args.overruns,
            panics: args.panics,
        },
    };
    if args.sweep {
        return sweep(args, stress, &outputs);
    }
    let trace = if outputs.needs_trace() {
        outputs.trace_limit(stress.job_count(), 1)?
    } else {
        None
    };
    let (report, sleep) = measure(args, stress, trace)?;
    let title = stress.to_string();
    if outputs.format == Format::Text {
        terminal::print(&paragraph("Load      ", &title))?;
    }
    let subject = Subject {
        title: &title,
        origin: Duration::ZERO,
        order: JobOrder::ByArrival,
    };
    emit(
        &outputs,
        subject,
        &report,
        sleep.as_ref(),
        &|_| None,
        like_live(&args.live),
        || stress.for_simulation(),
    )?;
    Ok(live_status(&report, args.live.max_misses))
}

fn measure(args: &Args, stress: Stress, trace: Option<usize>) -> Result<(Report, Option<Sleep>)> {
    let cores = args.live.machine.cores();
    let gauges = Gauges::start(&cores);
    let mut report = stress.run(with!(args.live.executor(), trace: trace))?;
    let sleep = gauges.finish().sleep;
    report.sleep = sleep.as_ref().map(Sleep::figures);
    Ok((report, sleep))
}

#[derive(serde::Serialize)]
struct Step {
    utilization: f64,
    report: Report,
    sleep: Option<Sleep>,
}

impl Step {
    fn is_clean(&self) -> bool {
        self.report.jobs.missed + self.report.jobs.rejected == 0
    }
}

fn sweep(args: &Args, stress: Stress, outputs: &Outputs) -> Result<Status> {
    let mut steps = Vec::new();
    for tenths in SWEEP_TENTHS {
        let utilization = f64::from(tenths) / 10.0;
        let (report, sleep) = measure(
            args,
            Stress {
                utilization,
                ..stress
            },
            None,
        )?;
        let step = Step {
            utilization,
            report,
            sleep,
        };
        if live::is_interrupted() || !steps.push_mut(step).is_clean() {
            break;
        }
    }
    let best = steps.iter().rfind(|step| step.is_clean());
    match outputs.format {
        Format::Json => {
            let highest = best.map(|best| best.utilization);
            terminal::print_json(&json!({ "highest_utilization": highest, "steps": steps }))?;
        }
        Format::Text => {
            let mut table = Table::new(["Utilization", "jobs", "missed", "refused"]);
            for step in &steps {
                let jobs = step.report.jobs;
                table.row([
                    format!("{:.1}", step.utilization),
                    count(jobs.submitted),
                    count(jobs.missed),
                    count(jobs.rejected),
                ]);
            }
            let finding = match best {
                Some(Step {
                    utilization,
                    report,
                    sleep,
                }) => format!(
                    "The highest utilization with no job late or refused was {utilization:.1} a stream:\n\n{}",
                    render::report(report, Survey::of_run(sleep.as_ref(), report).as_ref())
                ),
                None => "No step was free of late or refused jobs; `drowse doctor` may tell why.\n"
                    .into(),
            };
            let last = steps.last().filter(|step| !step.is_clean());
            let ending = last.map_or(String::new(), |step| {
                let (utilization, failure) = (step.utilization, failure(&step.report));
                paragraph("", &format!("At {utilization:.1}, {failure}."))
            });
            terminal::print(&format!("{table}\n{ending}{finding}"))?;
        }
    }
    Ok(if live::is_interrupted() {
        Status::Interrupted
    } else {
        Status::Success
    })
}

/// What went wrong in the step that ended a sweep, and why.
fn failure(report: &Report) -> String {
    let (jobs, causes) = (report.jobs, report.miss_causes);
    let late = |cause| {
        format!(
            "missed by up to {} because {cause}",
            duration(report.latency.lateness.max())
        )
    };
    let parts = [
        (
            causes.late_wakeup,
            late("the system woke a thread late (a longer --margin covers that)"),
        ),
        (
            causes.time_taken,
            late("time was taken from the core (by throttling, another process or a hypervisor)"),
        ),
        (causes.overrun, late("of an overrun budget")),
        (
            jobs.rejected - jobs.skipped,
            "got refused because no processor had room before the deadline".into(),
        ),
        (
            jobs.skipped,
            "got refused because a task's release came too late or during an overrun".into(),
        ),
    ];
    let parts: Vec<_> = parts
        .into_iter()
        .filter(|(number, _)| *number > 0)
        .map(|(number, what)| format!("{} {what}", counted(number, "job")))
        .collect();
    parts.join("; ")
}
