//! The flags of `drowse compare`.

use std::ops::RangeInclusive;

use drowse::Policy;

use crate::flags::{MachineFlags, ModelFlags, ReservesFlag, policy_parser, positive_count};
use crate::input::InputFlags;
use crate::output::OutputFlags;

/// Put policies side by side, and say which to use
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  drowse compare tasks.csv
  drowse compare tasks.csv --streams 8 --policy grouped,packed --processors 9..16
  drowse compare tasks.csv --live --duration 5s --runs 3")]
pub struct Args {
    #[command(flatten)]
    pub(super) input: InputFlags,
    /// Measure on real threads: the default settings beside always-on, eager and others
    #[arg(long)]
    pub(super) live: bool,
    /// With --live, how often to run each setting. Three or more show which differences are chance
    #[arg(long, value_name = "N", value_parser = positive_count, requires = "live")]
    pub(super) runs: Option<usize>,
    /// Show only what the live engine would do, on a virtual machine, and leave out the ideal one
    #[arg(long, conflicts_with = "live")]
    pub(super) as_live: bool,
    /// The policies to simulate [default: all that can take the workload]
    #[arg(long, value_parser = policy_parser(), value_delimiter = ',', conflicts_with = "live", help_heading = "Scheduling")]
    pub(super) policy: Vec<Policy>,
    /// The most processors to use: a number, or a range such as 9..16 with both ends included
    #[arg(long, value_name = "N", value_parser = processor_range, help_heading = "Scheduling")]
    pub(super) processors: Option<RangeInclusive<usize>>,
    #[command(flatten)]
    pub(super) reserves: ReservesFlag,
    #[command(flatten)]
    pub(super) model: ModelFlags,
    #[command(flatten)]
    pub(super) machine: MachineFlags,
    #[command(flatten)]
    pub(super) output: OutputFlags,
}

impl Args {
    /// What `--reserves` means for a run under `policy`.
    pub(super) fn reserves_under(&self, policy: Policy) -> Option<usize> {
        self.reserves.count.filter(|_| policy == Policy::Packed)
    }

    /// Those to simulate.
    pub(super) fn policies(&self) -> &[Policy] {
        if self.policy.is_empty() {
            Policy::ALL
        } else {
            &self.policy
        }
    }

    pub(super) fn most_processors(&self) -> Option<usize> {
        self.processors.as_ref().map(|range| *range.end())
    }
}

fn processor_range(text: &str) -> Result<RangeInclusive<usize>, &'static str> {
    let ends = ["..=", "..", "-"]
        .iter()
        .find_map(|dots| text.split_once(dots));
    let (first, last) = ends.unwrap_or((text, text));
    let range = positive_count(first)?..=positive_count(last)?;
    Some(range)
        .filter(|range| !range.is_empty())
        .ok_or("expected the lower number first")
}
