//! Readers: files in, jobs and tasks out.

mod decode;
mod error;
mod foreign;
mod limits;
mod names;
mod notes;
mod number;
mod options;
mod rows;
mod rt_app;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod time;

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

pub use error::Error;
use error::Fault;
use limits::MAX_BYTES;
pub use limits::{DEFAULT_DURATION, MAX_JOBS, MAX_STREAMS};
use notes::Notes;
pub use number::DecimalMark;
pub use options::Options;
pub use rows::{JobRow, Load, TaskRow, Workload};
pub use table::Mapping;
pub use text::{acts_on_display, quoted, safe};
pub use time::{TimeUnit, parse_duration};

/// Reads the workload at `path`, or standard input for `-`.
pub fn read(path: &Path, options: &Options, mapping: Option<&Mapping>) -> Result<Workload, Error> {
    let (source, bytes) = if path == "-" {
        ("<stdin>".into(), read_bounded(io::stdin().lock(), 0))
    } else {
        let bytes = File::open(path).and_then(|file| read_bounded(&file, file.metadata()?.len()));
        (safe(&path.to_string_lossy()).into_owned(), bytes)
    };
    let fault = match bytes {
        Ok(bytes) => return parse(&source, &bytes, options, mapping),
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
fn parse(
    source: &str,
    bytes: &[u8],
    options: &Options,
    mapping: Option<&Mapping>,
) -> Result<Workload, Error> {
    let mut notes = Notes::default();
    let content = decode::to_text(bytes, options.encoding, &mut notes).and_then(|text| {
        if rt_app::recognizes(&text) {
            if options.unit.is_some()
                || options.decimal.is_some()
                || options.stream_column.is_some()
                || mapping.is_some()
            {
                notes.push(
                    "--unit, --decimal, --columns and --stream-column do not apply to rt-app files",
                );
            }
            rt_app::read(&text, options, &mut notes)
        } else {
            table::read(&text, options, mapping, &mut notes)
                .map_err(|fault| foreign::recognize(&text).unwrap_or(fault))
        }
    });
    let content = content.map_err(|fault| fault.in_file(source))?;
    notes.extend(names::lookalikes(&content.streams));
    Ok(Workload {
        source: source.to_owned(),
        streams: content.streams,
        load: content.load,
        fixed_phases: content.fixed_phases,
        origin: content.origin,
        notes: notes.lines,
        unused: notes.unused,
    })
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
