//! Looks for a better setting among those with fewer processors than a policy asks for.
//!
//! Streams that share a processor share its wake-ups, so fewer processors can save energy. The
//! search takes dozens of runs, so a long workload is searched on its start only. That can overlook
//! a setting, but never advises a wrong one: a setting is added only if it wins on all the jobs
//! that the other settings were compared on.

use std::time::Duration;

use drowse::Policy;
use drowse::sim;

use super::comparison::{Comparison, Machine, Simulated, best_of};
use crate::commands::compare::args::Args;
use crate::input::Input;
use crate::render::usage;
use crate::simulating::side_by_side;

/// The policies that take processors by the number of streams, whatever the load, each with the
/// fewest on which it is still itself.
const SPREADING: [(Policy, usize); 4] = [
    (Policy::Shared, 2),
    (Policy::Paired, 2),
    (Policy::Eager, 1),
    (Policy::AlwaysOn, 1),
];
/// About how many jobs a run of the search has at most.
const SHORT_RUN_JOBS: u64 = 20_000;
/// How many winners of the search get a run on all those jobs.
const MOST_FINALISTS: usize = 3;

/// About how many jobs [`narrow`] simulates, at the most.
pub fn effort(args: &Args, input: &Input) -> u64 {
    let policies = SPREADING
        .iter()
        .filter(|(policy, _)| args.policies().contains(policy));
    let halvings = input.workload.streams.len().next_power_of_two().ilog2() as usize;
    let runs = policies.count() * halvings * usize::from(args.processors.is_none());
    runs as u64 * input.job_count().min(SHORT_RUN_JOBS)
}

/// Adds a run on fewer processors to `comparison`, if it finds one that is the best of all.
pub fn narrow(machine: &Machine, comparison: &mut Comparison) -> Result<(), sim::Error> {
    let mut wide: Vec<&Simulated> = comparison.asked().iter().collect();
    wide.retain(|run| fewest_processors(run).is_some());
    if wide.is_empty() {
        return Ok(());
    }
    let start = machine.input.start(SHORT_RUN_JOBS, Duration::ZERO);
    let searcher = Machine {
        workload: start
            .as_ref()
            .map_or(machine.workload, |start| &start.workload),
        ..machine.clone()
    };
    let leader = comparison.all()[best_of(comparison.all())].setting;
    let mut field = vec![searcher.try_out(leader)?];
    for found in side_by_side(&wide, |run| searcher.search(run)) {
        field.extend(found?);
    }

    for _ in 0..MOST_FINALISTS {
        let place = best_of(&field);
        if place == 0 {
            break;
        }
        let finalist = machine.run(field.remove(place).setting, machine.trace)?;
        if best_of(comparison.all().iter().chain([&finalist])) == comparison.all().len() {
            comparison.add(finalist);
            break;
        }
    }
    Ok(())
}

/// Where the search for `run`'s policy starts. `None` if there is nothing to search for.
fn fewest_processors(run: &Simulated) -> Option<usize> {
    let (policy, limit) = run.setting;
    let &(_, fewest) = SPREADING
        .iter()
        .find(|(spreading, _)| *spreading == policy)?;
    // Fewer processors than the load in cores cannot do the work.
    let busy_ns: f64 = run
        .report
        .processors
        .iter()
        .map(|each| each.busy_ns as f64)
        .sum();
    let load = busy_ns / run.report.elapsed_ns.max(1) as f64;
    let is_spread = limit.is_none() && usage::processors_used(&run.report) > 1;
    is_spread.then_some(fewest.max(load as usize))
}

impl Machine<'_> {
    /// Looks for the fewest processors on which `wide`'s policy loses no greater share of the jobs.
    /// Returns every run that it made.
    fn search(&self, wide: &Simulated) -> Result<Vec<Simulated>, sim::Error> {
        let (policy, _) = wide.setting;
        let mut enough = wide.report.processors.len();
        let mut fewest = fewest_processors(wide).unwrap_or(enough);
        let mut tried = Vec::new();
        while fewest < enough {
            // The count doubles until it is enough, and then the gap is halved: most loads need few.
            let count = (2 * fewest - 2).clamp(fewest, fewest.midpoint(enough));
            let narrower = tried.push_mut(self.try_out((policy, Some(count)))?);
            if narrower.lost_share() <= wide.lost_share() {
                enough = count;
            } else {
                fewest = count + 1;
            }
        }
        Ok(tried)
    }
}
