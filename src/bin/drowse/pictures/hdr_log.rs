//! An HdrHistogram interval log of the latencies in a trace.

use std::collections::{BTreeMap, HashSet};
use std::io::{self, BufWriter, Write};
use std::time::Duration;

use hdrhistogram::Histogram;
use hdrhistogram::serialization::V2DeflateSerializer;
use hdrhistogram::serialization::interval_log::{
    IntervalLogWriterBuilder, IntervalLogWriterError, Tag,
};

use super::recording::{Nanos, Recording, nanos};
use super::run::Run;

const SIGNIFICANT_FIGURES: u8 = 3;
const SECOND: Nanos = 1_000_000_000;
const MOST_INTERVALS: u64 = 10_000;
/// HdrHistogram's own tools expect values in nanoseconds, and the readable maximum in milliseconds.
const NANOS_PER_MILLI: f64 = 1e6;
/// Java's histograms hold signed values, and must be able to double their range.
const HIGHEST_VALUE: Nanos = Nanos::MAX / 4;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    StartDelay,
    Response,
    Slack,
    Lateness,
}

impl Kind {
    /// The name of the same latency in the JSON report.
    fn name(self) -> &'static str {
        match self {
            Self::StartDelay => "start_delay",
            Self::Response => "response",
            Self::Slack => "slack",
            Self::Lateness => "lateness",
        }
    }
}

/// One line of the log. The order of the fields puts the lines in order of time, as readers expect.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Line {
    start: Nanos,
    run: usize,
    kind: Kind,
}

/// Writes a histogram for each interval, run and kind of latency that has samples.
pub fn write_hdr_log(out: &mut dyn Write, runs: &[Run]) -> io::Result<()> {
    let longest = runs.iter().map(|run| run.report.elapsed_ns).max();
    let interval = interval_for(longest.unwrap_or(0));
    let prefixes = tag_prefixes(runs);

    let mut header = IntervalLogWriterBuilder::new();
    header
        .add_comment("[Histogram log format version 1.3]")
        .add_comment("[Latencies from drowse, in nanoseconds; times count from the run's start]")
        .with_max_value_divisor(NANOS_PER_MILLI);
    let mut lines = BTreeMap::new();
    for (index, run) in runs.iter().enumerate() {
        let Some(recording) = Recording::of(run.report) else {
            continue;
        };
        if recording.cut_short {
            let (prefix, end) = (&prefixes[index], Duration::from_nanos(recording.end));
            header.add_comment(&format!(
                "[{prefix}* ends at {:.6} s, where the trace filled up]",
                end.as_secs_f64()
            ));
        }
        gather(&mut lines, index, &recording, interval);
    }

    let (mut out, mut serializer) = (BufWriter::new(out), V2DeflateSerializer::new());
    let mut log = header.begin_log_with(&mut out, &mut serializer)?;
    let mut histogram = Histogram::<u64>::new(SIGNIFICANT_FIGURES).map_err(io::Error::other)?;
    for (line, samples) in lines {
        histogram.reset();
        for sample in samples {
            let recorded = histogram.record(sample.min(HIGHEST_VALUE));
            recorded.map_err(io::Error::other)?;
        }
        let tag = format!("{}{}", prefixes[line.run], line.kind.name());
        let [start, length] = [line.start, interval].map(Duration::from_nanos);
        log.write_histogram(&histogram, start, length, Tag::new(&tag))
            .map_err(|error| match error {
                IntervalLogWriterError::IoError(error) => error,
                IntervalLogWriterError::SerializeError(error) => io::Error::other(error),
            })?;
    }
    out.flush()
}

/// Files each job's latencies under the interval in which it finished.
fn gather(
    lines: &mut BTreeMap<Line, Vec<Nanos>>,
    run: usize,
    recording: &Recording,
    interval: Nanos,
) {
    for (job, ran) in recording.executions() {
        let (arrival, deadline, finish) = (nanos(job.arrival), nanos(job.deadline), ran.during.to);
        let start = finish - finish % interval;
        let side = ran.missed.map_or(Kind::Slack, |_| Kind::Lateness);
        for (kind, sample) in [
            (Kind::StartDelay, ran.during.from.saturating_sub(arrival)),
            (Kind::Response, finish.saturating_sub(arrival)),
            (side, finish.abs_diff(deadline)),
        ] {
            let line = Line { start, run, kind };
            lines.entry(line).or_default().push(sample);
        }
    }
}

/// A second, or the least power of ten seconds that keeps the log to a bounded length.
fn interval_for(elapsed: Nanos) -> Nanos {
    let mut interval = SECOND;
    while elapsed / interval > MOST_INTERVALS {
        interval *= 10;
    }
    interval
}

/// What each run's tags begin with: nothing for a lone run, else its label, made unique and free
/// of the commas and spaces that end a tag.
fn tag_prefixes(runs: &[Run]) -> Vec<String> {
    if runs.len() == 1 {
        return vec![String::new()];
    }
    let mut taken = HashSet::new();
    let prefix = |run: &Run| {
        let is_break = |c: char| !(c.is_alphanumeric() || c == '-');
        let words = run.label.split(is_break).filter(|word| !word.is_empty());
        let plain = words.collect::<Vec<_>>().join("_");
        let (mut prefix, mut copy) = (format!("{plain}."), 1);
        while !taken.insert(prefix.clone()) {
            copy += 1;
            prefix = format!("{plain}_{copy}.");
        }
        prefix
    };
    runs.iter().map(prefix).collect()
}
