//! `drowse check`

use std::cmp::Ordering;
use std::collections::HashMap;
use std::time::Duration;

use anyhow::Result;
use drowse::sim::{self, Overload, StreamCheck, Verdict};
use serde_json::{Value, json};

use super::Status;
use crate::input::{Input, InputFlags};
use crate::output::Format;
use crate::render::units::{count, counted, duration, exact};
use crate::render::{Table, paragraph};
use crate::terminal;
use crate::workload::{JobRow, Load, MAX_STREAMS, quoted};

/// A window's longer list of tasks or jobs is cut in text; the JSON has all of them.
const MOST_NAMED: usize = 24;
/// Of more streams than this, the text shows only the worst few, and explains the very worst.
const MOST_STREAMS_SHOWN: usize = 16;
const WORST_STREAMS_SHOWN: usize = 8;
/// A sum of utilizations is good to about this many decimal places.
const MOST_PLACES: usize = 12;

/// Tell whether one processor could meet each stream's deadlines
#[derive(Debug, clap::Args)]
#[command(after_help = "\
A stream is a group of tasks or jobs that one processor should be able to hold: all of a table, the
rows that share a value in its stream column, or an rt-app thread or core. It is packable if no
window of time holds more of its work than the window is long. That is the same as schedulable on
one processor under preemptive EDF, earliest deadline first. Release jitter and blocking count.

Exits with 0 if every stream is packable, and with 1 if not.

Examples:
  drowse check tasks.csv
  drowse check tasks.csv --streams 2
  drowse check bare.txt --columns wcet_ms,period_ms,deadline_ms")]
pub struct Args {
    #[command(flatten)]
    input: InputFlags,
    /// How to print the result
    #[arg(long, value_enum, ignore_case = true, default_value = "text")]
    format: Format,
}

pub fn main(args: &Args) -> Result<Status> {
    let input = args.input.read_checkable()?;
    input.tell_notes_if_redirected();
    let streams = sim::check(&input.for_check()).map_err(|error| input.explain(error))?;
    let packable = streams
        .iter()
        .all(|stream| stream.verdict == Verdict::Packable);
    let needed: Option<usize> = streams.iter().map(|stream| stream.streams_needed).sum();
    match args.format {
        Format::Text => terminal::print(&text(&input, &streams))?,
        Format::Json => {
            let utilization = total_load(&input, &streams);
            let streams: Vec<_> = streams
                .iter()
                .map(|stream| stream_json(&input, stream))
                .collect();
            terminal::print_json(&json!({
                "packable": packable,
                "utilization": utilization,
                "streams_needed": needed,
                "streams": streams,
                "unused": input.workload.unused,
                "notes": input.notes(),
            }))?;
        }
    }
    Ok(if packable {
        Status::Success
    } else {
        Status::Failed
    })
}

fn verdict_name(verdict: &Verdict) -> &'static str {
    match verdict {
        Verdict::Packable => "packable",
        Verdict::Overloaded(_) => "overloaded",
        _ => "undecided",
    }
}

/// In processors: for tasks in the long run, for jobs over their span.
fn total_load(input: &Input, streams: &[StreamCheck]) -> f64 {
    let Load::Jobs(jobs) = &input.workload.load else {
        return streams.iter().fold(0.0, |sum, it| sum + it.utilization);
    };
    let work: Duration = jobs.iter().map(|job| job.wcet).sum();
    work.div_duration_f64(span(jobs).max(Duration::from_nanos(1)))
}

/// From the first arrival to the last deadline.
fn span(jobs: &[JobRow]) -> Duration {
    let first = jobs.iter().map(|job| job.arrival).min();
    let last = jobs.iter().map(|job| job.deadline).max();
    last.unwrap_or_default() - first.unwrap_or_default()
}

/// To three places, or as many more as tell it from 0 and 1.
fn share(utilization: f64) -> String {
    let mut shown = (3..=MOST_PLACES).map(|places| format!("{utilization:.places$}"));
    let telling = shown.find(|text| !matches!(text.trim_end_matches('0'), "0." | "1."));
    telling.unwrap_or_else(|| format!("{utilization:.3}"))
}

