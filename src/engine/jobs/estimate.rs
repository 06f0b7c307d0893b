//! What a kind's past runs say of its next.
//!
//! For a learned budget the samples are whole runs. For a declared one they are the time that runs
//! took from others, beyond their budgets.
//!
//! The *typical* cost is what queues add up, so it follows the last few runs and ignores an
//! outlier. The *peak* only makes processors wake earlier, so it can afford a long memory. A run
//! that is longer than any before counts as no longer than those, until another like it comes.

use crate::engine::tuning::{ESTIMATE_MEMORY, RUNS_TO_TRUST};
use crate::schedule::Span;

/// How many of the latest samples the typical cost follows.
const RECENT: usize = 8;
/// The clock cannot tell fewer nanoseconds than this from none.
const NOTHING: f32 = 50.0;

/// Times are in nanoseconds.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Estimate {
    runs: u64,
    samples: usize,
    typical: f32,
    mean: f32,
    peak: f32,
    longest: f32,
    recent: [f32; RECENT],
}

impl Estimate {
    /// A declared budget is believed until runs show otherwise, as if many had kept to it.
    pub fn new(is_learned: bool) -> Self {
        Self {
            runs: if is_learned { 0 } else { 2 * ESTIMATE_MEMORY },
            samples: if is_learned { 0 } else { RECENT },
            ..Self::default()
        }
    }

    pub fn is_known(&self) -> bool {
        self.runs > 0
    }

    pub fn is_trusted(&self) -> bool {
        self.runs >= RUNS_TO_TRUST
    }

    /// Whether all that it remembers is too short to tell.
    pub fn is_nothing(&self) -> bool {
        self.longest < NOTHING
    }

    pub fn typical(&self) -> Span {
        span(self.typical)
    }

    /// The mean over a long time, and so with the rare long runs that the typical cost leaves out.
    pub fn mean(&self) -> Span {
        span(self.mean)
    }

    pub fn peak(&self) -> Span {
        if self.is_trusted() {
            span(self.peak)
        } else {
            span(self.longest)
        }
    }

    /// The longest recent run, outliers included.
    pub fn longest(&self) -> Span {
        span(self.longest)
    }

    /// Hears of `count` runs that took `total` together.
    pub fn observe(&mut self, count: u64, total: Span, longest: Span) {
        let longest = longest.nanos() as f32;
        if self.is_trusted() && longest.max(self.longest) < NOTHING {
            self.typical = 0.0;
            self.mean = 0.0;
            self.peak = 0.0;
            self.longest = 0.0;
            return;
        }
        let each = total.nanos() as f32 / count as f32;
        let credible = if self.is_known() {
            self.longest
        } else {
            longest
        };
        // A young kind forgets quickly, since first runs are often slow.
        let memory = (self.runs / 2).clamp(2, ESTIMATE_MEMORY) as f32;
        let weight = (count as f32 / memory).min(1.0);
        self.mean += (each.min(credible) - self.mean) * weight;
        self.peak = (self.peak * (1.0 - weight)).max(longest.min(credible));
        self.longest = (self.longest * (1.0 - weight)).max(longest);
        self.recent[self.samples % RECENT] = each;
        self.runs += count;
        self.samples = self.samples.wrapping_add(1);
        self.update_typical();
    }

    /// The typical cost is the mean of the recent samples without the longest, or the long-term mean if
    /// that is less. Neither is below the shortest recent sample, so both follow a jump.
    #[inline]
    fn update_typical(&mut self) {
        let count = self.samples.clamp(1, RECENT);
        let mut recent = self.recent;
        let recent = &mut recent[..count];
        let top = (1..count).fold(0, |top, at| if recent[at] > recent[top] { at } else { top });
        let least = recent
            .iter()
            .fold(f32::MAX, |least, sample| least.min(*sample));
        recent[top] = 0.0;
        let but_the_longest = recent.iter().sum::<f32>() / (count - 1).max(1) as f32;
        self.mean = self.mean.max(least);
        self.typical = self.mean.min(but_the_longest).max(least);
    }
}

fn span(nanos: f32) -> Span {
    Span::from_nanos(nanos as i64).min(Span::HORIZON)
}

#[cfg(test)]
mod tests {
    use super::*;

    const fn us(micros: i64) -> Span {
        Span::from_micros(micros)
    }

    fn after(mut estimate: Estimate, runs: &[(usize, i64)]) -> Estimate {
        for &(count, micros) in runs {
            (0..count).for_each(|_| estimate.observe(1, us(micros), us(micros)));
        }
        estimate
    }

    #[test]
    fn one_outlier_changes_nothing_and_a_second_only_the_peak() {
        let once = after(Estimate::new(true), &[(300, 100), (1, 100_000)]);
        assert_eq!((once.typical(), once.peak()), (us(100), us(100)));
        let twice = after(once, &[(20, 100), (1, 100_000)]);
        assert_eq!(twice.typical(), us(100));
        assert!(twice.peak() > us(60_000) && twice.mean() > us(500));
        assert!(after(twice, &[(1000, 100)]).peak() < us(110));
    }

    #[test]
    fn the_typical_cost_follows_a_slow_start_or_a_jump_within_ten_runs() {
        let started = after(Estimate::new(true), &[(3, 100_000), (7, 50)]);
        assert!(started.is_trusted() && started.typical() == us(50));
        assert_eq!(after(started, &[(500, 50), (8, 2000)]).typical(), us(2000));
    }

    #[test]
    fn a_few_overruns_cost_next_to_nothing_and_steady_ones_are_reserved() {
        let few = after(Estimate::new(false), &[(3, 440)]);
        assert!(few.typical() < us(15) && few.longest() == us(440));
        assert_eq!(after(few, &[(5, 440)]).typical(), us(440));
        assert_eq!(after(few, &[(2000, 0)]).longest(), Span::ZERO);
    }
}
