//! One run's timeline, in the form that `assets/model.js` reads.
//!
//! Lists are stored by column, and times as differences, because that deflates best.

use std::collections::HashMap;
use std::hash::Hash;

use drowse::report::{JobOutcome, JobRecord};
use serde::Serialize;

use super::detail::Detail;
use super::summary::{Bins, ProcessorSummary, RunSummary};
use crate::pictures::recording::{Execution, History, Nanos, Recording, Window, nanos};
use crate::pictures::run::Run;
use crate::pictures::text::printable;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Timeline {
    /// Its index among the page's runs.
    run: usize,
    end: Nanos,
    cut_short: bool,
    /// Whether jobs are missing even from the detailed windows.
    thinned: bool,
    jobs: Jobs,
    summary: RunSummary,
    /// Those that ever woke.
    processors: Vec<Processor>,
}

impl Timeline {
    pub fn new(
        index: usize,
        run: &Run,
        recording: &Recording,
        detail: &Detail,
        bins: Bins,
    ) -> Self {
        let mut misses = vec![Vec::new(); recording.processors.len()];
        for (_, ran) in recording.executions() {
            if ran.missed.is_some() {
                misses[ran.processor].push(ran.during.to);
            }
        }
        let histories = recording.processors.iter().enumerate();
        let processors = histories
            .filter(|(_, history)| !history.wakeups.is_empty())
            .map(|(index, history)| Processor {
                index,
                spells: Spells::new(history, detail),
                wakeup_steps: wakeup_steps(history, detail),
                summary: ProcessorSummary::new(history, &misses[index], bins),
            });
        let (jobs, thinned) = detail.select(recording.jobs);
        Self {
            run: index,
            end: recording.end,
            cut_short: recording.cut_short,
            thinned,
            jobs: Jobs::new(run, jobs),
            summary: RunSummary::new(recording, bins),
            processors: processors.collect(),
        }
    }
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Processor {
    index: usize,
    spells: Spells,
    /// From each wake-up to the next.
    wakeup_steps: Vec<Nanos>,
    summary: ProcessorSummary,
}

fn wakeup_steps(history: &History, detail: &Detail) -> Vec<Nanos> {
    let mut previous = 0;
    let wakeups = history.wakeups.iter().copied();
    wakeups
        .filter(|&at| detail.touches(Window::instant(at)))
        .map(|at| at.saturating_sub(std::mem::replace(&mut previous, at)))
        .collect()
}

#[derive(Default, Serialize)]
struct Spells {
    /// From the end of the one before.
    gap: Vec<Nanos>,
    length: Vec<Nanos>,
    /// 1 for busy, 0 for standby.
    busy: Vec<u8>,
}

impl Spells {
    fn new(history: &History, detail: &Detail) -> Self {
        let (mut spells, mut previous_end) = (Self::default(), 0);
        for spell in &history.spells {
            let during = spell.during;
            if detail.touches(during) {
                spells.gap.push(during.from.saturating_sub(previous_end));
                spells.length.push(during.length());
                spells.busy.push(spell.busy.into());
                previous_end = during.to;
            }
        }
        spells
    }
}

/// Jobs in order of arrival.
#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
struct Jobs {
    /// From the arrival before.
    arrival_step: Vec<Nanos>,
    id_step: Vec<i64>,
    /// From arrival to deadline; negative for a job that was spawned too late.
    due_after: Vec<i128>,
    /// From arrival to start, and from start to finish. Zero for a job that never ran.
    wait: Vec<Nanos>,
    length: Vec<Nanos>,
    processor: Vec<Option<usize>>,
    stream: Vec<usize>,
    name: Interned<Option<String>>,
    outcome: Interned<Outcome>,
}

impl Jobs {
    fn new(run: &Run, mut records: Vec<&JobRecord>) -> Self {
        records.sort_by_key(|job| (job.arrival, job.id));
        let (mut jobs, mut last_arrival, mut last_id) = (Self::default(), 0, 0);
        for job in records {
            let (arrival, id, ran) = (nanos(job.arrival), job.id.get(), Execution::of(job));
            let during = ran.map_or(Window::instant(arrival), |ran| ran.during);
            let due_after = i128::from(nanos(job.deadline)) - i128::from(arrival);
            jobs.arrival_step.push(arrival - last_arrival);
            jobs.id_step.push(id.wrapping_sub(last_id).cast_signed());
            jobs.due_after.push(due_after);
            jobs.wait.push(during.from.saturating_sub(arrival));
            jobs.length.push(during.length());
            jobs.processor.push(ran.map(|ran| ran.processor));
            jobs.stream.push(job.stream);
            jobs.name.push((run.job_name)(job.id).map(printable));
            jobs.outcome.push(Outcome {
                rejected: job.outcome == JobOutcome::Rejected,
                missed: ran.and_then(|ran| Some(ran.missed?.to_string())),
                overran: ran.is_some_and(|ran| ran.overran),
                panicked: ran.is_some_and(|ran| ran.panicked),
            });
            (last_arrival, last_id) = (arrival, id);
        }
        jobs
    }
}

/// A job with no processor that was not rejected was cancelled.
#[derive(Clone, Default, PartialEq, Eq, Hash, Serialize)]
struct Outcome {
    rejected: bool,
    /// The cause.
    missed: Option<String>,
    overran: bool,
    panicked: bool,
}

/// A column that stores each distinct value once.
#[derive(Default, Serialize)]
struct Interned<T> {
    values: Vec<T>,
    rows: Vec<usize>,
    #[serde(skip)]
    known: HashMap<T, usize>,
}

impl<T: Clone + Eq + Hash> Interned<T> {
    fn push(&mut self, value: T) {
        let index = self.known.entry(value).or_insert_with_key(|value| {
            self.values.push(value.clone());
            self.values.len() - 1
        });
        self.rows.push(*index);
    }
}
