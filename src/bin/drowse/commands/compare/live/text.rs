//! A live comparison's figures, for a terminal and for the page's charts.

use std::time::Duration;

use super::rounds::{Measured, Rounds, Row};
use super::settings::SETTINGS;
use crate::gauges::Spread;
use crate::pictures::{Bar, Chart};
use crate::render::units::{cores, count, decimal, duration, joules, nanos, with_spread};
use crate::render::{Table, paragraph, usage};

/// Something that each run may have an amount of.
struct Figure {
    heading: &'static str,
    about: &'static str,
    of: fn(&Measured, &Rounds) -> Option<f64>,
    show: fn(f64) -> String,
}

const MEASURED: [Figure; 3] = [
    Figure {
        heading: "energy",
        about: "Energy is the whole machine's, by its RAPL counters, less what it draws when idle.",
        of: |run, rounds| run.reading.joules_above(rounds.idle_watts()),
        show: |joules| decimal(joules, 2) + " J",
    },
    Figure {
        heading: "CPU time",
        about: "CPU time is the system's count for the executor's threads, the jobs' own included.",
        of: |run, _| Some(run.report.os?.cpu_ns as f64),
        show: |time| nanos(time as u64),
    },
    Figure {
        heading: "OS wake-ups",
        about: "OS wake-ups are how often the executor's threads were woken or started.",
        of: |run, _| Some(run.report.os?.wakeups as f64),
        show: |wakeups| count(wakeups.round() as u64),
    },
];

/// Those that could be measured, with each row's amount.
fn figures(rounds: &Rounds) -> Vec<(&'static Figure, Vec<Spread>)> {
    let amounts = |figure: &'static Figure| {
        let rows = rounds.rows().iter();
        let amounts = rows.map(|row| row.spread(|run| (figure.of)(run, rounds)));
        Some((figure, amounts.collect::<Option<_>>()?))
    };
    let has_runs = |(_, amounts): &(_, Vec<Spread>)| !amounts.is_empty();
    MEASURED
        .iter()
        .filter_map(amounts)
        .filter(has_runs)
        .collect()
}

pub fn charts(rounds: &Rounds) -> Vec<Chart> {
    let chart = |(figure, amounts): (&Figure, Vec<Spread>)| {
        let bar = |(row, amount): (&Row, Spread)| Bar {
            label: row.setting.label,
            mean: amount.mean(),
            spread: amount.furthest(),
            text: with_spread(amount, figure.show),
        };
        Chart {
            title: figure.heading,
            about: figure.about,
            bars: rounds.rows().iter().zip(amounts).map(bar).collect(),
        }
    };
    figures(rounds).into_iter().map(chart).collect()
}

pub fn measured(rounds: &Rounds) -> String {
    let figures = figures(rounds);
    let headings = figures.iter().map(|(figure, _)| figure.heading);
    let mut table = Table::new(
        ["Measured"]
            .into_iter()
            .chain(headings)
            .chain(["late/refused"]),
    );
    for (at, entry) in rounds.entries().iter().enumerate() {
        let cells = figures
            .iter()
            .map(|(it, amounts)| with_spread(amounts[at], it.show));
        let (late, refused) = (entry.total(|it| it.missed), entry.total(|it| it.rejected));
        let lost = format!("{}/{}", count(late), count(refused));
        table.row([entry.label.into()].into_iter().chain(cells).chain([lost]));
    }
    let mut legend: Vec<_> = figures.iter().map(|(figure, _)| figure.about).collect();
    legend.push("The executor counted the late and refused jobs.");
    if rounds.idle_watts().is_none() {
        legend.push("No energy meter could be read.");
    }
    table.to_string() + &paragraph("", &legend.join(" "))
}

/// What the executor itself recorded.
pub fn recorded(rounds: &Rounds, span_ns: u64) -> String {
    let mut table = Table::new(["Counted", "response p99", "cores on", "modelled energy"]);
    for row in rounds.rows() {
        let cell = |of: &dyn Fn(&Measured) -> f64, show: fn(f64) -> String| {
            let amount = row.spread(|run| Some(of(run)));
            amount.map_or("-".into(), |it| with_spread(it, show))
        };
        let p99 = |run: &Measured| run.report.latency.response.percentile(99.0).as_secs_f64();
        table.row([
            row.setting.label.into(),
            cell(&p99, |seconds| duration(Duration::from_secs_f64(seconds))),
            cell(&|run| usage::cores_on(&run.report, span_ns), cores),
            cell(&|run| run.report.energy.modelled_joules, joules),
        ]);
    }
    let legend = "These are the executor's own counts. It counts a core as on while it is busy or \
                  in standby, even if the kernel then lets it sleep.";
    table.to_string() + &paragraph("", legend) + &notes(rounds)
}

/// How many runs there were, and so what a difference is worth.
pub fn basis(rounds: &Rounds) -> String {
    if !rounds.is_whole() {
        return format!(
            "The comparison was interrupted after {} of {} settings, so it gives no advice.",
            rounds.rows().len(),
            SETTINGS.len()
        );
    }
    let mode = rounds.rows()[0].runs[0].report.mode;
    match rounds.count() {
        1 => format!(
            "This rests on one run of each setting, in {mode} mode; --runs 3 would show how much \
             of it is chance."
        ),
        runs => format!(
            "Figures are means of {runs} runs in {mode} mode, ± the distance to the furthest run. \
             Jobs are counted over all runs."
        ),
    }
}

fn notes(rounds: &Rounds) -> String {
    let mut notes: Vec<_> = rounds.reports().flat_map(|report| &report.notes).collect();
    notes.sort();
    notes.dedup();
    let told = |note: &String| {
        let has_it = |row: &&Row| row.runs.iter().any(|run| run.report.notes.contains(note));
        let noting = rounds.rows().iter().filter(has_it);
        let labels: Vec<_> = noting.map(|row| row.setting.label).collect();
        if labels.len() == rounds.rows().len() {
            paragraph("Note: ", note)
        } else {
            paragraph("Note: ", &format!("{note} ({})", labels.join("; ")))
        }
    };
    notes.into_iter().map(told).collect()
}
