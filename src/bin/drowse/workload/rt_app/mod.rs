//! rt-app's JSON. Each thread becomes a stream, and its runs become jobs.

mod json;
mod member;
mod placement;
mod scheduling;
mod thread;
mod unroll;
mod walk;

use std::collections::{BTreeSet, HashMap};
use std::time::Duration;

use self::json::{Member, Parser};
use self::thread::{DEADLINE_POLICY, Reader, Thread, keep_grids};
use super::error::Fault;
use super::limits::DEFAULT_DURATION;
use super::notes::Notes;
use super::options::Options;
use super::rows::{Content, Load};
use super::text::{list, quoted};
use super::time::TimeUnit;

const MAX_BYTES: usize = 4 << 20;
/// Global keys that set up rt-app's own logs, memory and locks, and say nothing of the load.
const HOUSEKEEPING: &[&str] = &[
    "calibration",
    "cumulative_slack",
    "frag",
    "ftrace",
    "gnuplot",
    "io_device",
    "lock_pages",
    "log_basename",
    "log_size",
    "logdir",
    "mem_buffer_size",
    "pi_enabled",
];

pub(super) fn recognizes(text: &str) -> bool {
    Parser::new(text).peek() == Some('{')
}

pub(super) fn read(text: &str, options: &Options, notes: &mut Notes) -> Result<Content, Fault> {
    if text.len() > MAX_BYTES {
        let cause = format!(
            "it is larger than the limit of {} MiB for JSON",
            MAX_BYTES >> 20
        );
        return Err(Fault::whole_file(cause, "write the jobs as a CSV job list"));
    }
    let document = Parser::new(text).document()?;
    let mut reader = Reader::default();
    let stated_duration = read_global(&document, &mut reader)?;
    let mut threads = read_threads(&document, &mut reader)?;
    notes.not_used("keys", &Vec::from_iter(reader.unused), "");
    notes.extend(
        reader
            .zero_loop
            .map(|line| format!("line {line}: a \"loop\" of 0 repeats for ever, as in rt-app")),
    );
    keep_grids(&mut threads);
    threads.retain(|thread| thread.instances > 0);
    let eventless = threads.extract_if(.., |thread| thread.phases.is_empty());
    let eventless: Vec<_> = eventless.collect();
    if let ([], [first, ..]) = (&threads[..], &eventless[..]) {
        return Err(no_events(first));
    }
    if !eventless.is_empty() {
        notes.push(format!(
            "threads left out, with neither events nor a SCHED_DEADLINE reservation: {}",
            list(eventless.iter().map(|thread| quoted(&thread.name)))
        ));
    }
    notes.extend(shared_timer(&threads));

    let endless = threads.iter().any(Thread::is_endless);
    let duration = options.duration.or(stated_duration);
    let duration = duration.or(endless.then_some(DEFAULT_DURATION));
    let (instances, streams) = placement::place(&threads)?;
    let jobs = unroll::jobs(&instances, duration, options.deadline, notes)?;
    if jobs.is_empty() {
        let remedy = "give a thread a run event that starts within the duration";
        return Err(Fault::at(
            threads.first().map_or(1, |t| t.line),
            "no thread runs",
            remedy,
        ));
    }
    Ok(Content {
        streams,
        load: Load::Jobs(jobs),
        fixed_phases: true,
        origin: Duration::ZERO,
    })
}

fn no_events(thread: &Thread) -> Fault {
    let mut cause = format!("no thread runs: {} has no events", quoted(&thread.name));
    if !thread.unknown_keys.is_empty() {
        let keys = list(thread.unknown_keys.iter().map(|key| quoted(key)));
        cause += &format!(" (not events: {keys})");
    }
    let remedy =
        "write its work as \"run\": 1000, and its period as \"timer\": { \"period\": 10000 }";
    Fault::at(thread.line, cause, remedy)
}

/// Returns the duration.
fn read_global<'a>(
    document: &'a [Member],
    reader: &mut Reader<'a>,
) -> Result<Option<Duration>, Fault> {
    let Some(global) = document.iter().rfind(|member| member.key == "global") else {
        return Ok(None);
    };
    for member in global.members()? {
        match (member.key.as_str(), member.text()) {
            ("default_policy", Some(policy @ (DEADLINE_POLICY | "SCHED_OTHER"))) => {
                reader.deadline_policy = policy == DEADLINE_POLICY;
            }
            (key, _) if key == "duration" || HOUSEKEEPING.contains(&key) => {}
            (key, _) => drop(reader.unused.insert(key)),
        }
    }
    let duration = global
        .get("duration")?
        .filter(|member| !member.is_unlimited());
    let duration = duration
        .map(|member| member.time(TimeUnit::S))
        .transpose()?;
    Ok(duration.filter(|duration| !duration.is_zero()))
}

fn read_threads<'a>(document: &'a [Member], reader: &mut Reader<'a>) -> Result<Vec<Thread>, Fault> {
    if !document.iter().any(|member| member.key == "tasks") {
        let cause = "this JSON has no \"tasks\" object";
        return Err(Fault::at(
            1,
            cause,
            "give an rt-app file, or a CSV of tasks or jobs",
        ));
    }
    let mut threads = Vec::new();
    for section in document {
        match section.key.as_str() {
            "tasks" => {
                for object in section.members()? {
                    threads.push(reader.thread(object)?);
                }
            }
            "global" | "resources" => {}
            key => drop(reader.unused.insert(key)),
        }
    }
    Ok(threads)
}

/// A note on the first timer that several threads use, which few who write a file intend.
fn shared_timer(threads: &[Thread]) -> Option<String> {
    let mut users = HashMap::new();
    let who = threads.iter().find_map(|thread| {
        let shared = thread.timers().filter(|timer| timer.shared);
        let ids = BTreeSet::from_iter(shared.map(|timer| timer.id));
        let name = quoted(&thread.name);
        if thread.instances > 1 && !ids.is_empty() {
            return Some(format!("the instances of {name}"));
        }
        let other = ids.into_iter().find_map(|id| users.insert(id, thread))?;
        Some(format!("{} and {name}", quoted(&other.name)))
    })?;
    Some(format!(
        "{who} share a timer, and each use moves it on for all; \"ref\": \"unique\" gives each its own"
    ))
}