fn text(input: &Input, streams: &[StreamCheck]) -> String {
    let impossible = impossible_rows(input);
    let is_cut = streams.len() > MOST_STREAMS_SHOWN;
    let mut shown: Vec<usize> = (0..streams.len()).collect();
    if is_cut {
        shown.sort_by(|a, b| worse_first(&streams[*a], &streams[*b]));
        shown.truncate(WORST_STREAMS_SHOWN);
    }
    let mut table = Table::new(["Stream", "utilization", "verdict"]);
    for stream in shown.iter().map(|index| &streams[*index]) {
        table.row([
            &stream.name,
            &share(stream.utilization),
            verdict_in_words(stream),
        ]);
    }
    let mut table = table.to_string();
    if is_cut {
        table += &paragraph("", &tally(streams));
        shown.truncate(1);
    }
    let mut findings = String::new();
    for index in shown {
        let stream = &streams[index];
        let finding = match &stream.verdict {
            Verdict::Packable => continue,
            Verdict::Overloaded(overload) => describe(input, overload),
            _ => "has a utilization too close to 1 to be decided in reasonable time.".into(),
        };
        let remedy = match stream.streams_needed {
            Some(needed) if streams.len() == 1 => {
                format!("{needed} streams would do: pass --streams {needed}.")
            }
            Some(needed) => format!("Split into {needed} streams, it would fit."),
            None if impossible.iter().any(|row| row.stream == index) => {
                "No number of streams would do.".into()
            }
            None => format!(
                "No split into {} streams or fewer was found.",
                count(MAX_STREAMS as u64)
            ),
        };
        findings += "\n";
        findings += &paragraph(
            "",
            &format!("Stream {} {finding} {remedy}", quoted(&stream.name)),
        );
    }
    let rows = match &input.workload.load {
        Load::Tasks(tasks) => counted(tasks.len() as u64, "task"),
        Load::Jobs(jobs) => format!(
            "{} over {}",
            counted(jobs.len() as u64, "job"),
            duration(span(jobs))
        ),
    };
    let load = share(total_load(input, streams));
    let mut text = format!("{table}\nTotal load: {load} processors, from {rows}.\n");
    for note in input.notes() {
        text += &paragraph("Note: ", note);
    }
    text + &findings + &first_impossible(input, &impossible)
}

/// Streams that are not packable come first, and then those with the highest utilization.
fn worse_first(a: &StreamCheck, b: &StreamCheck) -> Ordering {
    let is_packable = |stream: &StreamCheck| stream.verdict == Verdict::Packable;
    let by_verdict = is_packable(a).cmp(&is_packable(b));
    by_verdict.then(b.utilization.total_cmp(&a.utilization))
}

fn verdict_in_words(stream: &StreamCheck) -> &'static str {
    let fits_on_average = stream.utilization < 1.0 || share(stream.utilization) == "1.000";
    match &stream.verdict {
        Verdict::Packable => "packable (schedulable under EDF)",
        Verdict::Overloaded(_) if fits_on_average => "briefly overloaded",
        other => verdict_name(other),
    }
}

/// How many streams have each verdict, for a table that shows only the worst.
fn tally(streams: &[StreamCheck]) -> String {
    let mut parts = Vec::new();
    for name in ["overloaded", "undecided", "packable"] {
        let alike = streams
            .iter()
            .filter(|stream| verdict_name(&stream.verdict) == name);
        let number = alike.count() as u64;
        if number > 0 {
            parts.push(format!("{} {name}", count(number)));
        }
    }
    format!(
        "These are the worst of {} streams: {}. --format json lists them all.",
        count(streams.len() as u64),
        parts.join(", ")
    )
}

fn describe(input: &Input, overload: &Overload) -> String {
    let has_jitter = matches!(&input.workload.load, Load::Tasks(tasks)
        if overload.members.iter().any(|at| !tasks[*at].jitter.is_zero()));
    let condition = match (overload.ignores_offsets, has_jitter) {
        (true, _) => " if its tasks start together",
        (false, true) => " at the worst jitter",
        (false, false) => "",
    };
    let window = if has_jitter && !input.workload.fixed_phases {
        format!("a window of {}", exact(overload.end - overload.start))
    } else {
        format!(
            "the window from {} to {}",
            exact(overload.start),
            exact(overload.end)
        )
    };
    let blocking = match overload.blocking {
        Duration::ZERO => String::new(),
        time => format!("{} of blocking and ", exact(time)),
    };
    format!(
        "is overloaded{condition}: {window} holds {blocking}{} of work, from {}.",
        exact(overload.demand),
        members(input, overload)
    )
}

