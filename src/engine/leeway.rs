//! How long a waiting job lets its processor sleep.
//!
//! It is the least of three: the paper's rule less the margin, what the user allows, and the last
//! release that is known to join the bundle. `wake_by` has the first two. The third concerns a
//! whole bundle, so the release timer applies it, and asks `Unforeseen` whether it may.

use super::tuning::{
    ALLOWANCE, FILLING_TIME, FLOOD_LOOKAHEAD, GATHERING, LARGEST_MARGIN, LEAST_MARGIN,
    LONGEST_BURST, MARGIN_MEMORY, MARGIN_SHARE,
};
use crate::schedule::{JobKey, Span, Time};

/// By when a job that may take `reserve` wants its processor on, if it is to start by `allowed`.
pub(super) fn wake_by(key: JobKey, reserve: Span, margin: Margin, allowed: Time) -> Time {
    let latest_start = key.deadline - reserve;
    allowed.min(latest_start - margin.of(latest_start - key.arrival))
}

/// How much earlier than necessary a processor wakes.
#[derive(Clone, Copy, Debug)]
pub(super) enum Margin {
    /// The user's.
    Exact(Span),
    /// A share of each job's slack, or else this much, which the machine's wake-ups have shown.
    Learned(Span),
}

impl Margin {
    pub fn new(exact: Option<Span>) -> Self {
        exact.map_or(Self::Learned(LEAST_MARGIN), Self::Exact)
    }

    /// What every job has.
    pub fn least(self) -> Span {
        let (Self::Exact(least) | Self::Learned(least)) = self;
        least
    }

    pub fn share(self) -> f64 {
        match self {
            Self::Exact(_) => 0.0,
            Self::Learned(_) => MARGIN_SHARE,
        }
    }

    pub fn of(self, slack: Span) -> Span {
        self.least().max(slack.scaled(self.share()))
    }

    /// The slack that no later job may take from one that has `slack`: the margin and the allowance
    /// for overruns, or a part of what it has. A learned margin is left out, so that it causes no
    /// refusal.
    pub fn guard(self, slack: Span) -> Span {
        let full = ALLOWANCE
            + match self {
                Self::Exact(margin) if margin <= slack.max(LEAST_MARGIN) => margin,
                _ => LEAST_MARGIN,
            };
        (slack - full).max(slack.divided_by(4)).min(full)
    }

    /// It rises past a late wake-up at once, but at most fourfold, or one stop would end bundling.
    pub fn observe(&mut self, late: Span) {
        if let Self::Learned(shown) = self {
            let covering = (late + late.divided_by(4)).min(shown.times(4));
            let faded = *shown - shown.divided_by(MARGIN_MEMORY);
            *shown = covering.max(faded).clamp(LEAST_MARGIN, LARGEST_MARGIN);
        }
    }
}

/// The spawns and outside wakes that have come lately. Only they can gain from waiting past the
/// last known release.
#[derive(Default)]
pub(super) struct Unforeseen {
    shortest_window: Span,
    until: Time,
}

impl Unforeseen {
    pub fn observe(&mut self, window: Span, now: Time) {
        if window <= self.shortest_window || now >= self.until {
            (self.shortest_window, self.until) = (window, now + window.times(4));
        }
    }

    /// Whether the next of them can be expected to wait for `gap`.
    pub fn can_wait(&self, gap: Span, now: Time) -> bool {
        now >= self.until || self.shortest_window >= gap
    }
}

/// Tells a flood from a burst. When jobs keep coming faster than their budgets could be worked off,
/// their slack is gone within milliseconds, and delaying them would only overflow onto a second
/// core.
#[derive(Default)]
pub(super) struct Flood {
    jobs: usize,
    last_filled: Time,
    /// Until when it counts as going on.
    until: Time,
}

impl Flood {
    /// Hears that spawners have filled the group at `key` with so many jobs and so much work.
    pub fn observe(&mut self, key: JobKey, jobs: usize, work: Span, now: Time) {
        let elapsed = (now - key.arrival).max(Span::from_nanos(1));
        if work < elapsed {
            return;
        }
        let is_unbroken = now - self.last_filled < FILLING_TIME;
        self.jobs = jobs + self.jobs.min(LONGEST_BURST) * usize::from(is_unbroken);
        self.last_filled = now;
        let lasts = (key.deadline - now).scaled(elapsed.nanos() as f64 / work.nanos() as f64);
        if self.jobs > LONGEST_BURST && lasts < FLOOD_LOOKAHEAD {
            self.until = now + GATHERING.times(2);
        }
    }

    pub fn is_on(&self, now: Time) -> bool {
        now < self.until
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::schedule::JobId;

    const fn ms(millis: i64) -> Span {
        Span::from_millis(millis)
    }

    fn delay(window: Span, margin: Margin, allowed: Span) -> Span {
        let key = JobKey {
            deadline: Time::ZERO + window + ms(1),
            arrival: Time::ZERO,
            id: JobId(0),
        };
        wake_by(key, ms(1), margin, Time::ZERO + allowed).since_start()
    }

    #[test]
    fn a_job_keeps_a_fifth_of_its_slack_unless_the_margin_is_exact() {
        let (default, exact) = (Margin::new(None), Margin::new(Some(ms(1))));
        assert_eq!(delay(ms(50), default, Span::HORIZON), ms(40));
        assert_eq!(delay(ms(5), default, Span::HORIZON), ms(3));
        assert_eq!(delay(ms(50), exact, Span::HORIZON), ms(49));
        assert_eq!(delay(ms(50), default, ms(7)), ms(7));
    }

    #[test]
    fn the_margin_rises_quickly_falls_slowly_and_never_moves_the_guard() {
        let mut margin = Margin::new(None);
        margin.observe(ms(1000));
        assert_eq!(margin.least(), ms(8));
        margin.observe(ms(16));
        assert_eq!((margin.least(), margin.guard(ms(50))), (ms(20), ms(3)));
        (0..50).for_each(|_| margin.observe(Span::ZERO));
        assert!(margin.least() > ms(10));
        (0..300).for_each(|_| margin.observe(Span::ZERO));
        assert_eq!(margin.least(), ms(2));
    }
}
