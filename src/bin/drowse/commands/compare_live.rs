//! `drowse compare --live`: the same workload under four settings, measured on this machine.

use std::path::Path;
use std::time::Duration;

use anyhow::{Result, bail};
use drowse::__command::{SYSFS, probe};
use drowse::{Off, Policy, Report, Standby};
use serde_json::json;

use super::Status;
use super::compare::Args;
use crate::flags::with;
use crate::live::{self, Gauges, Readings};
use crate::output::Format;
use crate::pictures::Run;
use crate::render::units::{count, duration, joules, nanos, percent, saving, signed_percent};
use crate::render::{Table, paragraph};
use crate::terminal;

/// The first two are the baselines. Ordinary pools keep their threads, so `eager` parks.
const SETTINGS: [(&str, Policy, Standby, Off); 4] = [
    (
        "always-on, spin",
        Policy::AlwaysOn,
        Standby::Spin,
        Off::Park,
    ),
    ("eager", Policy::Eager, Standby::Park, Off::Park),
    ("shared, parked", Policy::Shared, Standby::Park, Off::Park),
    (
        "shared, torn down",
        Policy::Shared,
        Standby::Park,
        Off::TearDown,
    ),
];
const IDLE_BASELINE: Duration = Duration::from_secs(2);

#[derive(serde::Serialize)]
struct Row {
    label: &'static str,
    cpu_saving_vs_always_on_percent: Option<f64>,
    cpu_saving_vs_eager_percent: Option<f64>,
    wakeup_saving_vs_eager_percent: Option<f64>,
    generator_cpu_ns: u64,
    generator_wakeups: u64,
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
    let outputs = args.output.prepare(Some(&args.input.file))?;
    let builder = with!(
        args.model.executor(&args.machine),
        processors: args.processors.as_ref().map(|range| *range.end()),
        trace: outputs.trace_limit(input.job_count(), SETTINGS.len())?,
    );
    let (sysfs, cores) = (Path::new(SYSFS), probe::topology().worker_cores());
    let idle_watts = live::idle_watts(sysfs, IDLE_BASELINE);

    let mut rows = Vec::<Row>::new();
    for (label, policy, standby, off) in SETTINGS {
        let builder = builder.clone().policy(policy).standby(standby).off(off);
        let (mut gauges, before) = (Gauges::start(sysfs, &cores), probe::thread_usage());
        let report = live::play(&input, builder, label, &mut || gauges.sample())?;
        let after = probe::thread_usage();
        // A run that was cut short did less work, and so compares with nothing.
        let against = |baseline: usize, figure: fn(&Report) -> u64| {
            let baseline = rows.get(baseline).filter(|_| !live::is_interrupted())?;
            saving(figure(&report) as f64, figure(&baseline.report) as f64)
        };
        rows.push(Row {
            label,
            cpu_saving_vs_always_on_percent: against(0, cpu_ns),
            cpu_saving_vs_eager_percent: against(1, cpu_ns),
            wakeup_saving_vs_eager_percent: against(1, wakeups),
            generator_cpu_ns: (after.cpu - before.cpu).as_nanos() as u64,
            generator_wakeups: after.voluntary_switches - before.voluntary_switches,
            readings: gauges.finish(idle_watts),
            report,
        });
        if live::is_interrupted() {
            break;
        }
    }

    let printed = match outputs.format {
        Format::Text => terminal::print(&text(&rows)),
        Format::Json => terminal::print_json(&json!({ "idle_watts": idle_watts, "rows": rows })),
    };
    let job_name = &|id| input.name(id);
    let runs: Vec<_> = rows
        .iter()
        .map(|row| Run {
            label: row.label,
            report: &row.report,
            job_name,
        })
        .collect();
    printed.and(outputs.write_files(input.subject(), &runs, &[]))?;
    Ok(if live::is_interrupted() {
        Status::Interrupted
    } else {
        Status::Success
    })
}

fn cpu_ns(report: &Report) -> u64 {
    report.os.map_or(0, |os| os.cpu_ns)
}

fn wakeups(report: &Report) -> u64 {
    report.os.map_or(0, |os| os.wakeups)
}

fn text(rows: &[Row]) -> String {
    let mut costs = Table::new([
        "Measured",
        "CPU time",
        "vs always-on",
        "vs eager",
        "OS wake-ups",
        "vs eager",
    ]);
    let mut jobs = Table::new([
        "Jobs",
        "run",
        "missed",
        "rejected",
        "p99",
        "generator CPU",
        "wake-ups",
    ]);
    let mut energy = Table::new(["Energy", "modelled", "vs eager", "measured", "vs eager"]);
    let mut cores = Table::new(["Cores", "core", "in long gaps", "in idle states"]);
    for row in rows {
        let (label, report) = (row.label.to_owned(), &row.report);
        costs.row([
            label.clone(),
            nanos(cpu_ns(report)),
            signed_percent(row.cpu_saving_vs_always_on_percent),
            signed_percent(row.cpu_saving_vs_eager_percent),
            count(wakeups(report)),
            signed_percent(row.wakeup_saving_vs_eager_percent),
        ]);
        jobs.row([
            label.clone(),
            count(report.jobs.completed),
            count(report.jobs.missed),
            count(report.jobs.rejected),
            duration(report.latency.response.percentile(99.0)),
            nanos(row.generator_cpu_ns),
            count(row.generator_wakeups),
        ]);
        let eager = rows
            .get(1)
            .filter(|_| row.cpu_saving_vs_eager_percent.is_some());
        let against_eager = |of: fn(&Row) -> Option<f64>| {
            signed_percent(eager.and_then(|eager| saving(of(row)?, of(eager)?)))
        };
        energy.row([
            label.clone(),
            joules(report.energy.modelled_joules),
            against_eager(|row| Some(row.report.energy.modelled_joules)),
            row.readings
                .joules_above_idle
                .map_or("no meter".into(), |measured| format!("{measured:.2} J")),
            against_eager(|row| row.readings.joules_above_idle),
        ]);
        for processor in &report.processors {
            let states = row
                .readings
                .idle_states
                .iter()
                .filter(|state| Some(state.core) == processor.core);
            let states: Vec<_> = states
                .map(|state| format!("{} {:.0}%", state.name, 100.0 * state.share))
                .collect();
            cores.row([
                label.clone(),
                processor.core.map_or("-".into(), |core| core.to_string()),
                percent(processor.long_gap_ns as f64, report.elapsed_ns as f64),
                if states.is_empty() {
                    "no meter".into()
                } else {
                    states.join(", ")
                },
            ]);
        }
    }
    let last = &rows[rows.len() - 1].report;
    let notes = format!(
        "Run in {} mode. The percentages after \"vs\" are savings: a negative one is a loss. CPU time \
         includes the jobs' own. The generator is the thread that spawns, counted apart. Long gaps \
         are those above the break-even time. Measured energy is the whole machine's, less its idle power.",
        last.mode
    );
    let remarks: String = last
        .notes
        .iter()
        .map(|note| paragraph("Note: ", note))
        .collect();
    format!(
        "{costs}\n{jobs}\n{cores}\n{energy}\n{}{remarks}",
        paragraph("", &notes)
    )
}
