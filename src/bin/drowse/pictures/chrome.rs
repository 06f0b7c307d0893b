//! Chrome trace JSON, which Perfetto opens: a process a run, and tracks for each processor.

use std::cmp::Reverse;
use std::fmt;
use std::io::{self, BufWriter, Write};

use drowse::report::{JobOutcome, JobRecord};
use serde::Serialize;
use serde_json::json;

use super::recording::{Execution, History, Nanos, Recording, Window, nanos};
use super::run::Run;
use super::text::printable;

/// Writes every recorded job and state of `runs`.
pub fn write_trace(out: &mut dyn Write, runs: &[Run]) -> io::Result<()> {
    let mut events = Events {
        out: BufWriter::new(out),
        separator: "\n",
        process: 0,
        last_id: 0,
    };
    write!(events.out, r#"{{"displayTimeUnit":"ns","traceEvents":["#)?;
    for run in runs {
        if let Some(recording) = Recording::of(run.report) {
            write_run(&mut events, run, &recording)?;
        }
    }
    writeln!(events.out, "\n]}}")?;
    events.out.flush()
}

fn write_run(events: &mut Events, run: &Run, recording: &Recording) -> io::Result<()> {
    events.begin_process(&format!("{} ({})", printable(run.label), run.report.mode))?;
    let mut jobs = vec![Vec::new(); recording.processors.len()];
    for (job, ran) in recording.executions() {
        jobs[ran.processor].push((job, ran));
    }
    for (index, (history, jobs)) in recording.processors.iter().zip(jobs).enumerate() {
        let name = match run.report.processors[index].core {
            Some(core) => format!("processor {index} (CPU {core})"),
            None => format!("processor {index}"),
        };
        write_states(events, &name, history)?;
        write_jobs(events, &name, run, jobs)?;
    }
    write_jobs_not_run(events, run, recording)?;
    if recording.cut_short {
        let track = events.add_track("recording")?;
        let name = "trace full: nothing later was recorded";
        events.instant(track, name, recording.end, None)?;
    }
    Ok(())
}

fn write_states(events: &mut Events, processor: &str, history: &History) -> io::Result<()> {
    let track = events.add_track(&format!("{processor} state"))?;
    for spell in &history.spells {
        let name = if spell.busy { "busy" } else { "standby" };
        events.slice(track, name, spell.during, None)?;
    }
    let mut wakeups = history.wakeups.iter();
    wakeups.try_for_each(|&at| events.instant(track, "wake-up", at, None))
}

fn write_jobs(
    events: &mut Events,
    processor: &str,
    run: &Run,
    mut jobs: Vec<(&JobRecord, Execution)>,
) -> io::Result<()> {
    // A viewer takes the first of two slices that start together to be the outer one.
    jobs.sort_by_key(|(_, ran)| (ran.during.from, Reverse(ran.during.to)));
    let mut nesting = Nesting::default();
    let mut tracks = Vec::new();
    for (job, ran) in jobs {
        let place = nesting.place(ran.during);
        if place == tracks.len() {
            tracks.push(events.add_track(&match place {
                0 => format!("{processor} jobs"),
                _ => format!("{processor} jobs, overlap {place}"),
            })?);
        }
        let details = Details::new(run, job, Some(ran));
        events.slice(
            tracks[place],
            &job_name(run, job),
            ran.during,
            Some(&details),
        )?;
        if ran.missed.is_some() {
            events.instant(tracks[place], "miss", ran.during.to, Some(&details))?;
        }
    }
    Ok(())
}

fn write_jobs_not_run(events: &mut Events, run: &Run, recording: &Recording) -> io::Result<()> {
    let mut known_track = None;
    for job in recording.jobs {
        let outcome = match job.outcome {
            JobOutcome::Rejected => "rejected",
            JobOutcome::Cancelled => "cancelled",
            _ => continue,
        };
        let track = match known_track {
            Some(track) => track,
            None => *known_track.insert(events.add_track("jobs not run")?),
        };
        let name = format!("{outcome}: {}", job_name(run, job));
        let details = Details::new(run, job, None);
        events.instant(track, &name, nanos(job.arrival), Some(&details))?;
    }
    Ok(())
}

/// Viewers colour and add up slices by name, so a nameless job goes by its stream, not its id.
fn job_name(run: &Run, job: &JobRecord) -> String {
    printable((run.job_name)(job.id).unwrap_or(&run.report.streams[job.stream].name))
}

/// Deals slices out to tracks so that any two on one track nest or stay apart.
#[derive(Default)]
struct Nesting {
    /// For each track, the ends of the slices still open, outermost first.
    open: Vec<Vec<Nanos>>,
}

impl Nesting {
    /// The first track with room for `slice`. Slices must come in order of their starts.
    fn place(&mut self, slice: Window) -> usize {
        for (track, ends) in self.open.iter_mut().enumerate() {
            while ends.pop_if(|end| *end <= slice.from).is_some() {}
            if ends.last().is_none_or(|&end| slice.to <= end) {
                ends.push(slice.to);
                return track;
            }
        }
        self.open.push(vec![slice.to]);
        self.open.len() - 1
    }
}

/// What a viewer lists for a selected job.
#[derive(Serialize)]
struct Details {
    id: u64,
    stream: String,
    arrival_ns: Nanos,
    deadline_ns: Nanos,
    #[serde(skip_serializing_if = "Option::is_none")]
    missed: Option<String>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    overran: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    panicked: bool,
}

impl Details {
    fn new(run: &Run, job: &JobRecord, ran: Option<Execution>) -> Self {
        Self {
            id: job.id.get(),
            stream: printable(&run.report.streams[job.stream].name),
            arrival_ns: nanos(job.arrival),
            deadline_ns: nanos(job.deadline),
            missed: ran.and_then(|ran| Some(ran.missed?.to_string())),
            overran: ran.is_some_and(|ran| ran.overran),
            panicked: ran.is_some_and(|ran| ran.panicked),
        }
    }
}

/// A thread id, as the format has it.
#[derive(Clone, Copy)]
struct Track(usize);

/// Streams events out one a line, so that a long trace is never held in memory as JSON.
struct Events<'a> {
    out: BufWriter<&'a mut dyn Write>,
    separator: &'static str,
    process: usize,
    /// Processes and tracks draw ids from this one count: Perfetto takes a thread whose id equals
    /// its process's for the main thread, and equal thread ids for one thread.
    last_id: usize,
}

