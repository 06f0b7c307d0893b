//! `drowse compare`, in simulation.

use anyhow::Result;
use drowse::sim::{self, Simulation};
use drowse::{Policy, Report};
use serde_json::json;

use super::args::Args;
use super::conclusion::{Conclusion, Entry};
use crate::flags::{note_unused, note_unused_processors, with};
use crate::input::Input;
use crate::output::Format;
use crate::pictures::Run;
use crate::render::units::{cores, count, duration, joules, saving, signed_percent};
use crate::render::{Table, paragraph, usage};
use crate::simulating::Progress;
use crate::status::Status;
use crate::{glossary, terminal};

/// A policy, and the most processors that it may use.
type Setting = (Policy, Option<usize>);

struct Simulated {
    setting: Setting,
    label: String,
    flags: Vec<String>,
    report: Report,
}

#[derive(serde::Serialize)]
struct Row<'a> {
    policy: Policy,
    processors: usize,
    flags: &'a [String],
    cores_on: f64,
    saving_vs_eager_percent: Option<f64>,
    saving_vs_always_on_percent: Option<f64>,
    /// To the reference. `None` where jobs were refused, since less work was done.
    ratio: Option<f64>,
    report: &'a Report,
}

struct Reference {
    joules: f64,
    /// Why it is only a lower bound, if it is not the optimum.
    note: Option<&'static str>,
}

struct Comparison {
    reference: Reference,
    /// Those that were asked for.
    runs: Vec<Simulated>,
    eager: Simulated,
    always_on: Simulated,
}

pub fn main(args: &Args) -> Result<Status> {
    let input = args.input.read_runnable()?;
    input.tell_notes_if_redirected();
    args.machine.note_unused("without --live");
    args.model.note_unused(policies(args));
    note_unused_processors(args.processors.is_some(), policies(args));
    let has_no_packed = !policies(args).contains(&Policy::Packed);
    note_unused(
        "--reserves",
        args.reserves.count.is_some() && has_no_packed,
        "without `packed`",
    );
    let outputs = args.output.prepare(Some(&args.input.file))?;
    let settings = settings(args, &input).map_err(|error| input.explain(error))?;
    let trace = outputs.trace_limit(input.job_count(), settings.len())?;
    let Comparison {
        reference,
        runs,
        eager,
        always_on,
    } = simulate(args, &input, &settings, trace).map_err(|error| input.explain(error))?;

    let span = usage::longest(runs.iter().chain([&eager]).map(|run| &run.report));
    let rows: Vec<_> = runs
        .iter()
        .map(
            |Simulated {
                 setting,
                 flags,
                 report,
                 ..
             }| {
                let joules = report.energy.modelled_joules;
                let against =
                    |other: &Simulated| saving(joules, other.report.energy.modelled_joules);
                Row {
                    policy: setting.0,
                    processors: report.processors.len(),
                    flags,
                    cores_on: usage::cores_on(report, span),
                    saving_vs_eager_percent: against(&eager),
                    saving_vs_always_on_percent: against(&always_on),
                    ratio: (report.jobs.rejected == 0 && reference.joules > 0.0)
                        .then(|| joules / reference.joules),
                    report,
                }
            },
        )
        .collect();
    let usable: Vec<_> = runs
        .iter()
        .filter(|run| !matches!(run.setting.0, Policy::Lazy | Policy::Optimum))
        .map(Simulated::entry)
        .collect();
    let conclusion = Conclusion::draw(&usable, eager.entry(), always_on.entry(), span);

    let printed = match outputs.format {
        Format::Text => {
            let (tables, notes) = (tables(&rows, &reference), notes(&rows, &reference));
            let remarks = input.notes().iter();
            let notes = notes
                + &remarks
                    .map(|note| paragraph("Note: ", note))
                    .collect::<String>();
            terminal::print(&format!("{tables}\n{notes}\n{}", conclusion.for_terminal()))
        }
        Format::Json => {
            let kind = reference.note.map_or("optimum", |_| "lower-bound");
            let reference = json!({ "kind": kind, "modelled_joules": reference.joules });
            terminal::print_json(
                &json!({ "conclusion": conclusion, "reference": reference, "rows": rows }),
            )
        }
    };
    let job_name = &|id| input.name(id);
    let pictured: Vec<_> = runs
        .iter()
        .map(|run| Run {
            label: &run.label,
            about: glossary::policy(run.setting.0),
            report: &run.report,
            job_name,
        })
        .collect();
    printed.and(outputs.write_files(input.subject(), &pictured, &[], &conclusion.text))?;
    Ok(Status::Success)
}

