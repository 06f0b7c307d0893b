//! A comparison's figures, for JSON and as tables.

use drowse::{Policy, Report};

use super::comparison::{Comparison, Simulated};
use super::reference::Reference;
use crate::render::units::{cores, count, duration, joules, many_times, saving, signed_percent};
use crate::render::{Table, paragraph, usage};

#[derive(serde::Serialize)]
pub struct Row<'a> {
    policy: Policy,
    processors: usize,
    flags: &'a [String],
    cores_on: f64,
    saving_vs_eager_percent: Option<f64>,
    saving_vs_always_on_percent: Option<f64>,
    /// To the reference. `None` where jobs were refused, since less work was done.
    ratio: Option<f64>,
    report: &'a Report,
    #[serde(skip)]
    label: &'a str,
}

/// For some of `comparison`'s `runs`.
pub fn rows<'a>(
    runs: &'a [Simulated],
    comparison: &Comparison,
    reference: &Reference,
) -> Vec<Row<'a>> {
    let (span, [eager, always_on]) = (comparison.span(), comparison.baselines());
    let row = |run: &'a Simulated| {
        let (report, joules) = (&run.report, run.report.energy.modelled_joules);
        let against = |other: &Simulated| saving(joules, other.report.energy.modelled_joules);
        Row {
            policy: run.setting.0,
            processors: report.processors.len(),
            flags: &run.flags,
            cores_on: usage::cores_on(report, span),
            saving_vs_eager_percent: against(eager),
            saving_vs_always_on_percent: against(always_on),
            ratio: (report.jobs.rejected == 0 && reference.joules > 0.0)
                .then(|| joules / reference.joules),
            report,
            label: &run.label,
        }
    };
    runs.iter().map(row).collect()
}

/// A heading, and a row's cell under it.
type Column = (&'static str, fn(&Row) -> String);

const USED: Column = ("cores used", |row| {
    format!(
        "{} of {}",
        usage::processors_used(row.report),
        row.processors
    )
});
const ON: Column = ("cores on", |row| cores(row.cores_on));
const ENERGY: Column = ("energy", |row| joules(row.report.energy.modelled_joules));
const VS_EAGER: Column = ("vs eager", |row| saving_cell(row.saving_vs_eager_percent));
const VS_ALWAYS_ON: Column = ("vs always-on", |row| {
    saving_cell(row.saving_vs_always_on_percent)
});
const WAKEUPS: Column = ("wake-ups", |row| {
    count(row.report.processors.iter().map(|it| it.wakeups).sum())
});
const LOST: Column = ("late/refused", |row| {
    let jobs = row.report.jobs;
    format!("{}/{}", count(jobs.missed), count(jobs.rejected))
});
const MEDIAN: Column = ("p50", |row| response(row, 50.0));
const P99: Column = ("p99", |row| response(row, 99.0));
const WORST: Column = ("worst", |row| response(row, 100.0));

fn saving_cell(percent: Option<f64>) -> String {
    percent
        .and_then(many_times)
        .unwrap_or_else(|| signed_percent(percent))
}

fn response(row: &Row, percent: f64) -> String {
    duration(row.report.latency.response.percentile(percent))
}

fn table(title: &str, rows: &[Row], columns: &[Column]) -> String {
    let mut table = Table::new([title].into_iter().chain(columns.iter().map(|it| it.0)));
    for row in rows {
        let cells = columns.iter().map(|(_, cell)| cell(row));
        table.row([row.label.into()].into_iter().chain(cells));
    }
    table.to_string()
}

/// Every figure, under a `title` that names the machine.
pub fn in_full(title: &str, rows: &[Row], reference: &Reference) -> String {
    let ratio: Column = (
        reference.note.map_or("/ optimum", |_| "/ lower bound"),
        |row| row.ratio.map_or("-".into(), |ratio| format!("{ratio:.2}")),
    );
    let energy = table(title, rows, &[USED, ENERGY, VS_EAGER, VS_ALWAYS_ON, ratio]);
    let timing = table(title, rows, &[ON, WAKEUPS, LOST, MEDIAN, P99, WORST]);
    format!("{energy}\n{timing}")
}

pub fn in_brief(title: &str, rows: &[Row]) -> String {
    table(title, rows, &[USED, ENERGY, VS_EAGER, WAKEUPS, LOST, P99])
}

/// How to read the tables of these `rows`.
pub fn legend<'a>(
    rows: impl Iterator<Item = &'a Row<'a>> + Clone,
    comparison: &Comparison,
    reference: &Reference,
) -> String {
    let [eager, always_on] = comparison.baselines().map(|run| &run.label);
    let mut legend = format!(
        "Energy is modelled. The percentages are savings against {eager} and {always_on}, on the \
         same machine: a negative one is a loss, and a large loss is given in times. \"Cores on\" \
         is an average over time. p50, p99 and worst are response times."
    );
    if let Some(why) = reference.note {
        legend += &format!(
            " The optimum is not given, as {why}; no schedule needs less than the lower bound, {}.",
            joules(reference.joules)
        );
    }
    if rows.clone().any(|row| row.report.jobs.rejected > 0) {
        legend += " Rows with refused jobs did less work, so their energy does not compare.";
    }
    if rows.clone().any(|row| row.report.policy != row.policy) {
        legend += " On one processor, every policy that delays runs as eager.";
    }
    paragraph("", &legend)
}
