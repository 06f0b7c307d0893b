//! What a sweep found, as a table and in sentences, for a terminal and for a page.

use std::time::Duration;

use super::search::Search;
use super::step::{Step, Verdict};
use crate::live::Stress;
use crate::pictures::{Capacity, Curve, Mark, Point};
use crate::render::units::{count, counted, decimal, duration, nanos};
use crate::render::{Table, paragraph};

const HEADINGS: [&str; 9] = [
    "Cores", "load", "jobs/s", "late", "refused", "p50", "p99", "p99.9", "asleep",
];
const LEGEND: &str = "Each row is the highest load that held, in cores of work. The executor \
                      counted the jobs and their response times. The kernel measured how many of \
                      the machine's cores were asleep, on average.";
/// A generator that is later than this hands jobs over in bursts that the pattern does not have.
const BUNCHING_DELAY: Duration = Duration::from_millis(20);

pub struct Findings<'a> {
    searches: &'a [Search],
    /// The load and the settings, in one line.
    subject: String,
    /// The answer, and then its grounds.
    conclusion: Vec<String>,
}

impl<'a> Findings<'a> {
    pub fn new(searches: &'a [Search], stress: Stress, tolerance: f64) -> Self {
        let mut subject = format!(
            "{}, {} a step, seed {}",
            stress.shape(),
            duration(stress.duration),
            stress.seed
        );
        if let Some(search) = searches.last() {
            let report = &search.steps[0].report;
            subject += &format!("; {}, {} mode", report.policy, report.mode);
        }
        let mut conclusion = vec![answer(searches, tolerance)];
        conclusion.extend(limits(searches));
        conclusion.extend(stalls(searches));
        conclusion.extend(disturbances(searches));
        Self {
            searches,
            subject,
            conclusion,
        }
    }

    pub fn conclusion(&self) -> &[String] {
        &self.conclusion
    }

    /// The answer comes last, where it stays on the screen.
    pub fn for_terminal(&self) -> String {
        let (answer, grounds) = self.conclusion.split_first().expect("there is an answer");
        if self.searches.is_empty() {
            return paragraph("", answer);
        }
        let mut table = Table::new(HEADINGS);
        for search in self.searches {
            table.row(row(search));
        }
        let grounds: String = grounds.iter().map(|line| paragraph("", line)).collect();
        [
            paragraph("Load: ", &self.subject),
            table.to_string() + &paragraph("", LEGEND),
            grounds + &paragraph("", answer),
        ]
        .join("\n")
    }

    pub fn for_page(&self) -> Capacity<'_> {
        Capacity {
            subject: &self.subject,
            conclusion: &self.conclusion,
            headings: &HEADINGS,
            rows: self.searches.iter().map(row).collect(),
            legend: LEGEND,
            curves: self.searches.iter().map(curve).collect(),
        }
    }
}

fn row(search: &Search) -> Vec<String> {
    let mut cells = vec![search.cores.to_string()];
    if let Some(step) = search.capacity() {
        let response = &step.report.latency.response;
        cells.push(decimal(step.load_cores, 2));
        cells.push(count(step.jobs_per_second.round() as u64));
        cells.push(count(step.report.jobs.missed));
        cells.push(count(step.report.jobs.rejected));
        cells.extend([50.0, 99.0, 99.9].map(|percent| duration(response.percentile(percent))));
        cells.extend(step.cores_asleep.map(|cores| decimal(cores, 2)));
    }
    cells.resize(HEADINGS.len(), "-".into());
    cells
}

fn curve(search: &Search) -> Curve {
    let point = |step: &Step| Point {
        load: step.load(),
        lost_share: step.lost_share(),
        mark: match step.verdict {
            Verdict::Held => Mark::Held,
            Verdict::Stalled => Mark::Stalled,
            Verdict::GeneratorBehind => Mark::GeneratorBehind,
            Verdict::Backlog | Verdict::Late | Verdict::Refused => Mark::Failed,
        },
        about: format!("Load {:.2}: {}", step.load(), outcome(step)),
    };
    Curve {
        cores: search.cores,
        capacity: search.capacity().map(|step| step.load_cores),
        points: search.steps.iter().map(point).collect(),
    }
}

fn size(search: &Search) -> String {
    counted(search.cores as u64, "core")
}

