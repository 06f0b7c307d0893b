//! A [`Report`], live or simulated, as text.

use std::cmp::Reverse;

use drowse::report::{Latency, ProcessorReport};
use drowse::{MissCause, Mode, Report};

use super::sleep::by_core;
use super::table::Table;
use super::tasks::tasks;
use super::units::{cores, count, counted, duration, joules, nanos, percent};
use super::usage::{cores_on, processors_used};
use super::wrap::paragraph;
use crate::gauges::Survey;
use crate::workload::quoted;

/// Longer lists of streams, processors or jobs are cut; the JSON has all of them.
const MAX_ROWS: usize = 16;

/// `survey` is what the machine counted meanwhile.
pub fn report(report: &Report, survey: Option<&Survey>) -> String {
    let sections = [
        summary(report),
        tasks(report),
        streams(report),
        latencies(report),
        processors(report),
        survey.map(by_core).unwrap_or_default(),
        remarks(report),
    ];
    let sections: Vec<_> = sections
        .into_iter()
        .filter(|text| !text.is_empty())
        .collect();
    sections.join("\n")
}

fn field(label: &str, text: &str) -> String {
    paragraph(&format!("{label:<10}"), text)
}

fn summary(report: &Report) -> String {
    let run = format!(
        "{}, {} on {}",
        report.mode,
        nanos(report.elapsed_ns),
        counted(report.processors.len() as u64, "processor")
    );
    let or_share = match report.margin_share > 0.0 {
        true => format!(" or {:.0}% of a job's slack", 100.0 * report.margin_share),
        false => String::new(),
    };
    let policy = format!(
        "{}, break-even {}, margin {}{or_share}",
        report.policy,
        nanos(report.break_even_ns),
        nanos(report.margin_ns)
    );
    let mut text = field("Run", &run) + &field("Policy", &policy) + &jobs(report);
    let wakeups: u64 = report
        .processors
        .iter()
        .map(|processor| processor.wakeups)
        .sum();
    let mut waking = format!("{} by processors", count(wakeups));
    if wakeups > 0 {
        let each = report.jobs.completed as f64 / wakeups as f64;
        waking += &format!(", {each:.1} jobs each");
    }
    let on = format!(
        "{} on, on average; {} of {} used",
        cores(cores_on(report, report.elapsed_ns)),
        processors_used(report),
        report.processors.len()
    );
    text += &(field("Cores", &on) + &field("Wake-ups", &waking));
    if let Some(os) = report.os {
        let mut usage = format!(
            "{}, {} of CPU time, {} started",
            counted(os.wakeups, "wake-up"),
            nanos(os.cpu_ns),
            counted(os.thread_starts, "thread")
        );
        if os.failed_thread_starts > 0 {
            usage += &format!(", {} failed to start", count(os.failed_thread_starts));
        }
        if report.mode == Mode::Simulated {
            usage += "; predicted, not measured";
        }
        text += &field("OS", &usage);
    }
    text + &energy(report)
}

fn jobs(report: &Report) -> String {
    let jobs = report.jobs;
    let mut outcomes = format!(
        "{} submitted, {} completed, {} missed, {} refused",
        count(jobs.submitted),
        count(jobs.completed),
        count(jobs.missed),
        count(jobs.rejected)
    );
    if jobs.skipped > 0 {
        outcomes += &format!(" ({} of them skipped releases)", count(jobs.skipped));
    }
    let rare = [
        (jobs.cancelled, "cancelled"),
        (jobs.panicked, "panicked"),
        (jobs.overran, "overran"),
    ];
    for (number, what) in rare.into_iter().filter(|&(number, _)| number > 0) {
        outcomes += &format!(", {} {what}", count(number));
    }
    let mut text = field("Jobs", &outcomes);
    if jobs.missed > 0 {
        let causes = [
            (MissCause::LateWakeup, report.miss_causes.late_wakeup),
            (MissCause::TimeTaken, report.miss_causes.time_taken),
            (MissCause::Overrun, report.miss_causes.overrun),
        ];
        let causes = causes.map(|(cause, number)| format!("{cause} {}", count(number)));
        text += &field("Misses", &causes.join(", "));
    }
    text
}

