//! rt-app's JSON. Each thread becomes a stream, and its runs become jobs.

mod json;
mod thread;
mod unroll;

use std::collections::HashSet;
use std::time::Duration;

use self::json::{Member, Parser};
use self::thread::Thread;
use self::unroll::Unrolled;
use super::names::Streams;
use super::{Content, DEFAULT_DURATION, Fault, Load, Options, TimeUnit, quoted};

const MAX_BYTES: usize = 4 << 20;

pub(super) fn recognizes(text: &str) -> bool {
    Parser::new(text).peek() == Some('{')
}

pub(super) fn read(
    text: &str,
    options: &Options,
    notes: &mut Vec<String>,
) -> Result<Content, Fault> {
    if text.len() > MAX_BYTES {
        let cause = format!(
            "it is larger than the limit of {} MiB for JSON",
            MAX_BYTES >> 20
        );
        return Err(Fault::whole_file(cause, "write the jobs as a CSV job list"));
    }
    let document = Parser::new(text).document()?;
    let threads = read_threads(&document, notes)?;
    check_timers(&threads)?;
    if options.unit.is_some() || options.stream_column.is_some() {
        notes.push("--unit and --stream-column do not apply to rt-app files".into());
    }

    let endless = threads.iter().any(Thread::is_endless);
    let duration = options.duration.or(stated_duration(&document)?);
    let duration = duration.or(endless.then_some(DEFAULT_DURATION));
    let mut unrolled = Unrolled::new(duration, options.deadline);
    let mut streams = Streams::default();
    let mut taken = HashSet::new();
    for thread in &threads {
        let mut numbered = (0..).map(|number| format!("{}-{number}", thread.name));
        for _ in 0..thread.instances {
            // Keys may repeat, and each repeat is a thread of its own.
            let plain = (thread.instances == 1).then(|| thread.name.clone());
            let mut names = plain.into_iter().chain(&mut numbered);
            let name = names
                .find(|name| taken.insert(name.clone()))
                .expect("numbers never end");
            unrolled.add(thread, &name, streams.index(&name, thread.line)?)?;
        }
    }
    let mut jobs = unrolled.jobs;
    if jobs.is_empty() {
        let remedy = "give a thread a run event that starts within the duration";
        return Err(Fault::at(
            threads.first().map_or(1, |t| t.line),
            "no thread runs",
            remedy,
        ));
    }
    jobs.sort_by_key(|job| job.arrival);
    Ok(Content {
        streams: streams.into_names(),
        load: Load::Jobs(jobs),
        duration,
    })
}

fn read_threads(document: &[Member], notes: &mut Vec<String>) -> Result<Vec<Thread>, Fault> {
    let mut sections = document
        .iter()
        .filter(|member| member.key == "tasks")
        .peekable();
    if sections.peek().is_none() {
        let cause = "this JSON has no \"tasks\" object";
        return Err(Fault::at(
            1,
            cause,
            "give an rt-app file, or a CSV of tasks or jobs",
        ));
    }
    let (mut threads, mut unused) = (Vec::new(), Vec::new());
    for section in sections {
        for object in section.members()? {
            threads.push(Thread::read(object, &mut unused)?);
        }
    }
    let known = ["tasks", "global", "resources"];
    unused.extend(
        document
            .iter()
            .map(|member| &*member.key)
            .filter(|key| !known.contains(key)),
    );
    unused.sort_unstable();
    unused.dedup();
    if !unused.is_empty() {
        let keys: Vec<_> = unused.into_iter().map(quoted).collect();
        notes.push(format!("keys not used: {}", keys.join(", ")));
    }
    threads.retain(|thread| thread.instances > 0 && !thread.phases.is_empty());
    Ok(threads)
}

fn stated_duration(document: &[Member]) -> Result<Option<Duration>, Fault> {
    let Some(global) = document.iter().rfind(|member| member.key == "global") else {
        return Ok(None);
    };
    let duration = global
        .get("duration")?
        .filter(|member| !member.is_unlimited());
    let duration = duration
        .map(|member| member.time(TimeUnit::S))
        .transpose()?;
    Ok(duration.filter(|duration| !duration.is_zero()))
}

/// Each use of a shared timer moves it on for all its threads, in an order that the kernel decides.
fn check_timers(threads: &[Thread]) -> Result<(), Fault> {
    let mut in_use = HashSet::new();
    for thread in threads {
        for timer in thread
            .timers
            .iter()
            .filter(|name| !name.starts_with("unique"))
        {
            if thread.instances > 1 || !in_use.insert(timer) {
                let cause = format!(
                    "threads share the timer {}, which independent jobs cannot express",
                    quoted(timer)
                );
                return Err(Fault::at(
                    thread.line,
                    cause,
                    "set its \"ref\" to \"unique\"",
                ));
            }
        }
    }
    Ok(())
}