/// Each name once, with the number of jobs that bear it. A job with no name goes by its line.
fn members(input: &Input, overload: &Overload) -> String {
    let (mut places, mut named) = (HashMap::new(), Vec::new());
    let is_jobs = matches!(input.workload.load, Load::Jobs(_));
    for (name, line) in overload.members.iter().map(|index| input.row(*index)) {
        let place = match name.filter(|_| is_jobs) {
            Some(name) => *places.entry(name).or_insert(named.len()),
            None => named.len(),
        };
        match named.get_mut(place) {
            Some((_, _, jobs)) => *jobs += 1,
            None => named.push((name, line, 1)),
        }
    }
    let shown = named.iter().take(MOST_NAMED).map(|member| match *member {
        (None, line, _) => format!("line {line}"),
        (Some(name), _, 1) => quoted(name),
        (Some(name), _, jobs) => format!("{} ({})", quoted(name), counted(jobs, "job")),
    });
    let more = named.len().saturating_sub(MOST_NAMED) as u64;
    let rest = (more > 0).then(|| format!("and {} more", count(more)));
    Vec::from_iter(shown.chain(rest)).join(", ")
}

/// A row that needs more time than it is given, even with a processor to itself.
struct Impossible {
    index: usize,
    stream: usize,
    wcet: Duration,
    has: Duration,
    /// Why it has no more, if not for its deadline alone.
    because: &'static str,
}

fn impossible_rows(input: &Input) -> Vec<Impossible> {
    let row = |index, stream, wcet, has, because| Impossible {
        index,
        stream,
        wcet,
        has,
        because,
    };
    match &input.workload.load {
        Load::Tasks(tasks) => (tasks.iter().enumerate())
            .filter(|(_, it)| it.wcet > it.period || it.wcet + it.blocking > it.window())
            .map(|(index, task)| {
                let has = task.window().saturating_sub(task.blocking);
                let because = match (task.jitter.is_zero(), task.blocking.is_zero()) {
                    _ if task.period < has => " in each period",
                    (true, true) => "",
                    (false, true) => " after its jitter",
                    (true, false) => " after its blocking",
                    (false, false) => " after its jitter and blocking",
                };
                row(index, task.stream, task.wcet, has.min(task.period), because)
            })
            .collect(),
        Load::Jobs(jobs) => (jobs.iter().enumerate())
            .map(|(index, job)| row(index, job.stream, job.wcet, job.deadline - job.arrival, ""))
            .filter(|row| row.wcet > row.has)
            .collect(),
    }
}

fn first_impossible(input: &Input, rows: &[Impossible]) -> String {
    let [first, others @ ..] = rows else {
        return String::new();
    };
    let mut text = format!(
        "{} needs {} but has only {}{}",
        input.blame(first.index),
        exact(first.wcet),
        exact(first.has),
        first.because
    );
    if !others.is_empty() {
        let noun = match input.workload.load {
            Load::Tasks(_) => "other task",
            Load::Jobs(_) => "other job",
        };
        text += &format!(", and so it is with {}", counted(others.len() as u64, noun));
    }
    "\n".to_owned() + &paragraph("", &(text + "."))
}

fn stream_json(input: &Input, stream: &StreamCheck) -> Value {
    let nanos = |time: Duration| u64::try_from(time.as_nanos()).unwrap_or(u64::MAX);
    let window = match &stream.verdict {
        Verdict::Overloaded(overload) => {
            let member =
                |index: &usize| json!({ "name": input.row(*index).0, "line": input.row(*index).1 });
            json!({
                "start_ns": nanos(overload.start),
                "end_ns": nanos(overload.end),
                "demand_ns": nanos(overload.demand),
                "blocking_ns": nanos(overload.blocking),
                "ignores_offsets": overload.ignores_offsets,
                "members": overload.members.iter().map(member).collect::<Vec<_>>(),
            })
        }
        _ => Value::Null,
    };
    json!({
        "name": stream.name,
        "utilization": stream.utilization,
        "verdict": verdict_name(&stream.verdict),
        "streams_needed": stream.streams_needed,
        "window": window,
    })
}
