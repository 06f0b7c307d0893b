//! A long workload: every setting is compared on its start, and only the best go on to the whole.
//!
//! The advised setting has always run on the whole workload. If it does worse there than on the
//! start, the start was not typical, and nothing that it showed is used.

use drowse::sim;

use super::comparison::{Comparison, Machine, Simulated, best_of};
use super::settings::{Setting, can_run_live};
use crate::commands::compare::args::Args;
use crate::input::{Input, Start};
use crate::output::{Format, Outputs};
use crate::render::units::{count, counted, duration, joules};
use crate::simulating::{Progress, side_by_side};

/// About how many jobs the start has. All settings together take a few seconds for that many.
const START_JOBS: u64 = 100_000;
/// A setting is ruled out if it takes this many times the least energy on the start. The allowance
/// is wide, because the end of a short run counts against the policies that delay jobs.
const RULED_OUT: f64 = 1.5;
const MOST_FINALISTS: usize = 4;

/// What the settings that were not ruled out did on the whole workload.
pub struct Finals {
    pub winner: Setting,
    /// Says what the tables cover, and how the winner did on the whole workload.
    pub summary: String,
}

/// The start of the workload, if it is long and nothing needs every setting's figures for all of it.
/// Settings that were named need them, and so does any output for programs.
pub fn start_to_compare(args: &Args, input: &Input, outputs: &Outputs) -> Option<Start> {
    let names_settings = !args.policy.is_empty() || args.processors.is_some();
    if names_settings || outputs.format != Format::Text || outputs.needs_trace() {
        return None;
    }
    // Every task must get its turn.
    input.start(START_JOBS, input.longest_period())
}

/// Runs the best of `on_start` on `machine`, which has the whole workload. `None` if the start was not typical.
pub fn hold(
    machine: &Machine,
    start: &Start,
    on_start: &Comparison,
) -> Result<Option<Finals>, sim::Error> {
    let finalists = finalists(on_start);
    let jobs = machine.input.job_count();
    let progress = Progress::start(jobs, finalists.len());
    let machine = Machine {
        simulation: progress.follow(machine.simulation.clone()),
        ..machine.clone()
    };
    let outcomes = side_by_side(&finalists, |run| machine.try_out(run.setting));
    let runs = outcomes.into_iter().collect::<Result<Vec<_>, _>>()?;
    let place = best_of(&runs);
    let winner = &runs[place];
    if winner.lost_share() > finalists[place].lost_share() {
        return Ok(None);
    }
    let standing = match runs.len() {
        1 => "No other setting came close.".into(),
        all => format!("It was the best of {all} settings that ran them all."),
    };
    let summary = format!(
        "All of that is for the first {} of a long workload. It then ran all {}, with {} late or \
         refused and {} of modelled energy. {standing}",
        duration(start.length),
        counted(jobs, "job"),
        count(winner.entry().lost()),
        joules(winner.energy())
    );
    Ok(Some(Finals {
        winner: winner.setting,
        summary,
    }))
}

/// The best setting on the start, and those that come close to it. The default is the first of those.
fn finalists(on_start: &Comparison) -> Vec<&Simulated> {
    let mut others: Vec<_> = on_start
        .all()
        .iter()
        .filter(|run| can_run_live(&run.setting))
        .collect();
    let best = others.remove(best_of(others.iter().copied()));
    others.retain(|run| {
        run.lost_share() <= best.lost_share() && run.energy() < RULED_OUT * best.energy()
    });
    others.sort_by(|a, b| {
        let default_first = b.flags.is_empty().cmp(&a.flags.is_empty());
        default_first.then(a.energy().total_cmp(&b.energy()))
    });
    [best]
        .into_iter()
        .chain(others)
        .take(MOST_FINALISTS)
        .collect()
}
