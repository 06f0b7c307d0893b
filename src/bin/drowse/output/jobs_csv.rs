//! A row a job.

use std::borrow::Cow;
use std::io::{self, Write};
use std::time::Duration;

use drowse::report::{JobOutcome, JobRecord};

use crate::pictures::Run;
use crate::workload::safe;

/// The order of the rows of `--jobs-out`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum JobOrder {
    /// For a job list, where ids are places in the input.
    ById,
    /// For a task table, where a task's releases share its id.
    ByArrival,
}

#[derive(Default, serde::Serialize)]
struct Row<'a> {
    /// Only where runs are compared.
    #[serde(skip_serializing_if = "Option::is_none")]
    run: Option<&'a str>,
    id: u64,
    name: Cow<'a, str>,
    stream: &'a str,
    arrival_ns: u64,
    deadline_ns: u64,
    start_ns: Option<u64>,
    finish_ns: Option<u64>,
    processor: Option<usize>,
    outcome: &'static str,
    missed: bool,
    miss_cause: Option<String>,
    overran: bool,
}

const COLUMNS: [&str; 13] = [
    "run",
    "id",
    "name",
    "stream",
    "arrival_ns",
    "deadline_ns",
    "start_ns",
    "finish_ns",
    "processor",
    "outcome",
    "missed",
    "miss_cause",
    "overran",
];

/// `origin` is added to every time.
pub(super) fn write(
    out: &mut dyn Write,
    runs: &[Run],
    order: JobOrder,
    origin: Duration,
) -> io::Result<()> {
    // The header is written by hand so that a run with no jobs has one too.
    let mut writer = csv::WriterBuilder::new()
        .has_headers(false)
        .from_writer(out);
    let compared = runs.len() > 1;
    writer
        .write_record(&COLUMNS[usize::from(!compared)..])
        .map_err(unwrapped)?;
    for run in runs {
        let streams: Vec<_> = run
            .report
            .streams
            .iter()
            .map(|stream| inert(&stream.name))
            .collect();
        let mut jobs: Vec<_> = run
            .report
            .trace
            .iter()
            .flat_map(|trace| &trace.jobs)
            .collect();
        match order {
            JobOrder::ById => jobs.sort_by_key(|job| (job.id, job.arrival)),
            JobOrder::ByArrival => jobs.sort_by_key(|job| (job.arrival, job.id)),
        }
        for job in jobs {
            let row = Row {
                run: compared.then_some(run.label),
                name: inert((run.job_name)(job.id).unwrap_or("")),
                stream: &streams[job.stream],
                ..Row::new(job, origin)
            };
            writer.serialize(row).map_err(unwrapped)?;
        }
    }
    writer.flush()
}

impl Row<'_> {
    fn new(job: &JobRecord, origin: Duration) -> Self {
        let nanos = |time: Duration| (origin + time).as_nanos() as u64;
        let row = Self {
            id: job.id.get(),
            arrival_ns: nanos(job.arrival),
            deadline_ns: nanos(job.deadline),
            ..Self::default()
        };
        match job.outcome {
            JobOutcome::Ran {
                processor,
                start,
                finish,
                missed,
                overran,
                panicked,
                ..
            } => Self {
                start_ns: Some(nanos(start)),
                finish_ns: Some(nanos(finish)),
                processor: Some(processor),
                outcome: if panicked { "panicked" } else { "completed" },
                missed: missed.is_some(),
                miss_cause: missed.map(|cause| cause.to_string()),
                overran,
                ..row
            },
            JobOutcome::Cancelled => Self {
                outcome: "cancelled",
                ..row
            },
            _ => Self {
                outcome: "rejected",
                ..row
            },
        }
    }
}

/// A name that neither a terminal nor a spreadsheet will act on.
fn inert(name: &str) -> Cow<'_, str> {
    let name = safe(name);
    if name.trim_start().starts_with(['=', '+', '-', '@']) {
        Cow::Owned(format!("'{name}"))
    } else {
        name
    }
}

/// Keeps the error's kind, by which a closed pipe is told from a failure.
fn unwrapped(error: csv::Error) -> io::Error {
    match error.kind() {
        csv::ErrorKind::Io(cause) => io::Error::new(cause.kind(), error),
        _ => error.into(),
    }
}
