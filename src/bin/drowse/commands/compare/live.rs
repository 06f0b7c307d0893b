//! `drowse compare --live`: the same workload under several settings, measured on this machine.

use std::path::Path;
use std::time::Duration;

use anyhow::{Result, bail};
use drowse::__command::{SYSFS, probe};
use drowse::{Builder, Off, Policy, Report, Standby};
use serde_json::json;

use super::args::Args;
use super::conclusion::{Conclusion, Entry};
use crate::flags::with;
use crate::live::{self, Gauges, Readings};
use crate::output::Format;
use crate::pictures::Run;
use crate::render::units::{cores, count, decimal, duration, joules, nanos, saving};
use crate::render::{Table, paragraph, usage};
use crate::status::Status;
use crate::terminal;

struct Setting {
    label: &'static str,
    about: &'static str,
    /// What `apply` does, as flags of `run`.
    flags: &'static str,
    apply: fn(Builder) -> Builder,
}

const ALWAYS_ON: usize = 0;
const EAGER: usize = 1;
const PACKED: usize = 5;
const SETTINGS: &[Setting] = &[
    Setting {
        label: "always-on, spin",
        about: "A core a stream, polling and never off",
        flags: "--policy always-on --standby spin",
        apply: |it| {
            it.policy(Policy::AlwaysOn)
                .standby(Standby::Spin)
                .off(Off::Park)
        },
    },
    Setting {
        label: "eager",
        about: "A core a stream, woken as each job arrives; its threads stay, as in an ordinary pool",
        flags: "--policy eager --off park",
        apply: |it| it.policy(Policy::Eager).off(Off::Park),
    },
    Setting {
        label: "shared, parked",
        about: "Bundles jobs on one core, whose threads sleep while it is off",
        flags: "--off park",
        apply: |it| it.policy(Policy::Shared).off(Off::Park),
    },
    Setting {
        label: "shared, torn down",
        about: "Bundles jobs on one core, whose threads exit when it turns off",
        flags: "--off tear-down",
        apply: |it| it.policy(Policy::Shared).off(Off::TearDown),
    },
    Setting {
        label: "default",
        about: "What no flags give: shared, with the executor's own choice of what off means",
        flags: "",
        apply: |it| it,
    },
    Setting {
        label: "packed",
        about: "Like the default, but fills further cores one at a time",
        flags: "--policy packed",
        apply: |it| it.policy(Policy::Packed),
    },
];
const IDLE_BASELINE: Duration = Duration::from_secs(2);

#[derive(serde::Serialize)]
struct Row {
    label: &'static str,
    flags: Vec<String>,
    cores_on: f64,
    cpu_saving_vs_always_on_percent: Option<f64>,
    cpu_saving_vs_eager_percent: Option<f64>,
    wakeup_saving_vs_eager_percent: Option<f64>,
    generator_cpu_ns: Option<u64>,
    generator_wakeups: Option<u64>,
    #[serde(flatten)]
    readings: Readings,
    report: Report,
}

pub fn main(args: &Args) -> Result<Status> {
    if args
        .processors
        .as_ref()
        .is_some_and(|range| range.start() != range.end())
    {
        bail!("--processors: --live takes one number, not a range");
    }
    let input = args.input.read_runnable()?;
    input.tell_notes();
    let outputs = args.output.prepare(Some(&args.input.file))?;
    let builder = with!(
        args.model.executor(&args.machine),
        processors: args.most_processors(),
        trace: outputs.trace_limit(input.job_count(), SETTINGS.len())?,
    );
    if let Some(count) = args.reserves.count {
        // Its run comes last, which is too late to learn that it cannot start.
        let packed = builder.clone().policy(Policy::Packed).reserves(count);
        drop(live::start(packed, &input.workload.streams)?);
    }
    let (sysfs, cores) = (Path::new(SYSFS), args.machine.cores());
    let idle_watts = live::idle_watts(sysfs, IDLE_BASELINE);

    let mut rows = Vec::<Row>::new();
    for (index, setting) in SETTINGS.iter().enumerate() {
        let reserves = args.reserves.count.filter(|_| index == PACKED);
        let builder = with!((setting.apply)(builder.clone()), reserves: reserves);
        let mut flags: Vec<_> = setting.flags.split_whitespace().map(String::from).collect();
        flags.extend(
            reserves
                .into_iter()
                .flat_map(|count| ["--reserves".into(), count.to_string()]),
        );
        let label = format!("{} of {}: {}", index + 1, SETTINGS.len(), setting.label);
        let (mut gauges, before) = (Gauges::start(sysfs, &cores), probe::thread_usage());
        let report = live::play(&input, builder, &label, &mut || gauges.sample())?;
        let generator = before.zip(probe::thread_usage());
        // A run that was cut short did less work, and so compares with nothing.
        let against = |baseline: usize, figure: fn(&Report) -> Option<u64>| {
            let baseline = rows.get(baseline).filter(|_| !live::is_interrupted())?;
            saving(figure(&report)? as f64, figure(&baseline.report)? as f64)
        };
        rows.push(Row {
            label: setting.label,
            flags,
            cores_on: 0.0,
            cpu_saving_vs_always_on_percent: against(ALWAYS_ON, cpu_ns),
            cpu_saving_vs_eager_percent: against(EAGER, cpu_ns),
            wakeup_saving_vs_eager_percent: against(EAGER, wakeups),
            generator_cpu_ns: generator
                .map(|(before, after)| (after.cpu - before.cpu).as_nanos() as u64),
            generator_wakeups: generator
                .map(|(before, after)| after.voluntary_switches - before.voluntary_switches),
            readings: gauges.finish(idle_watts),
            report,
        });
        if live::is_interrupted() {
            break;
        }
    }
    let span = usage::longest(rows.iter().map(|row| &row.report));
    for row in &mut rows {
        row.cores_on = usage::cores_on(&row.report, span);
    }
    let conclusion = (!live::is_interrupted()).then(|| {
        let entries: Vec<_> = rows.iter().map(Row::entry).collect();
        Conclusion::draw(&entries, entries[EAGER], entries[ALWAYS_ON], span)
    });

    let printed = match outputs.format {
        Format::Text => {
            let lead = conclusion.iter().map(Conclusion::for_terminal);
            let parts: Vec<_> = lead
                .chain([table(&rows)])
                .chain(meters(&rows))
                .chain([notes(&rows)])
                .collect();
            terminal::print(&parts.join("\n"))
        }
        Format::Json => terminal::print_json(
            &json!({ "conclusion": conclusion, "idle_watts": idle_watts, "rows": rows }),
        ),
    };
    let job_name = &|id| input.name(id);
    let runs: Vec<_> = (rows.iter().zip(SETTINGS))
        .map(|(row, setting)| Run {
            label: row.label,
            about: setting.about,
            report: &row.report,
            job_name,
        })
        .collect();
    let found = conclusion.map_or(Vec::new(), |conclusion| conclusion.text);
    printed.and(outputs.write_files(input.subject(), &runs, &[], &found))?;
    Ok(if live::is_interrupted() {
        Status::Interrupted
    } else {
        Status::Success
    })
}

