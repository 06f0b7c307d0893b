//! `drowse compare`, in simulation.

use std::ops::RangeInclusive;

use anyhow::Result;
use drowse::sim::{self, Simulation};
use drowse::{Policy, Report};
use serde_json::json;

use super::{Status, compare_live};
use crate::flags::{MachineFlags, ModelFlags, policy_parser, positive_count, with};
use crate::input::{Input, InputFlags};
use crate::output::{Format, OutputFlags};
use crate::pictures::Run;
use crate::render::units::{count, duration, joules, percent, saving, signed_percent};
use crate::render::{Table, paragraph};
use crate::terminal;

/// Put policies side by side, to see what the sleeping cores save
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  drowse compare tasks.csv
  drowse compare tasks.csv --streams 8 --policy grouped --processors 9..16
  drowse compare tasks.csv --live --duration 5s")]
pub struct Args {
    #[command(flatten)]
    pub(super) input: InputFlags,
    /// Measure on real threads: always-on and spinning, eager, shared parked and shared torn down
    #[arg(long)]
    live: bool,
    /// The policies to simulate [default: all that can take the workload]
    #[arg(long, value_parser = policy_parser(), value_delimiter = ',', conflicts_with = "live", help_heading = "Scheduling")]
    policy: Vec<Policy>,
    /// The most processors to use: a number, or a range such as 9..16 with both ends included
    #[arg(long, value_name = "N", value_parser = processor_range, help_heading = "Scheduling")]
    pub(super) processors: Option<RangeInclusive<usize>>,
    #[command(flatten)]
    pub(super) model: ModelFlags,
    #[command(flatten)]
    pub(super) machine: MachineFlags,
    #[command(flatten)]
    pub(super) output: OutputFlags,
}

fn processor_range(text: &str) -> Result<RangeInclusive<usize>, &'static str> {
    let ends = ["..=", "..", "-"]
        .iter()
        .find_map(|dots| text.split_once(dots));
    let (first, last) = ends.unwrap_or((text, text));
    let range = positive_count(first)?..=positive_count(last)?;
    Some(range)
        .filter(|range| !range.is_empty())
        .ok_or("expected the lower number first")
}

#[derive(serde::Serialize)]
struct Row {
    policy: Policy,
    processors: usize,
    saving_vs_eager_percent: Option<f64>,
    saving_vs_always_on_percent: Option<f64>,
    /// To the reference. `None` where jobs were refused, since less work was done.
    ratio: Option<f64>,
    report: Report,
}

struct Reference {
    joules: f64,
    /// Why it is only a lower bound, if it is not the optimum.
    note: Option<&'static str>,
}

pub fn main(args: &Args) -> Result<Status> {
    if args.live {
        return compare_live::main(args);
    }
    let input = args.input.read_runnable()?;
    let outputs = args.output.prepare(Some(&args.input.file))?;
    let (workload, machine) = (input.for_simulation(), args.model.simulation());
    let explain = |error| input.explain(error);
    let reference = reference(&machine, &workload).map_err(explain)?;
    let most = args.processors.as_ref().map(|range| *range.end());
    let baseline = |policy| {
        let report = with!(machine.clone().policy(policy), processors: most).run(&workload);
        report
            .map(|report| report.energy.modelled_joules)
            .map_err(explain)
    };
    let (eager, always_on) = (baseline(Policy::Eager)?, baseline(Policy::AlwaysOn)?);

    let settings = settings(args, &input);
    let machine =
        with!(machine.clone(), trace: outputs.trace_limit(input.job_count(), settings.len())?);
    let mut rows = Vec::<Row>::new();
    for (policy, processors) in settings {
        let report =
            match with!(machine.clone().policy(policy), processors: processors).run(&workload) {
                Ok(report) => report,
                // Only `unit` and `optimum` can fail by now, and nobody asked for them by name.
                Err(_) if args.policy.is_empty() => continue,
                Err(error) => return Err(explain(error)),
            };
        let (joules, processors) = (report.energy.modelled_joules, report.processors.len());
        let is_repeat = rows
            .last()
            .is_some_and(|last| (last.policy, last.processors) == (policy, processors));
        let is_stand_in = report.policy != policy && args.policy.is_empty();
        if !is_repeat && !is_stand_in {
            rows.push(Row {
                policy,
                processors,
                saving_vs_eager_percent: saving(joules, eager),
                saving_vs_always_on_percent: saving(joules, always_on),
                ratio: (report.jobs.rejected == 0 && reference.joules > 0.0)
                    .then(|| joules / reference.joules),
                report,
            });
        }
    }

    let printed = match outputs.format {
        Format::Text => terminal::print(&text(&rows, &reference)),
        Format::Json => {
            let kind = if reference.note.is_none() {
                "optimum"
            } else {
                "lower-bound"
            };
            let reference = json!({ "kind": kind, "modelled_joules": reference.joules });
            terminal::print_json(&json!({ "reference": reference, "rows": rows }))
        }
    };
    let label = |row: &Row| match args.processors {
        Some(_) => format!("{} on {}", row.policy, row.processors),
        None => row.policy.to_string(),
    };
    let (labels, job_name) = (rows.iter().map(label).collect::<Vec<_>>(), &|id| {
        input.name(id)
    });
    let runs: Vec<_> = rows
        .iter()
        .zip(&labels)
        .map(|(row, label)| Run {
            label,
            report: &row.report,
            job_name,
        })
        .collect();
    printed.and(outputs.write_files(input.subject(), &runs, &[]))?;
    Ok(Status::Success)
}

