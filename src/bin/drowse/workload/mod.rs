//! Readers: files in, jobs and tasks out.

mod decode;
mod error;
mod names;
mod number;
mod rt_app;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod time;

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use encoding_rs::Encoding;

pub use error::Error;
use error::Fault;
pub use number::DecimalMark;
pub use text::{acts_on_display, quoted, safe};
pub use time::{TimeUnit, parse_duration};

/// How long periodic work is released for when neither the file nor a flag says.
pub const DEFAULT_DURATION: Duration = Duration::from_secs(10);
/// The most streams in a workload.
pub const MAX_STREAMS: usize = 4096;
/// The most jobs in a job list.
pub const MAX_JOBS: usize = 10_000_000;
const MAX_TASKS: usize = 100_000;
const MAX_BYTES: u64 = 512 << 20;

/// What a file may lack. None of it overrides what the file does say, except `duration`.
#[derive(Clone, Debug, Default)]
pub struct Options {
    /// The unit of times that have none.
    pub unit: Option<TimeUnit>,
    /// The relative deadline of rows that have none.
    pub deadline: Option<Duration>,
    /// The header of the column that names each row's stream.
    pub stream_column: Option<String>,
    /// The encoding of a file without a byte-order mark.
    pub encoding: Option<&'static Encoding>,
    pub decimal: Option<DecimalMark>,
    /// How far to unroll an rt-app file's loops.
    pub duration: Option<Duration>,
}

/// What a workload file asks for.
#[derive(Clone, Debug, PartialEq)]
pub struct Workload {
    /// The file's name as messages show it.
    pub source: String,
    /// Stream names in order of first appearance; never empty.
    pub streams: Vec<String>,
    pub load: Load,
    /// The time before which an rt-app file's loops were unrolled, if they were cut short.
    pub duration: Option<Duration>,
    /// What the reader assumed or left out, for the user to see. Safe for a terminal.
    pub notes: Vec<String>,
}

/// The rows of a workload, in the file's order.
#[derive(Clone, Debug, PartialEq)]
pub enum Load {
    Tasks(Vec<TaskRow>),
    Jobs(Vec<JobRow>),
}

/// A periodic task.
#[derive(Clone, Debug, PartialEq)]
pub struct TaskRow {
    pub name: String,
    pub period: Duration,
    /// Relative to each release.
    pub deadline: Duration,
    pub wcet: Duration,
    pub offset: Duration,
    /// Index into [`Workload::streams`].
    pub stream: usize,
    pub line: u64,
}

/// A single job. Both of its times count from the start of the run.
#[derive(Clone, Debug, PartialEq)]
pub struct JobRow {
    pub name: Option<Arc<str>>,
    pub arrival: Duration,
    pub deadline: Duration,
    pub wcet: Duration,
    /// Index into [`Workload::streams`].
    pub stream: usize,
    pub line: u64,
}

/// Reads the workload at `path`, or standard input for `-`.
pub fn read(path: &Path, options: &Options) -> Result<Workload, Error> {
    let (source, bytes) = if path == "-" {
        ("<stdin>".into(), read_bounded(io::stdin().lock(), 0))
    } else {
        let bytes = File::open(path).and_then(|file| read_bounded(&file, file.metadata()?.len()));
        (safe(&path.to_string_lossy()).into_owned(), bytes)
    };
    let fault = match bytes {
        Ok(bytes) => return parse(&source, &bytes, options),
        Err(error) if error.kind() == io::ErrorKind::FileTooLarge => Fault::whole_file(
            format!("it is larger than the limit of {} MiB", MAX_BYTES >> 20),
            "split it, or keep only the rows of interest",
        ),
        Err(error) => Fault::whole_file(
            format!("cannot read it: {error}"),
            "name a workload file, or - for standard input",
        ),
    };
    Err(fault.in_file(&source))
}

/// Reads a workload in any of the formats, which its content tells apart.
fn parse(source: &str, bytes: &[u8], options: &Options) -> Result<Workload, Error> {
    let mut notes = Vec::new();
    let content = decode::to_text(bytes, options.encoding, &mut notes).and_then(|text| {
        if rt_app::recognizes(&text) {
            rt_app::read(&text, options, &mut notes)
        } else {
            table::read(&text, options, &mut notes)
        }
    });
    let content = content.map_err(|fault| fault.in_file(source))?;
    notes.extend(names::lookalikes(&content.streams));
    Ok(Workload {
        source: source.to_owned(),
        streams: content.streams,
        load: content.load,
        duration: content.duration,
        notes,
    })
}

/// The part of a [`Workload`] that a format's reader supplies.
struct Content {
    streams: Vec<String>,
    load: Load,
    duration: Option<Duration>,
}

/// A pipe has no `known_length`, so the limit is checked again after reading.
fn read_bounded(input: impl Read, known_length: u64) -> io::Result<Vec<u8>> {
    if known_length <= MAX_BYTES {
        let mut bytes = Vec::with_capacity(known_length as usize);
        if input.take(MAX_BYTES + 1).read_to_end(&mut bytes)? as u64 <= MAX_BYTES {
            return Ok(bytes);
        }
    }
    Err(io::ErrorKind::FileTooLarge.into())
}