impl Simulated {
    fn new(args: &Args, setting: Setting, report: Report) -> Self {
        let (policy, processors) = setting;
        let mut flags = Vec::new();
        if policy != Policy::default() {
            flags.extend(["--policy".into(), policy.to_string()]);
        }
        if let Some(processors) = processors {
            flags.extend(["--processors".into(), processors.to_string()]);
        }
        if let Some(reserves) = args.reserves_under(policy) {
            flags.extend(["--reserves".into(), reserves.to_string()]);
        }
        let label = match args.processors {
            Some(_) => format!("{policy} on {}", report.processors.len()),
            None => policy.to_string(),
        };
        Self {
            setting,
            label,
            flags,
            report,
        }
    }

    fn entry(&self) -> Entry<'_> {
        Entry {
            label: &self.label,
            flags: &self.flags,
            report: &self.report,
            joules: None,
        }
    }
}

fn simulate(
    args: &Args,
    input: &Input,
    settings: &[Setting],
    trace: Option<usize>,
) -> Result<Comparison, sim::Error> {
    let workload = input.for_simulation();
    let most = args
        .most_processors()
        .map(|most| most.min(input.workload.streams.len()));
    let baselines = [Policy::Eager, Policy::AlwaysOn].map(|policy| (policy, most));
    // The optimum's place in the count goes to the lower bound, which any long run needs instead.
    let passes = 1
        + settings.iter().filter(|it| it.0 != Policy::Optimum).count()
        + baselines.iter().filter(|it| !settings.contains(it)).count();
    let progress = Progress::start(input.job_count(), passes);
    let machine = progress.follow(args.model.simulation());
    let run = |(policy, processors): Setting, trace: Option<usize>| {
        let reserves = args.reserves_under(policy);
        with!(machine.clone().policy(policy), processors: processors, reserves: reserves, trace: trace).run(&workload)
    };
    let optimum = run((Policy::Optimum, None), trace);
    let reference = reference(&optimum, &machine, &workload)?;

    let mut runs = Vec::<Simulated>::new();
    for &setting in settings {
        let (policy, _) = setting;
        let report = match policy {
            Policy::Optimum => optimum.clone(),
            _ => run(setting, trace),
        };
        let mut report = match report {
            Ok(report) => report,
            // Nobody asked for it by name.
            Err(_)
                if args.policy.is_empty() && matches!(policy, Policy::Unit | Policy::Optimum) =>
            {
                continue;
            }
            Err(error) => return Err(error),
        };
        report.notes.extend_from_slice(input.notes());
        let is_repeat = runs.last().is_some_and(|last| {
            last.setting.0 == policy && last.report.processors.len() == report.processors.len()
        });
        let is_stand_in = report.policy != policy && args.policy.is_empty();
        if !is_repeat && !is_stand_in {
            runs.push(Simulated::new(args, setting, report));
        }
    }
    let [eager, always_on] = baselines.map(|setting| {
        let report = match runs.iter().find(|run| run.setting == setting) {
            Some(run) => run.report.clone(),
            None => run(setting, None)?,
        };
        Ok::<_, sim::Error>(Simulated::new(args, setting, report))
    });
    Ok(Comparison {
        reference,
        runs,
        eager: eager?,
        always_on: always_on?,
    })
}

fn policies(args: &Args) -> &[Policy] {
    if args.policy.is_empty() {
        Policy::ALL
    } else {
        &args.policy
    }
}