fn answer(searches: &[Search], tolerance: f64) -> String {
    let held = searches
        .iter()
        .filter_map(|search| Some((search, search.capacity()?)));
    let best = held.max_by(|(_, a), (_, b)| a.load_cores.total_cmp(&b.load_cores));
    let is_complete = searches.last().is_some_and(|search| search.complete);
    let Some((search, step)) = best else {
        return if is_complete {
            "No load held. Try a longer --deadline, or --tolerate 1%; `drowse doctor` shows how \
             late this machine wakes."
                .into()
        } else {
            "The sweep was interrupted before any load had held.".into()
        };
    };
    // More cores that could not be tried fairly may well hold more.
    let mut as_many = searches.iter().filter(|other| other.cores >= search.cores);
    let is_bounded = as_many.all(Search::is_conclusive);
    let at_least = if is_bounded { "" } else { "at least " };
    let tolerated = if tolerance > 0.0 {
        format!(", if {}% may be lost", (tolerance * 1e8).round() / 1e6)
    } else {
        String::new()
    };
    format!(
        "On {}, this machine holds {at_least}{:.2} cores of work, which is {} jobs a second{tolerated}.",
        size(search),
        step.load_cores,
        count(step.jobs_per_second.round() as u64)
    )
}

/// What ended each search.
fn limits(searches: &[Search]) -> Vec<String> {
    let mut sentences: Vec<_> = searches.iter().map(limit).collect();
    let limits = || searches.iter().filter_map(Search::limit);
    let delay = limits()
        .map(|step| step.generator_delay_ns)
        .max()
        .unwrap_or(0);
    if limits().any(|step| step.verdict == Verdict::GeneratorBehind) {
        sentences.push(
            "The generator needs CPU time too. Leave it a core with --processors, or give it more \
             --producers or a longer --job-time."
                .into(),
        );
    } else if Duration::from_nanos(delay) > BUNCHING_DELAY {
        sentences.push(format!(
            "At the limit the generator ran up to {} late, so jobs came in bursts.",
            nanos(delay)
        ));
    }
    sentences
}

fn limit(search: &Search) -> String {
    let size = size(search);
    match search.limit() {
        _ if !search.complete => format!("{size}: the search was interrupted."),
        None => format!("{size}: no load failed, up to nearly all that there is room for."),
        Some(step) => format!(
            "{size}: at {:.2}, {} in the best of {} runs.",
            step.load(),
            outcome(step),
            search.runs_like(step).count()
        ),
    }
}

/// What happened in one step, such as `3 of 4,100 jobs were refused`.
fn outcome(step: &Step) -> String {
    let jobs = step.report.jobs;
    let of_all = |number: u64| format!("{} of {}", count(number), counted(jobs.submitted, "job"));
    match step.verdict {
        Verdict::Refused => format!("{} got refused", of_all(jobs.rejected)),
        Verdict::Late | Verdict::Stalled => format!("{} came late", of_all(step.lost())),
        Verdict::GeneratorBehind => {
            format!(
                "the generator fell {} behind",
                nanos(step.generator_delay_ns)
            )
        }
        Verdict::Backlog => "work came faster than it was done".into(),
        Verdict::Held => format!("{} got lost", of_all(step.lost())),
    }
}

fn all_steps(searches: &[Search]) -> impl Iterator<Item = &Step> + Clone {
    searches.iter().flat_map(|search| &search.steps)
}

/// Late jobs that were not held against the load are still told.
fn stalls(searches: &[Search]) -> Option<String> {
    let steps = all_steps(searches);
    let stalled = steps
        .clone()
        .filter(|step| step.verdict == Verdict::Stalled);
    let worst = stalled
        .clone()
        .map(|step| step.report.latency.lateness.max())
        .max()?;
    Some(format!(
        "In {} of {} runs a few accepted jobs were late, by up to {}. That is taken for a stall of \
         the machine, and not for too much load; a longer --margin covers stalls.",
        stalled.count(),
        steps.count(),
        duration(worst)
    ))
}

fn disturbances(searches: &[Search]) -> Option<String> {
    let steps = all_steps(searches);
    let taken = steps.clone().filter_map(|step| step.cores_taken);
    let most = taken.clone().reduce(f64::max)?;
    Some(format!(
        "In {} of {} runs, other programs or a hypervisor took up to {most:.2} cores.",
        taken.count(),
        steps.count()
    ))
}