impl Events<'_> {
    fn begin_process(&mut self, name: &str) -> io::Result<()> {
        self.last_id += 1;
        self.process = self.last_id;
        self.describe(Track(self.process), "process", name)
    }

    fn add_track(&mut self, name: &str) -> io::Result<Track> {
        self.last_id += 1;
        let track = Track(self.last_id);
        self.describe(track, "thread", name)?;
        Ok(track)
    }

    fn describe(&mut self, track: Track, kind: &str, name: &str) -> io::Result<()> {
        for (key, args) in [
            ("name", json!({ "name": name })),
            ("sort_index", json!({ "sort_index": track.0 })),
        ] {
            let name = format!("{kind}_{key}");
            self.event(track, &name, format_args!(r#""ph":"M""#), Some(&args))?;
        }
        Ok(())
    }

    fn slice(
        &mut self,
        track: Track,
        name: &str,
        during: Window,
        details: Option<&Details>,
    ) -> io::Result<()> {
        let (start, length) = (Micros(during.from), Micros(during.length()));
        let fields = format_args!(r#""ph":"X","ts":{start},"dur":{length}"#);
        self.event(track, name, fields, details)
    }

    fn instant(
        &mut self,
        track: Track,
        name: &str,
        at: Nanos,
        details: Option<&Details>,
    ) -> io::Result<()> {
        let at = Micros(at);
        let fields = format_args!(r#""ph":"i","s":"t","ts":{at}"#);
        self.event(track, name, fields, details)
    }

    fn event(
        &mut self,
        Track(track): Track,
        name: &str,
        fields: fmt::Arguments,
        args: Option<&impl Serialize>,
    ) -> io::Result<()> {
        let separator = std::mem::replace(&mut self.separator, ",\n");
        let process = self.process;
        write!(
            self.out,
            r#"{separator}{{{fields},"pid":{process},"tid":{track},"name":"#
        )?;
        serde_json::to_writer(&mut self.out, name)?;
        if let Some(args) = args {
            self.out.write_all(br#","args":"#)?;
            serde_json::to_writer(&mut self.out, args)?;
        }
        self.out.write_all(b"}")
    }
}

/// Nanoseconds written as exact microseconds. Rounding could make touching slices overlap.
struct Micros(Nanos);

impl fmt::Display for Micros {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.0 / 1000, self.0 % 1000) {
            (whole, 0) => write!(f, "{whole}"),
            (whole, fraction) => write!(f, "{whole}.{fraction:03}"),
        }
    }
}
