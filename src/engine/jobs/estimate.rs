//! What a call site's past runs say of its next.

use crate::schedule::Span;

/// Some jobs of one site that have ended.
#[derive(Clone, Copy, Debug)]
pub(in crate::engine) struct Sample {
    pub count: u64,
    pub total: Span,
    pub longest: Span,
}

/// A budget that rises at once and falls slowly.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Learner {
    runs: u64,
    peak: Span,
    mean: Span,
    /// Jobs that were demoted and have not ended, so that nobody knows how long they take.
    open_ended: u32,
}

impl Learner {
    const RUNS_TO_LEARN: u64 = 5;
    /// The peak falls most of the way to the samples in this many runs.
    const MEMORY: u64 = 128;
    const LEAST_HEADROOM: Span = Span::from_micros(3);

    pub fn budget(&self) -> Option<Span> {
        (self.runs >= Self::RUNS_TO_LEARN && self.open_ended == 0).then(|| self.latest())
    }

    /// The budget as it stands, known well enough or not.
    pub fn latest(&self) -> Span {
        self.peak + self.peak.halved() + Self::LEAST_HEADROOM
    }

    /// Whether the budget rests on rare long runs, or on a stall, and so is no reason to refuse.
    pub fn is_far_above_mean(&self) -> bool {
        self.peak > self.mean.times(4)
    }

    pub fn observe(&mut self, sample: Sample) {
        self.runs += sample.count;
        let towards = |from: Span, to: Span, runs: u64| {
            from + (to - from).scaled(sample.count.min(runs) as f64 / runs as f64)
        };
        let mean = sample.total.divided_by(sample.count);
        self.mean = towards(self.mean, mean, self.runs.min(16));
        self.peak = towards(self.peak, sample.longest, Self::MEMORY).max(sample.longest);
    }

    /// A budget that fits nowhere brings no new run. So it falls until it is tried again.
    pub fn doubt(&mut self) {
        self.peak -= self.peak.divided_by(16);
    }

    pub fn handle_demotion(&mut self) {
        self.open_ended += 1;
    }

    pub fn handle_demoted_end(&mut self) {
        self.open_ended -= 1;
    }
}

/// What to reserve beyond the declared budgets of a site whose jobs take more.
///
/// The debt is the time that they have taken from other jobs, less what they have left unused since.
/// One overrun may be an interrupt's, so padding begins only when the debt is more than one costs.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Padding {
    debt: Span,
    each: Span,
}

impl Padding {
    /// What even a job that uses all its budget pays back, so that an old debt ends.
    const FORGIVEN: Span = Span::from_nanos(250);

    #[inline]
    pub fn each(&self) -> Span {
        self.each
    }

    #[inline]
    pub fn is_clear(&self) -> bool {
        self.debt == Span::ZERO
    }

    /// `count` jobs took `excess` beyond their budgets, which is negative if they took less. No job
    /// takes more than `most` from others, since it is then demoted.
    pub fn observe(&mut self, excess: Span, count: u64, most: Span) {
        let excess = excess.min(most) - Self::FORGIVEN.times(count);
        self.debt = (self.debt + excess).clamp(Span::ZERO, most.times(2));
        if self.debt > most && excess > Span::ZERO {
            let each = excess.divided_by(count);
            let wanted = (each + each.divided_by(4)).min(most);
            self.each = wanted.max(self.each - self.each.divided_by(64));
        } else if self.is_clear() {
            self.each = self.each.divided_by(1 + count);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const fn us(micros: i64) -> Span {
        Span::from_micros(micros)
    }

    fn one(length: Span) -> Sample {
        Sample {
            count: 1,
            total: length,
            longest: length,
        }
    }

    #[test]
    fn a_learned_budget_rises_at_once_and_falls_slowly() {
        let mut learner = Learner::default();
        (0..4).for_each(|_| learner.observe(one(us(100))));
        assert_eq!(learner.budget(), None);
        learner.observe(one(us(100)));
        assert_eq!(learner.budget(), Some(us(153)));
        learner.observe(one(us(2000)));
        assert_eq!(learner.budget(), Some(us(3003)));
        (0..20).for_each(|_| learner.observe(one(us(100))));
        assert!(learner.budget().unwrap() > us(2000));
        (0..1000).for_each(|_| learner.observe(one(us(100))));
        assert!(learner.budget().unwrap() < us(160));
    }

    #[test]
    fn one_overrun_is_forgiven_and_many_small_ones_are_reserved_for() {
        let (mut padding, most) = (Padding::default(), us(440));
        padding.observe(us(5000), 1, most);
        assert_eq!(padding.each(), Span::ZERO);
        padding.observe(us(-1000), 1, most);
        (0..30).for_each(|_| padding.observe(us(20), 1, most));
        assert!((us(20)..us(30)).contains(&padding.each()));
        (0..100).for_each(|_| padding.observe(us(-10), 1, most));
        assert_eq!(padding.each(), Span::ZERO);
    }
}
