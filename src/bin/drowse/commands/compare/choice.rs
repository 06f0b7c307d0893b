//! Which of the compared settings is the best.
//!
//! A setting with flags is advised only if it is clearly better than the default.

use std::cmp::{Ordering, Reverse};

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
    /// How many cores were awake on average, by the kernel's counters.
    pub cores_awake: Option<f64>,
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
        if self.is_simulated() {
            0
        } else {
            self.total(|jobs| jobs.submitted) / JOBS_A_CHANCE_LOSS
        }
    }

    pub fn is_default(&self) -> bool {
        self.flags.is_empty()
    }

    pub fn is_simulated(&self) -> bool {
        self.runs[0].report.mode == Mode::Simulated
    }

    pub fn spread(&self, figure: impl Fn(&Trial) -> Option<f64>) -> Option<Spread> {
        Spread::of(self.runs.iter().map(figure))
    }
}

/// Where a figure comes from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    /// A meter, or the kernel's counters.
    Measured,
    Modelled,
}

/// Something to spend little of.
#[derive(Clone, Copy)]
pub struct Cost {
    pub name: &'static str,
    pub origin: Origin,
    pub quantity: Quantity,
    /// Amounts within this share of each other are as good.
    pub tie: f64,
    pub of: fn(&Trial) -> Option<f64>,
}

/// Whether one has less of a cost, or fewer.
#[derive(Clone, Copy)]
pub enum Quantity {
    Amount,
    Count,
}

const MEASURED_ENERGY: Cost = Cost {
    name: "energy",
    origin: Origin::Measured,
    quantity: Quantity::Amount,
    tie: 0.05,
    of: |trial| trial.joules,
};
pub const CPU_TIME: Cost = Cost {
    name: "CPU time",
    origin: Origin::Measured,
    quantity: Quantity::Amount,
    tie: 0.1,
    of: |trial| Some(trial.report.os?.cpu_ns as f64),
};
pub const OS_WAKEUPS: Cost = Cost {
    name: "OS wake-ups",
    origin: Origin::Measured,
    quantity: Quantity::Count,
    tie: 0.2,
    of: |trial| Some(trial.report.os?.wakeups as f64),
};
const CORE_WAKEUPS: Cost = Cost {
    name: "wake-ups of cores",
    origin: Origin::Measured,
    quantity: Quantity::Count,
    tie: 0.2,
    of: |trial| trial.core_wakeups,
};
const MODELLED_ENERGY: Cost = Cost {
    name: "modelled energy",
    origin: Origin::Modelled,
    quantity: Quantity::Amount,
    tie: 0.01,
    of: |trial| Some(trial.report.energy.modelled_joules),
};

impl Cost {
    /// `entry` must be one of those that [`costs`] gave this cost for.
    pub fn amount(self, entry: &Entry) -> Spread {
        entry.spread(self.of).expect("every entry has this cost")
    }

    /// Two amounts are equal unless they differ by more than a tie, and by more than their spreads.
    fn compare(self, one: &Entry, other: &Entry) -> Ordering {
        let (one, other) = (self.amount(one), self.amount(other));
        let (least, most) = (one.mean().min(other.mean()), one.mean().max(other.mean()));
        if most > least * (1.0 + self.tie) && one.differs_from(other, self.tie) {
            one.mean().total_cmp(&other.mean())
        } else {
            Ordering::Equal
        }
    }
}

/// What `entries` can be judged by, in order of weight: all that was measured, or else the model.
pub fn costs(entries: &[Entry]) -> Vec<Cost> {
    let is_measured = |cost: &Cost| {
        let is_known = |entry: &Entry| {
            entry
                .spread(cost.of)
                .is_some_and(|amount| amount.mean() > 0.0)
        };
        entries
            .iter()
            .all(|entry| !entry.is_simulated() && is_known(entry))
    };
    let mut costs = vec![MEASURED_ENERGY, CPU_TIME, OS_WAKEUPS, CORE_WAKEUPS];
    costs.retain(is_measured);
    if costs.is_empty() {
        costs.push(MODELLED_ENERGY);
    }
    costs
}

/// The place of the setting to advise.
pub fn choose(entries: &[Entry]) -> usize {
    let costs = costs(entries);
    let best = cheapest(entries, &costs);
    // Ties do not chain: the default can fall behind a third setting, yet tie with the one left.
    match entries.iter().position(Entry::is_default) {
        Some(default) if !beats(&entries[best], &entries[default], &costs) => default,
        _ => best,
    }
}

/// Whether `one` is better in the weightiest thing in which the two clearly differ.
pub fn beats(one: &Entry, other: &Entry, costs: &[Cost]) -> bool {
    if one.lost().abs_diff(other.lost()) > one.chance_losses() {
        return one.lost() < other.lost();
    }
    let mut orders = costs.iter().map(|cost| cost.compare(one, other));
    orders.find(|order| order.is_ne()) == Some(Ordering::Less)
}

/// The place of the best entry. Work that is refused costs nothing, so keeping the most jobs comes
/// before any cost. Among equals, it prefers no limit on processors, then `eager`, which responds
/// soonest, and then the fewest flags.
fn cheapest(entries: &[Entry], costs: &[Cost]) -> usize {
    let fewest = entries.iter().map(Entry::lost).min().unwrap_or(0);
    let mut left: Vec<_> = entries.iter().enumerate().collect();
    left.retain(|(_, entry)| entry.lost() <= fewest + entry.chance_losses());
    for cost in costs {
        let candidates = left.iter().map(|(_, entry)| *entry);
        let least =
            candidates.min_by(|a, b| cost.amount(a).mean().total_cmp(&cost.amount(b).mean()));
        let least = least.expect("there are entries");
        left.retain(|(_, entry)| cost.compare(entry, least).is_eq());
    }
    let best = left.into_iter().min_by_key(|(_, entry)| {
        let has = |wanted: &str| entry.flags.iter().any(|flag| flag == wanted);
        // On one processor other policies run as eager, under their own flags.
        let is_eager = (entry.policy() == Policy::Eager, has(Policy::Eager.name()));
        let flags = entry.flags.len();
        (entry.lost(), has("--processors"), Reverse(is_eager), flags)
    });
    best.expect("the least is within its own tie").0
}
