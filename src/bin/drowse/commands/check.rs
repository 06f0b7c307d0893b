//! `drowse check`

use anyhow::Result;
use drowse::sim::{self, Overload, StreamCheck, Verdict};
use serde_json::{Value, json};

use super::Status;
use crate::input::{Input, InputFlags};
use crate::output::Format;
use crate::render::units::{count, counted, exact};
use crate::render::{Table, paragraph};
use crate::terminal;
use crate::workload::{Load, quoted};

/// A window's longer list of tasks or jobs is cut in text; the JSON has all of them.
const MOST_NAMED: usize = 24;

/// Tell whether one processor could meet each stream's deadlines
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Exits with 0 if every stream is packable, and with 1 if not.

Examples:
  drowse check tasks.csv
  drowse check tasks.csv --streams 2")]
pub struct Args {
    #[command(flatten)]
    input: InputFlags,
    /// How to print the result
    #[arg(long, value_enum, ignore_case = true, default_value = "text")]
    format: Format,
}

pub fn main(args: &Args) -> Result<Status> {
    let input = args.input.read()?;
    let streams = sim::check(&input.for_simulation()).map_err(|error| input.explain(error))?;
    let packable = streams
        .iter()
        .all(|stream| stream.verdict == Verdict::Packable);
    let needed: Option<usize> = streams.iter().map(|stream| stream.streams_needed).sum();
    match args.format {
        Format::Text => terminal::print(&text(&input, &streams))?,
        Format::Json => {
            let streams: Vec<_> = streams
                .iter()
                .map(|stream| stream_json(&input, stream))
                .collect();
            terminal::print_json(
                &json!({ "packable": packable, "streams_needed": needed, "streams": streams }),
            )?;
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

fn text(input: &Input, streams: &[StreamCheck]) -> String {
    let mut table = Table::new(["Stream", "utilization", "verdict"]);
    let mut findings = String::new();
    for stream in streams {
        table.row([
            &stream.name,
            &format!("{:.3}", stream.utilization),
            verdict_name(&stream.verdict),
        ]);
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
            None => "No number of streams would do.".into(),
        };
        findings += "\n";
        findings += &paragraph(
            "",
            &format!("Stream {} {finding} {remedy}", quoted(&stream.name)),
        );
    }
    table.to_string() + &findings + &impossible_rows(input)
}

fn describe(input: &Input, overload: &Overload) -> String {
    let name = |index: &usize| match input.row(*index) {
        (Some(name), _) if matches!(input.workload.load, Load::Tasks(_)) => quoted(name),
        (_, line) => format!("line {line}"),
    };
    let mut names: Vec<_> = overload.members.iter().take(MOST_NAMED).map(name).collect();
    if overload.members.len() > MOST_NAMED {
        names.push(format!(
            "and {} more",
            count((overload.members.len() - MOST_NAMED) as u64)
        ));
    }
    format!(
        "is overloaded{}: the window from {} to {} holds {} of work, from {}.",
        if overload.ignores_offsets {
            " if its tasks start together"
        } else {
            ""
        },
        exact(overload.start),
        exact(overload.end),
        exact(overload.demand),
        names.join(", ")
    )
}

/// Names the first of the rows that need more time than they are given.
fn impossible_rows(input: &Input) -> String {
    let times: Vec<_> = match &input.workload.load {
        Load::Tasks(tasks) => tasks
            .iter()
            .map(|task| (task.wcet, task.deadline))
            .collect(),
        Load::Jobs(jobs) => jobs
            .iter()
            .map(|job| (job.wcet, job.deadline - job.arrival))
            .collect(),
    };
    let mut impossible = times
        .iter()
        .enumerate()
        .filter(|(_, (wcet, window))| wcet > window);
    let Some((index, (wcet, window))) = impossible.next() else {
        return String::new();
    };
    let mut text = format!(
        "{} needs {} but has only {}",
        input.blame(index),
        exact(*wcet),
        exact(*window)
    );
    if let others @ 1.. = impossible.count() {
        text += &format!(
            ", and so it is with {}",
            counted(others as u64, "other row")
        );
    }
    "\n".to_owned() + &paragraph("", &(text + "."))
}

fn stream_json(input: &Input, stream: &StreamCheck) -> Value {
    let nanos = |time: std::time::Duration| u64::try_from(time.as_nanos()).unwrap_or(u64::MAX);
    let window = match &stream.verdict {
        Verdict::Overloaded(overload) => {
            let member =
                |index: &usize| json!({ "name": input.row(*index).0, "line": input.row(*index).1 });
            json!({
                "start_ns": nanos(overload.start),
                "end_ns": nanos(overload.end),
                "demand_ns": nanos(overload.demand),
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