/// Each policy with each number of processors that can make a difference to it.
fn settings(args: &Args, input: &Input) -> Vec<(Policy, Option<usize>)> {
    let streams = input.workload.streams.len();
    let policies = if args.policy.is_empty() {
        Policy::ALL
    } else {
        &args.policy
    };
    let counts = |policy| match (&args.processors, policy) {
        (_, Policy::Lazy | Policy::Optimum) => vec![None],
        // Halfway between `shared` and `paired`, which it equals at either end.
        (None, Policy::Grouped) => vec![Some(streams + streams.div_ceil(2))],
        (None, _) => vec![None],
        (Some(range), _) => {
            let enough = match policy {
                Policy::Eager | Policy::AlwaysOn => streams,
                Policy::Shared => streams + 1,
                _ => 2 * streams,
            };
            (enough.min(*range.start())..=enough.min(*range.end()))
                .map(Some)
                .collect()
        }
    };
    policies
        .iter()
        .flat_map(|&policy| counts(policy).into_iter().map(move |count| (policy, count)))
        .collect()
}

fn reference(machine: &Simulation, workload: &sim::Workload) -> Result<Reference, sim::Error> {
    let (joules, note) = match machine.clone().policy(Policy::Optimum).run(workload) {
        Ok(optimum) => (optimum.energy.modelled_joules, None),
        Err(sim::Error::NotPackable { .. }) => (
            machine.lower_bound(workload)?,
            Some("one processor cannot hold these jobs"),
        ),
        Err(sim::Error::OptimumTooLarge { .. }) => (
            machine.lower_bound(workload)?,
            Some("these jobs are too many for it"),
        ),
        Err(error) => return Err(error),
    };
    Ok(Reference { joules, note })
}

fn text(rows: &[Row], reference: &Reference) -> String {
    let against = if reference.note.is_none() {
        "/ optimum"
    } else {
        "/ lower bound"
    };
    let mut energy = Table::new([
        "Modelled",
        "processors",
        "energy",
        "vs eager",
        "vs always-on",
        against,
    ]);
    let mut timing = Table::new([
        "Simulated",
        "processors",
        "wake-ups",
        "time off",
        "missed",
        "rejected",
        "p50",
        "p99",
    ]);
    for Row {
        policy,
        processors,
        report,
        ..
    } in rows
    {
        let total = |of: fn(&drowse::report::ProcessorReport) -> u64| {
            report
                .processors
                .iter()
                .map(of)
                .fold(0, u64::saturating_add)
        };
        timing.row([
            policy.to_string(),
            processors.to_string(),
            count(total(|it| it.wakeups)),
            percent(
                total(|it| it.off_ns) as f64,
                report.elapsed_ns as f64 * *processors as f64,
            ),
            count(report.jobs.missed),
            count(report.jobs.rejected),
            duration(report.latency.response.percentile(50.0)),
            duration(report.latency.response.percentile(99.0)),
        ]);
    }
    for row in rows {
        energy.row([
            row.policy.to_string(),
            row.processors.to_string(),
            joules(row.report.energy.modelled_joules),
            signed_percent(row.saving_vs_eager_percent),
            signed_percent(row.saving_vs_always_on_percent),
            row.ratio.map_or("-".into(), |ratio| format!("{ratio:.2}")),
        ]);
    }
    let mut notes =
        "The percentages are savings: a negative one is a loss. p50 and p99 are response times."
            .to_owned();
    if let Some(why) = reference.note {
        notes += &format!(
            " The optimum is not given, as {why}; no schedule needs less than the lower bound, {}.",
            joules(reference.joules)
        );
    }
    if rows.iter().any(|row| row.report.jobs.rejected > 0) {
        notes += " Rows with rejected jobs did less work, so their energy does not compare.";
    }
    if rows.iter().any(|row| row.report.policy != row.policy) {
        notes += " On one processor, every policy that delays runs as eager.";
    }
    format!("{energy}\n{timing}\n{}", paragraph("", &notes))
}