/// Each policy with each number of processors that can make a difference to it.
fn settings(args: &Args, input: &Input) -> Result<Vec<Setting>, sim::Error> {
    let streams = input.workload.streams.len();
    let mut settings = Vec::new();
    for &policy in policies(args) {
        match (&args.processors, policy) {
            (_, Policy::Unit) if args.policy.is_empty() && input.first_unequal_wcet().is_some() => {
            }
            // Halfway between `shared` and `paired`, which it equals at either end.
            (None, Policy::Grouped) => settings.push((policy, Some(streams + streams.div_ceil(2)))),
            (None, _) | (_, Policy::Lazy | Policy::Optimum) => settings.push((policy, None)),
            (Some(range), _) => {
                let (first, last) = (*range.start(), *range.end());
                let fewest = first.max(args.reserves_under(policy).unwrap_or(0).saturating_add(1));
                let enough = match policy {
                    Policy::Eager | Policy::AlwaysOn => streams,
                    Policy::Shared => streams + 1,
                    Policy::Packed if first == last => last,
                    Policy::Packed => (largest_pool(args, input)? + streams).max(fewest),
                    _ => 2 * streams,
                };
                let counts = fewest.min(last).min(enough)..=last.min(enough);
                settings.extend(counts.map(|count| (policy, Some(count))));
            }
        }
    }
    Ok(settings)
}

/// How many processors `packed` takes when it has no limit.
fn largest_pool(args: &Args, input: &Input) -> Result<usize, sim::Error> {
    let packed = args.model.simulation().policy(Policy::Packed);
    let report = Progress::start(input.job_count(), 1).run(packed, &input.for_simulation())?;
    Ok(report.processors.len())
}

fn reference(
    optimum: &Result<Report, sim::Error>,
    machine: &Simulation,
    workload: &sim::Workload,
) -> Result<Reference, sim::Error> {
    let note = match optimum {
        Ok(optimum) => {
            return Ok(Reference {
                joules: optimum.energy.modelled_joules,
                note: None,
            });
        }
        Err(sim::Error::NotPackable { .. }) => "one processor cannot hold these jobs",
        Err(sim::Error::OptimumTooLarge { .. }) => "these jobs are too many for it",
        Err(error) => return Err(error.clone()),
    };
    Ok(Reference {
        joules: machine.lower_bound(workload)?,
        note: Some(note),
    })
}

fn tables(rows: &[Row], reference: &Reference) -> String {
    let against = reference.note.map_or("/ optimum", |_| "/ lower bound");
    let mut energy = Table::new([
        "Modelled",
        "cores used",
        "energy",
        "vs eager",
        "vs always-on",
        against,
    ]);
    let mut timing = Table::new([
        "Simulated",
        "cores used",
        "cores on",
        "wake-ups",
        "refused",
        "p50",
        "p99",
        "worst",
    ]);
    for row in rows {
        let report = row.report;
        let used = format!("{} of {}", usage::processors_used(report), row.processors);
        energy.row([
            row.policy.to_string(),
            used.clone(),
            joules(report.energy.modelled_joules),
            signed_percent(row.saving_vs_eager_percent),
            signed_percent(row.saving_vs_always_on_percent),
            row.ratio.map_or("-".into(), |ratio| format!("{ratio:.2}")),
        ]);
        let response = [50.0, 99.0, 100.0].map(|p| duration(report.latency.response.percentile(p)));
        let counts = [
            row.policy.to_string(),
            used,
            cores(row.cores_on),
            count(report.processors.iter().map(|it| it.wakeups).sum()),
            count(report.jobs.rejected),
        ];
        timing.row(counts.into_iter().chain(response));
    }
    format!("{energy}\n{timing}")
}

fn notes(rows: &[Row], reference: &Reference) -> String {
    let mut notes =
        "The percentages are savings: a negative one is a loss. \"Cores on\" is an average over \
                     time. p50, p99 and worst are response times."
            .to_owned();
    if let Some(why) = reference.note {
        notes += &format!(
            " The optimum is not given, as {why}; no schedule needs less than the lower bound, {}.",
            joules(reference.joules)
        );
    }
    if rows.iter().any(|row| row.report.jobs.rejected > 0) {
        notes += " Rows with refused jobs did less work, so their energy does not compare.";
    }
    if rows.iter().any(|row| row.report.policy != row.policy) {
        notes += " On one processor, every policy that delays runs as eager.";
    }
    paragraph("", &notes)
}
