//! How long a waiting job lets its processor sleep.
//!
//! This *leeway* is the least of three times: the job's slack less the margin, the user's
//! `start_within`, and the wait for the last release that is known to join the bundle. `wake_by`
//! applies the first two. The third concerns a whole bundle, so the release timer applies it, after
//! asking [`RecentSpawns`] whether a spawn might still join.

use super::tuning::{
    ALLOWANCE, FILLING_TIME, FLOOD_LASTS, FLOOD_LOOKAHEAD, LARGEST_MARGIN, LATE_WAKEUP_EXTRA_PART,
    LEAST_GUARD_PART, LEAST_MARGIN, LONGEST_BURST, MARGIN_MEMORY, MARGIN_SHARE, MOST_MARGIN_GROWTH,
    SPAWN_MEMORY,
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
    /// The margin that the user has set.
    Exact(Span),
    /// A share of each job's slack, but at least this much, which follows the machine's wake-ups.
    Learned(Span),
}

impl Margin {
    pub fn new(exact: Option<Span>) -> Self {
        exact.map_or(Self::Learned(LEAST_MARGIN), Self::Exact)
    }

    /// The margin that every job has.
    pub fn least(self) -> Span {
        let (Self::Exact(least) | Self::Learned(least)) = self;
        least
    }

    /// The share of its slack that a job keeps, if that is more than the least margin.
    pub fn share(self) -> f64 {
        match self {
            Self::Exact(_) => 0.0,
            Self::Learned(_) => MARGIN_SHARE,
        }
    }

    pub fn of(self, slack: Span) -> Span {
        self.least().max(slack.scaled(self.share()))
    }

    /// The slack that no later job may take from a job that has `slack`. The full guard is the
    /// margin and the allowance for overruns, and a job with little slack gets a part of that. What
    /// the margin has learned is left out, so that it causes no refusal.
    pub fn guard(self, slack: Span) -> Span {
        let margin = match self {
            Self::Exact(margin) if margin <= slack.max(LEAST_MARGIN) => margin,
            _ => LEAST_MARGIN,
        };
        let full = margin + ALLOWANCE;
        let least = slack.divided_by(LEAST_GUARD_PART);
        (slack - full).max(least).min(full)
    }

    /// Hears how late a wake-up was. A learned margin rises past that at once, and falls slowly.
    pub fn observe(&mut self, late: Span) {
        if let Self::Learned(margin) = self {
            let covering = late + late.divided_by(LATE_WAKEUP_EXTRA_PART);
            let raised = covering.min(margin.times(MOST_MARGIN_GROWTH));
            let faded = *margin - margin.divided_by(MARGIN_MEMORY);
            *margin = raised.max(faded).clamp(LEAST_MARGIN, LARGEST_MARGIN);
        }
    }
}

/// The spawns and outside wakes that have come lately. The timetable cannot foresee them, so only
/// they can gain if a bundle waits past its last known release.
#[derive(Default)]
pub(super) struct RecentSpawns {
    shortest_window: Span,
    /// When `shortest_window` is forgotten.
    until: Time,
}

impl RecentSpawns {
    /// Hears of a job that has `window` until its deadline.
    pub fn observe(&mut self, window: Span, now: Time) {
        if window <= self.shortest_window || now >= self.until {
            self.shortest_window = window;
            self.until = now + window.times(SPAWN_MEMORY);
        }
    }

    /// Whether the next such job can be expected to wait for `gap`.
    pub fn can_wait(&self, gap: Span, now: Time) -> bool {
        now >= self.until || self.shortest_window >= gap
    }
}

/// Tells a flood from a burst. When jobs keep coming faster than their budgets could be worked off,
/// their slack is gone within milliseconds, and delaying them would only overflow onto a second
/// core.
#[derive(Default)]
pub(super) struct Flood {
    /// How many jobs have come in groups that were filled one straight after another.
    jobs: usize,
    last_filled: Time,
    /// Until when the flood counts as going on.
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
        let jobs_before = if is_unbroken {
            self.jobs.min(LONGEST_BURST)
        } else {
            0
        };
        self.jobs = jobs_before + jobs;
        self.last_filled = now;
        let time_per_work = elapsed.nanos() as f64 / work.nanos() as f64;
        let slack_lasts = (key.deadline - now).scaled(time_per_work);
        if self.jobs > LONGEST_BURST && slack_lasts < FLOOD_LOOKAHEAD {
            self.until = now + FLOOD_LASTS;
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
        let default = Margin::new(None);
        let exact = Margin::new(Some(ms(1)));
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
