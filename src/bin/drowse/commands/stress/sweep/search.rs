//! Finds the highest load that one number of cores holds, by bisection.
//!
//! Bad luck can only make a step fail. So one good run proves that a load fits, while a failure is
//! believed only when it has come again, in runs that nothing else is known to have disturbed.

use anyhow::Result;
use serde::Serialize;

use super::step::{Step, Verdict};

/// The search ends when the load that fits and the load that fails are this close, as a share.
const PRECISION: f64 = 0.05;
/// If nothing fits down to this share of the ceiling, the load is not what is wrong.
const FLOOR: f64 = 1.0 / 64.0;
/// A load that does not hold is run until it has had this many undisturbed runs, or one more if it
/// failed narrowly.
const TELLING_RUNS: usize = 2;
/// On a machine that is always disturbed, the search must still end.
const MOST_RUNS: usize = 4;
/// About how many runs a search takes.
pub const USUAL_RUNS: usize = 9;

/// Every run on one number of cores.
#[derive(Serialize)]
pub struct Search {
    pub cores: usize,
    pub streams: usize,
    /// The place in `steps` of the best run at the highest load that fits.
    pub capacity_step: Option<usize>,
    /// The place in `steps` of the best run at the lowest load that does not.
    pub limit_step: Option<usize>,
    /// False if Ctrl-C ended the search.
    pub complete: bool,
    /// In the order in which they ran.
    pub steps: Vec<Step>,
}

impl Search {
    pub fn new(cores: usize, streams: usize) -> Self {
        Self {
            cores,
            streams,
            capacity_step: None,
            limit_step: None,
            complete: false,
            steps: Vec::new(),
        }
    }

    /// Searches the utilizations below `ceiling`. `run` gives no step once it has been interrupted.
    pub fn bisect(
        &mut self,
        ceiling: f64,
        tolerance: f64,
        mut run: impl FnMut(f64) -> Result<Option<Step>>,
    ) -> Result<()> {
        let mut fitting = 0.0;
        let mut failing = ceiling;
        while failing - fitting > PRECISION * failing && failing > FLOOR * ceiling {
            let utilization = f64::midpoint(fitting, failing);
            let Some(best) = self.settle(tolerance, || run(utilization))? else {
                return Ok(());
            };
            if self.steps[best].verdict.fits() {
                fitting = utilization;
                self.capacity_step = Some(best);
            } else {
                failing = utilization;
                self.limit_step = Some(best);
            }
        }
        self.complete = true;
        Ok(())
    }

    /// Runs one load until it fits or its failure is beyond doubt. Returns the best run's place.
    fn settle(
        &mut self,
        tolerance: f64,
        mut run: impl FnMut() -> Result<Option<Step>>,
    ) -> Result<Option<usize>> {
        let mut best = self.steps.len();
        let mut undisturbed = 0;
        for _ in 0..MOST_RUNS {
            let Some(step) = run()? else {
                return Ok(None);
            };
            if step.cores_taken.is_none() {
                undisturbed += 1;
            }
            let rank = |step: &Step| (step.verdict, step.lost());
            if self
                .steps
                .get(best)
                .is_some_and(|earlier| rank(&step) < rank(earlier))
            {
                best = self.steps.len();
            }
            self.steps.push(step);
            let step = &self.steps[best];
            let needed = match step.verdict {
                Verdict::Held => 0,
                Verdict::Stalled => TELLING_RUNS,
                _ if step.may_be_chance(tolerance) => TELLING_RUNS + 1,
                _ => TELLING_RUNS,
            };
            if undisturbed >= needed {
                break;
            }
        }
        Ok(Some(best))
    }

    pub fn capacity(&self) -> Option<&Step> {
        Some(&self.steps[self.capacity_step?])
    }

    pub fn limit(&self) -> Option<&Step> {
        Some(&self.steps[self.limit_step?])
    }

    /// Whether the search showed that a higher load fails, and not only that it could not try one.
    pub fn is_conclusive(&self) -> bool {
        let is_fair = |limit: &Step| {
            let is_undisturbed = |step: &Step| step.cores_taken.is_none();
            limit.verdict != Verdict::GeneratorBehind && self.runs_like(limit).any(is_undisturbed)
        };
        self.complete && self.limit().is_none_or(is_fair)
    }

    /// The runs at the load of `step`.
    pub fn runs_like(&self, step: &Step) -> impl Iterator<Item = &Step> {
        let utilization = step.utilization;
        self.steps
            .iter()
            .filter(move |other| other.utilization == utilization)
    }
}
