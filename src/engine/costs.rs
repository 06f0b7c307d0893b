//! What the executor itself takes, as measured on the running machine.
//!
//! Admission reserves these costs beside the budgets. No estimate falls below its first value.

use super::tuning::{
    DEAREST_JOB, JOB_COST_MEMORY, MOST_WAKE_COST_GROWTH, SHORTEST_GRACE, START_STEPS,
    START_STEPS_AT_REFUSAL, Steps, UNPARK_STEPS, UNPARK_STEPS_AT_REFUSAL,
};
use crate::schedule::Span;

/// What the executor takes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Calibration {
    /// Between the end of one job and the start of the next. The jobs of a batch share a turn.
    pub job: Span,
    /// From waking a parked lane until it starts a job.
    pub unpark: Span,
    /// From asking for a thread until it starts a job.
    pub start: Span,
}

impl Default for Calibration {
    fn default() -> Self {
        Self {
            job: Span::from_micros(2),
            unpark: Span::from_micros(40),
            start: Span::from_micros(200),
        }
    }
}

impl Calibration {
    /// The most that an overrun counts for against its kind: its grace, and a thread to replace it.
    pub(super) fn overrun(&self) -> Span {
        SHORTEST_GRACE + self.unpark + self.start
    }
}

pub(super) struct Costs {
    least: Calibration,
    current: Calibration,
    mean_job: Span,
    /// Whether the cost of a job stays as it is. The `unit` policy needs every job to cost the same.
    fixed_job: bool,
}

impl Costs {
    pub fn new(least: Calibration, fixed_job: bool) -> Self {
        Self {
            least,
            current: least,
            mean_job: Span::ZERO,
            fixed_job,
        }
    }

    pub fn current(&self) -> &Calibration {
        &self.current
    }

    /// Hears the time between two jobs. Such times add up over a queue, so their mean matters. Half
    /// as much again is reserved.
    pub fn observe_job(&mut self, cost: Span) {
        self.mean_job += (cost.min(DEAREST_JOB) - self.mean_job).divided_by(JOB_COST_MEMORY);
        if !self.fixed_job {
            self.current.job = self.least.job.max(self.mean_job + self.mean_job.halved());
        }
    }

    pub fn observe_unpark(&mut self, cost: Span) {
        follow(
            &mut self.current.unpark,
            cost,
            self.least.unpark,
            UNPARK_STEPS,
        );
    }

    pub fn observe_start(&mut self, cost: Span) {
        follow(&mut self.current.start, cost, self.least.start, START_STEPS);
    }

    /// A job that is refused for the cost of a wake-up brings no new sample of that cost. So each
    /// such refusal lowers the estimates, until a job is tried again.
    pub fn lower_wake_costs(&mut self) {
        let Self { current, least, .. } = self;
        follow(
            &mut current.unpark,
            Span::ZERO,
            least.unpark,
            UNPARK_STEPS_AT_REFUSAL,
        );
        follow(
            &mut current.start,
            Span::ZERO,
            least.start,
            START_STEPS_AT_REFUSAL,
        );
    }
}

/// Moves an estimate at most one step towards a sample, however far off the sample is. Wake-ups do
/// not add up, and the margin is there for their tail, so one slow sample should count for little.
fn follow(estimate: &mut Span, sample: Span, least: Span, steps: Steps) {
    let lowest = *estimate - estimate.divided_by(steps.down);
    let highest = *estimate + estimate.divided_by(steps.up);
    let most = least.times(MOST_WAKE_COST_GROWTH);
    *estimate = sample.clamp(lowest, highest).clamp(least, most);
}