impl Row {
    fn entry(&self) -> Entry<'_> {
        Entry {
            label: self.label,
            flags: &self.flags,
            report: &self.report,
            joules: self.readings.joules_above_idle,
        }
    }
}

fn cpu_ns(report: &Report) -> Option<u64> {
    report.os.map(|os| os.cpu_ns)
}

fn wakeups(report: &Report) -> Option<u64> {
    report.os.map(|os| os.wakeups)
}

/// A heading, and a row's figure if it was measured.
type Column = (&'static str, fn(&Row) -> Option<String>);

/// A table of those `columns` that some row has a figure for; `None` if there are none.
fn measured(title: &str, rows: &[Row], columns: &[Column]) -> Option<String> {
    let has_figure = |(_, cell): &&Column| rows.iter().any(|row| cell(row).is_some());
    let columns: Vec<_> = columns.iter().filter(has_figure).collect();
    let mut table = Table::new([title].into_iter().chain(columns.iter().map(|it| it.0)));
    for row in rows {
        let cells = columns
            .iter()
            .map(|(_, cell)| cell(row).unwrap_or("-".into()));
        table.row([row.label.into()].into_iter().chain(cells));
    }
    (!columns.is_empty()).then(|| table.to_string())
}

fn table(rows: &[Row]) -> String {
    let columns: [Column; 6] = [
        ("CPU", |row| cpu_ns(&row.report).map(nanos)),
        ("wake-ups", |row| wakeups(&row.report).map(count)),
        ("cores on", |row| Some(cores(row.cores_on))),
        ("modelled", |row| {
            Some(joules(row.report.energy.modelled_joules))
        }),
        ("p99", |row| {
            Some(duration(row.report.latency.response.percentile(99.0)))
        }),
        ("late/refused", |row| {
            let jobs = row.report.jobs;
            Some(format!("{}/{}", count(jobs.missed), count(jobs.rejected)))
        }),
    ];
    measured("Setting", rows, &columns).unwrap_or_default()
}

/// What the machine's meters read, if it has any.
fn meters(rows: &[Row]) -> Option<String> {
    let columns: [Column; 2] = [
        ("above idle", |row| {
            Some(decimal(row.readings.joules_above_idle?, 2) + " J")
        }),
        ("first core's idle states", |row| {
            let core = row.report.processors.first()?.core?;
            let states: Vec<_> = (row.readings.idle_states.iter())
                .filter(|state| state.core == core)
                .map(|state| format!("{} {:.0}%", state.name, 100.0 * state.share))
                .collect();
            (!states.is_empty()).then(|| states.join(", "))
        }),
    ];
    measured("Meters", rows, &columns)
}

fn notes(rows: &[Row]) -> String {
    let last = &rows[rows.len() - 1].report;
    let mut text = format!("One run each, in {} mode.", last.mode);
    if last.os.is_some() {
        text += " CPU time, the jobs' own included, and wake-ups are the system's counts for the executor's threads.";
    }
    text += " p99 is response time.";
    text += if rows
        .iter()
        .any(|row| row.readings.joules_above_idle.is_some())
    {
        " The meter reads the whole machine's energy."
    } else {
        " Energy is modelled: no meter could be read."
    };
    let mut remarks: Vec<_> = rows.iter().flat_map(|row| &row.report.notes).collect();
    remarks.sort();
    remarks.dedup();
    let remarks = remarks.into_iter().map(|note| {
        let noting = rows.iter().filter(|row| row.report.notes.contains(note));
        let labels: Vec<_> = noting.map(|row| row.label).collect();
        if labels.len() == rows.len() {
            paragraph("Note: ", note)
        } else {
            paragraph("Note: ", &format!("{note} ({})", labels.join("; ")))
        }
    });
    paragraph("", &text) + &remarks.collect::<String>()
}
