//! Which of the compared settings is the best.

use std::cmp::Reverse;

use drowse::report::JobCounts;
use drowse::{Mode, Policy, Report};

use crate::gauges::Spread;

/// Live, one stall of the machine can hit any run: one job in this many may be lost to chance.
const JOBS_A_CHANCE_LOSS: u64 = 1000;

/// One setting.
#[derive(Clone)]
pub struct Entry<'a> {
    pub label: &'a str,
    /// What `run` needs in order to do the same. Empty for the default.
    pub flags: &'a [String],
    /// At least one, and as many as every other entry has.
    pub runs: Vec<Trial<'a>>,
}

/// One run of the workload.
#[derive(Clone, Copy)]
pub struct Trial<'a> {
    pub report: &'a Report,
    /// Measured, less the machine's idle power.
    pub joules: Option<f64>,
    /// The cores' own, in a second.
    pub core_wakeups: Option<f64>,
}

impl Entry<'_> {
    pub fn policy(&self) -> Policy {
        self.runs[0].report.policy
    }

    /// Over all its runs.
    pub fn total(&self, count: fn(&JobCounts) -> u64) -> u64 {
        self.runs.iter().map(|run| count(&run.report.jobs)).sum()
    }

    pub fn lost(&self) -> u64 {
        self.total(|jobs| jobs.missed + jobs.rejected)
    }

    pub fn chance_losses(&self) -> u64 {
        match self.is_simulated() {
            true => 0,
            false => self.total(|jobs| jobs.submitted) / JOBS_A_CHANCE_LOSS,
        }
    }

    pub fn is_simulated(&self) -> bool {
        self.runs[0].report.mode == Mode::Simulated
    }

    pub fn spread(&self, figure: impl Fn(&Trial) -> Option<f64>) -> Option<Spread> {
        Spread::of(self.runs.iter().map(figure))
    }
}

/// Something to spend little of.
#[derive(Clone, Copy)]
pub struct Cost {
    pub name: &'static str,
    /// The word for a smaller amount.
    pub less: &'static str,
    /// Amounts within this share of the least are as good.
    pub tie: f64,
    pub of: fn(&Trial) -> Option<f64>,
}

const MEASURED_ENERGY: Cost = Cost {
    name: "measured energy",
    less: "less",
    tie: 0.05,
    of: |it| it.joules,
};
pub const CPU_TIME: Cost = Cost {
    name: "CPU time",
    less: "less",
    tie: 0.1,
    of: |it| Some(it.report.os?.cpu_ns as f64),
};
pub const OS_WAKEUPS: Cost = Cost {
    name: "OS wake-ups",
    less: "fewer",
    tie: 0.2,
    of: |it| Some(it.report.os?.wakeups as f64),
};
const CORE_WAKEUPS: Cost = Cost {
    name: "wake-ups of cores",
    less: "fewer",
    tie: 0.2,
    of: |it| it.core_wakeups,
};
pub const MODELLED_ENERGY: Cost = Cost {
    name: "modelled energy",
    less: "less",
    tie: 0.01,
    of: |it| Some(it.report.energy.modelled_joules),
};

/// What `entries` can be judged by, in order of weight: all that was measured, or else the model.
pub fn costs(entries: &[Entry]) -> Vec<Cost> {
    let is_measured = |cost: &Cost| {
        let is_known = |it: &Entry| it.spread(cost.of).is_some_and(|it| it.mean() > 0.0);
        entries.iter().all(|it| !it.is_simulated() && is_known(it))
    };
    let mut costs = vec![MEASURED_ENERGY, CPU_TIME, OS_WAKEUPS, CORE_WAKEUPS];
    costs.retain(is_measured);
    if costs.is_empty() {
        costs.push(MODELLED_ENERGY);
    }
    costs
}

/// The place of the best. Work that is refused costs nothing, so keeping the most jobs comes before
/// any cost. Of equals, it is one with no limit on processors, then `eager`, which responds soonest,
/// then the one with the fewest flags.
pub fn choose(entries: &[Entry]) -> usize {
    let fewest = entries.iter().map(Entry::lost).min().unwrap_or(0);
    let mut left: Vec<_> = entries.iter().enumerate().collect();
    left.retain(|(_, entry)| entry.lost() <= fewest + entry.chance_losses());
    for cost in costs(entries) {
        let amount = |entry: &Entry| entry.spread(cost.of).expect("every entry has this cost");
        let amounts = left.iter().map(|(_, entry)| amount(entry));
        let least = amounts.min_by(|a, b| a.mean().total_cmp(&b.mean()));
        let least = least.expect("there are entries");
        left.retain(|(_, entry)| {
            let own = amount(entry);
            own.mean() <= least.mean() * (1.0 + cost.tie) || !own.differs_from(least, cost.tie)
        });
    }
    let best = left.into_iter().min_by_key(|(_, entry)| {
        let has = |flag: &str| entry.flags.iter().any(|it| it == flag);
        // On one processor other policies run as eager, under their own flags.
        let is_eager = (entry.policy() == Policy::Eager, has(Policy::Eager.name()));
        let flags = entry.flags.len();
        (entry.lost(), has("--processors"), Reverse(is_eager), flags)
    });
    best.expect("the least is within its own tie").0
}
