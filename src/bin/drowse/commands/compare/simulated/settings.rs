//! The settings that are simulated.

use drowse::{Policy, sim};

use crate::commands::compare::args::Args;
use crate::input::Input;
use crate::simulating::Progress;

/// A policy, and the most processors that it may use.
pub type Setting = (Policy, Option<usize>);

/// `eager` and `always-on`, with all the processors that they may have and can use.
pub fn baselines(args: &Args, input: &Input) -> [Setting; 2] {
    let streams = input.workload.streams.len();
    let most = args.most_processors().map(|most| most.min(streams));
    [Policy::Eager, Policy::AlwaysOn].map(|policy| (policy, most))
}

/// Whether `run` would take it.
pub fn can_run_live(&(policy, _): &Setting) -> bool {
    !matches!(policy, Policy::Lazy | Policy::Optimum)
}

/// Each policy with each number of processors that can make a difference to it.
pub fn settings(args: &Args, input: &Input) -> Result<Vec<Setting>, sim::Error> {
    let streams = input.workload.streams.len();
    let mut settings = Vec::new();
    for &policy in args.policies() {
        match (&args.processors, policy) {
            (_, Policy::Unit) if args.policy.is_empty() && input.first_unequal_wcet().is_some() => {
            }
            // Halfway between `shared` and `paired`, which it equals at either end.
            (None, Policy::Grouped) => settings.push((policy, Some(streams + streams.div_ceil(2)))),
            (None, _) | (_, Policy::Lazy | Policy::Optimum) => settings.push((policy, None)),
            (Some(range), _) => {
                let (first, last) = (*range.start(), *range.end());
                let fewest = first.max(args.reserves_under(policy).unwrap_or(0).saturating_add(1));
                let enough = match policy {
                    Policy::Eager | Policy::AlwaysOn => streams,
                    Policy::Shared => streams + 1,
                    Policy::Packed if first == last => last,
                    Policy::Packed => (largest_pool(args, input)? + streams).max(fewest),
                    _ => 2 * streams,
                };
                let counts = fewest.min(last).min(enough)..=last.min(enough);
                settings.extend(counts.map(|count| (policy, Some(count))));
            }
        }
    }
    Ok(settings)
}

/// How many processors `packed` takes when it has no limit.
fn largest_pool(args: &Args, input: &Input) -> Result<usize, sim::Error> {
    let packed = args.model.simulation().policy(Policy::Packed);
    let report = Progress::start(input.job_count(), 1).run(packed, &input.for_simulation())?;
    Ok(report.processors.len())
}
