//! What the executor itself takes, as measured on the running machine.

use super::tuning::{DEAREST_JOB, SHORTEST_GRACE};
use crate::schedule::Span;

/// What the executor takes. `Costs` never goes below its first estimates of that.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Calibration {
    /// Between the end of one job and the start of the next. The jobs of a batch share a turn.
    pub job: Span,
    /// From calling a parked lane until it starts a job.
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
    now: Calibration,
    mean_job: Span,
    /// The `unit` policy needs every job to cost the same.
    fixed_job: bool,
}

impl Costs {
    pub fn new(least: Calibration, fixed_job: bool) -> Self {
        Self {
            least,
            now: least,
            mean_job: Span::ZERO,
            fixed_job,
        }
    }

    pub fn now(&self) -> &Calibration {
        &self.now
    }

    /// These add up over a queue, so their mean matters. Half as much again is reserved.
    pub fn observe_job(&mut self, cost: Span) {
        self.mean_job += (cost.min(DEAREST_JOB) - self.mean_job).divided_by(32);
        if !self.fixed_job {
            self.now.job = self.least.job.max(self.mean_job + self.mean_job.halved());
        }
    }

    /// This settles on the median.
    pub fn observe_unpark(&mut self, cost: Span) {
        follow(&mut self.now.unpark, cost, self.least.unpark, 32, 32);
    }

    /// Starts vary widely, so this settles where one in nine takes longer.
    pub fn observe_start(&mut self, cost: Span) {
        follow(&mut self.now.start, cost, self.least.start, 8, 64);
    }

    /// A job that is refused for the cost of a wake-up brings no new sample of it. So each such
    /// refusal lowers the estimates, until one is tried again.
    pub fn lower_wake_costs(&mut self) {
        follow(&mut self.now.unpark, Span::ZERO, self.least.unpark, 1, 32);
        follow(&mut self.now.start, Span::ZERO, self.least.start, 1, 512);
    }
}

/// Wake-ups do not add up, and the margin is for their tail. So the estimate moves a step towards
/// each sample, however far off that is: by one part in `up`, or in `down`.
fn follow(estimate: &mut Span, sample: Span, least: Span, up: u64, down: u64) {
    let lowest = *estimate - estimate.divided_by(down);
    let highest = *estimate + estimate.divided_by(up);
    *estimate = sample.clamp(lowest, highest).clamp(least, least.times(16));
}