fn energy(report: &Report) -> String {
    let energy = report.energy;
    let modelled = format!(
        "{} modelled, at {} W busy and {} W standby",
        joules(energy.modelled_joules),
        energy.busy_watts,
        energy.standby_watts
    );
    let text = field("Energy", &modelled);
    match energy.measured_joules {
        Some(measured) => {
            text + &field(
                "",
                &format!("{} measured, for the whole machine", joules(measured)),
            )
        }
        None if report.mode == Mode::Simulated => text,
        None => text + &field("", "not measured: no meter"),
    }
}

fn streams(report: &Report) -> String {
    if report.streams.len() < 2 {
        return String::new();
    }
    let mut streams: Vec<_> = report.streams.iter().collect();
    if streams.len() > MAX_ROWS {
        streams.sort_by_key(|stream| Reverse(stream.jobs.missed + stream.jobs.rejected));
    }
    let mut table = Table::new([
        "Stream",
        "jobs",
        "missed",
        "refused",
        "response p99",
        "least slack",
    ]);
    for stream in streams.iter().take(MAX_ROWS) {
        let (jobs, latency) = (stream.jobs, &stream.latency);
        let least_slack = match latency.lateness.count() {
            0 => figure(&latency.slack, Latency::min),
            _ => format!("-{}", duration(latency.lateness.max())),
        };
        table.row([
            stream.name.clone(),
            count(jobs.submitted),
            count(jobs.missed),
            count(jobs.rejected),
            figure(&latency.response, |response| response.percentile(99.0)),
            least_slack,
        ]);
    }
    table.to_string() + &left_out(streams.len(), ", none with more jobs missed or refused")
}

fn figure(latency: &Latency, pick: impl Fn(&Latency) -> std::time::Duration) -> String {
    match latency.count() {
        0 => "-".into(),
        _ => duration(pick(latency)),
    }
}

fn latencies(report: &Report) -> String {
    let all = &report.latency;
    if all.response.count() == 0 {
        return String::new();
    }
    let mut table = Table::new(["Latency", "min", "median", "p90", "p99", "p99.9", "max"]);
    for (name, latency) in [
        ("start delay", &all.start_delay),
        ("response", &all.response),
        ("slack left", &all.slack),
        ("lateness", &all.lateness),
        ("wake-up lateness", &all.wakeup_lateness),
    ] {
        if latency.count() > 0 {
            let percentiles =
                [50.0, 90.0, 99.0, 99.9, 100.0].map(|p| duration(latency.percentile(p)));
            table.row(
                [name.into(), duration(latency.min())]
                    .into_iter()
                    .chain(percentiles),
            );
        }
    }
    table.to_string()
}

fn processors(report: &Report) -> String {
    let pinned = report
        .processors
        .iter()
        .any(|processor| processor.core.is_some());
    let headings = [
        "Processor",
        "core",
        "wake-ups",
        "busy",
        "standby",
        "off",
        "time off",
    ];
    let shown = |&(column, _): &(usize, String)| pinned || headings[column] != "core";
    let row = |cells: [String; 7]| {
        cells
            .into_iter()
            .enumerate()
            .filter(shown)
            .map(|(_, cell)| cell)
    };

    let mut listed: Vec<(usize, &ProcessorReport)> = report.processors.iter().enumerate().collect();
    if listed.len() > MAX_ROWS {
        listed.sort_by_key(|(_, processor)| processor.off_ns);
    }
    let mut table = Table::new(row(headings.map(String::from)));
    for (index, processor) in listed.iter().take(MAX_ROWS) {
        table.row(row([
            index.to_string(),
            processor.core.map_or("-".into(), |core| core.to_string()),
            count(processor.wakeups),
            nanos(processor.busy_ns),
            nanos(processor.standby_ns),
            nanos(processor.off_ns),
            percent(processor.off_ns as f64, report.elapsed_ns as f64),
        ]));
    }
    table.to_string() + &left_out(listed.len(), ", each off at least as long")
}

fn remarks(report: &Report) -> String {
    let mut text = String::new();
    for job in report.unfinished.iter().take(MAX_ROWS) {
        let (stream, running) = (quoted(&job.stream), nanos(job.running_ns));
        let state = format!("job {} of stream {stream}, running for {running}", job.job);
        text += &paragraph("Unfinished: ", &state);
    }
    text += &left_out(report.unfinished.len(), "");
    text.extend(report.notes.iter().map(|note| paragraph("Note: ", note)));
    text
}

fn left_out(rows: usize, which: &str) -> String {
    match rows.saturating_sub(MAX_ROWS) {
        0 => String::new(),
        more => paragraph(
            "",
            &format!("and {} more{which} (see --format json)", count(more as u64)),
        ),
    }
}
