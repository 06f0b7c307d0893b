//! `drowse stress --sweep`: the highest load that 1, 2, 4 and more cores hold.
//!
//! This file runs the steps. `search` chooses their loads, `step` judges each, and `findings` puts
//! the result into words.

mod findings;
mod search;
mod step;
#[cfg(test)]
mod tests;

use std::iter;
use std::time::Duration;

use anyhow::Result;
use drowse::__command::{CoreId, probe};
use drowse::report::SleepReport;
use indicatif::HumanDuration;
use serde::Serialize;

use super::Args;
use crate::gauges::Gauges;
use crate::live::{self, Stress, WhenBehind};
use crate::output::{Format, Outputs};
use crate::render::units::{count, counted};
use crate::status::Status;
use crate::{pictures, terminal};
use findings::Findings;
use search::{Search, USUAL_RUNS};
use step::Step;

/// A step takes about this much longer than its jobs keep arriving.
const STEP_OVERHEAD: Duration = Duration::from_millis(300);

#[derive(Serialize)]
struct Json<'a> {
    conclusion: &'a [String],
    tolerance: f64,
    by_cores: &'a [Search],
    /// Of `steps`, the highest utilization with no job late or refused.
    highest_utilization: Option<f64>,
    /// Those on the most cores, from the lowest load to the highest.
    steps: Vec<&'a Step>,
}

pub fn main(args: &Args, outputs: &Outputs) -> Result<Status> {
    let sizes = sizes(args.live.fewest_cores(), args.live.most_cores());
    let most = *sizes.last().expect("there is at least one size");
    // The largest size runs last, which is too late to learn that the flags will not do.
    let largest = args.stress(args.streams_on(most));
    drop(live::start(
        args.live.executor().processors(most),
        &largest.stream_names(),
    )?);
    let seconds =
        (largest.duration + STEP_OVERHEAD).as_secs_f64() * (USUAL_RUNS * sizes.len()) as f64;
    terminal::note(format_args!(
        "the search on up to {} will take about {}",
        counted(most as u64, "core"),
        HumanDuration(Duration::from_secs_f64(seconds.clamp(1.0, 1e15)))
    ));

    let tolerance = args.tolerate.unwrap_or(0.0);
    let mut searches = Vec::new();
    for cores in sizes.into_iter().take_while(|_| !live::is_interrupted()) {
        let stress = args.stress(args.streams_on(cores));
        let search = searches.push_mut(Search::new(cores, stress.streams));
        let run = |utilization| {
            measure(
                args,
                Stress {
                    utilization,
                    ..stress
                },
                cores,
                tolerance,
            )
        };
        search.bisect(stress.utilization_filling(cores), tolerance, run)?;
    }
    searches.retain(|search| !search.steps.is_empty());

    let findings = Findings::new(&searches, largest, tolerance);
    let printed = match outputs.format {
        Format::Text => terminal::print(&findings.for_terminal()),
        Format::Json => terminal::print_json(&json(&searches, &findings, tolerance)),
    };
    printed.and(outputs.write_page(|out| pictures::write_capacity(out, &findings.for_page())))?;
    Ok(Status::of_live_command())
}

/// The powers of two from `fewest` on, and then `most` itself.
fn sizes(fewest: usize, most: usize) -> Vec<usize> {
    let powers = iter::successors(Some(1), |cores| Some(2 * cores));
    let below = powers.take_while(|cores| *cores < most);
    below
        .filter(|cores| *cores >= fewest)
        .chain([most])
        .collect()
}

/// Runs one step. It gives none if Ctrl-C cut the run short, since a part of a run proves nothing.
fn measure(args: &Args, stress: Stress, cores: usize, tolerance: f64) -> Result<Option<Step>> {
    let watched = args.live.machine.cores();
    let size = counted(cores as u64, "core");
    let gauges = Gauges::start(&watched);
    let builder = args.live.executor().processors(cores);
    let (report, offered) = stress.run(builder, &size, WhenBehind::GiveUp)?;
    let reading = gauges.finish();
    if live::is_interrupted() {
        return Ok(None);
    }
    let mut step = Step::judge(stress, cores, tolerance, report, offered);
    if let Some(sleep) = &reading.sleep {
        let stretch = reading
            .elapsed
            .div_duration_f64(offered.span(stress.duration));
        step.cores_asleep = Some(cores_asleep(sleep, &physical_cores(&watched), stretch));
        step.cores_taken = sleep
            .is_spoiled()
            .then(|| sleep.other_load_cores + sleep.stolen_cores);
    }
    step.sleep = reading.sleep;
    terminal::progress(format_args!(
        "{size}, load {:.2}: {} ({} late, {} refused)",
        step.load(),
        step.verdict.in_words(),
        count(step.report.jobs.missed),
        count(step.report.jobs.rejected)
    ));
    Ok(Some(step))
}

/// The `watched` CPUs, with SMT siblings grouped together.
fn physical_cores(watched: &[CoreId]) -> Vec<Vec<CoreId>> {
    let mut groups = probe::topology().cores;
    let known = groups.concat();
    groups.extend(
        watched
            .iter()
            .filter(|cpu| !known.contains(cpu))
            .map(|cpu| vec![*cpu]),
    );
    groups
}

/// How many physical cores were asleep on average. One sleeps only while all of its CPUs do, so it
/// counts as its busiest CPU.
///
/// The counters ran `stretch` times as long as jobs kept arriving. The idle time after the last
/// arrival does not count, since a load that went on would not have it.
fn cores_asleep(sleep: &SleepReport, physical: &[Vec<CoreId>], stretch: f64) -> f64 {
    let asleep = |cpus: &Vec<CoreId>| {
        let own = sleep
            .cores
            .iter()
            .filter(|cpu| cpus.contains(&CoreId(cpu.core)));
        let awake = own.map(|cpu| 1.0 - cpu.idle_share).reduce(f64::max)?;
        Some((1.0 - awake * stretch).max(0.0))
    };
    physical.iter().filter_map(asleep).sum()
}

fn json<'a>(searches: &'a [Search], findings: &'a Findings, tolerance: f64) -> Json<'a> {
    let mut steps: Vec<_> = searches
        .last()
        .iter()
        .flat_map(|search| &search.steps)
        .collect();
    steps.sort_by(|a, b| a.utilization.total_cmp(&b.utilization));
    let clean = steps
        .iter()
        .rfind(|step| step.lost() == 0 && step.verdict.fits());
    Json {
        conclusion: findings.conclusion(),
        tolerance,
        by_cores: searches,
        highest_utilization: clean.map(|step| step.utilization),
        steps,
    }
}
