//! Staying under the kernel's limits, which would stop a core for tens of milliseconds at a time.
//!
//! Each processor has a bucket of CPU time, which fills at a rate a little below the limit. So a
//! rested one can run a burst. Once its bucket is empty it takes short pauses: between jobs, or
//! within a long one, which then goes on at ordinary priority. Admission reserves time for them.

use crate::engine::config::Config;
use crate::engine::jobs::Inflation;
use crate::engine::tuning::PAUSE_COST;
use crate::schedule::{Span, Time};

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Bucket {
    rate: f64,
    size: Span,
    /// That of the kernel's limit.
    period: Span,
    /// What it lacks of being full, as of `at`.
    drawn: Span,
    at: Time,
    is_drawing: bool,
    paused_until: Time,
    /// Whether its present rest is a pause between jobs, whose cost has yet to be drawn.
    is_pausing: bool,
    /// When it last stopped drawing.
    stopped_at: Option<Time>,
    /// No job pauses within itself before this.
    unbroken_until: Time,
}

impl Bucket {
    /// For each of so many processors, if a limit applies. Has admission reserve the time for pauses.
    pub fn new(config: &Config, processors: usize, inflation: &mut Inflation) -> Option<Self> {
        inflation.set_limit(0.0, Span::ZERO);
        // Rate and size leave a part of the limit over, for debt and for the supervisor.
        let (share, sharers, most_spare) = match config.levels {
            Some(_) => (config.limits.real_time?, 1, 0.025),
            None => (config.limits.quota?, processors as u64, 1.0),
        };
        let cores = Some(share.cores() / sharers as f64).filter(|cores| *cores < 1.0)?;
        let spare = (cores / 4.0).min(most_spare);
        let (rate, size) = ((cores - spare).max(0.001), share.period.scaled(spare * 0.4));
        let free = size.times(sharers).scaled(0.75 / (1.0 - rate));
        inflation.set_limit(1.0 / rate - 1.0, free);
        Some(Self {
            rate,
            size,
            period: share.period,
            ..Self::default()
        })
    }

    /// Brings it up to date, and notes whether the processor draws on it from now on.
    pub fn account(&mut self, is_drawing: bool, now: Time) {
        let elapsed = now - self.at;
        let used = if self.is_drawing { elapsed } else { Span::ZERO };
        let drawn = self.drawn + used - elapsed.scaled(self.rate);
        // Past a whole period's limit, the kernel has settled the debt itself.
        self.drawn = drawn.or_zero().min(self.size.times(8));
        if self.is_drawing && !is_drawing {
            self.stopped_at = Some(now);
        } else if !self.is_drawing && is_drawing {
            if std::mem::take(&mut self.is_pausing) {
                self.drawn += PAUSE_COST;
            }
            // One long rest is enough for every period that holds it. The periods that begin after
            // it can still get theirs in their second halves.
            let enough = self.period.scaled(1.0 - self.rate);
            if self.rate > 0.9 && self.stopped_at.is_none_or(|at| now - at > enough) {
                self.unbroken_until = now + self.period.halved();
            }
        }
        (self.at, self.is_drawing) = (now, is_drawing);
    }

    /// If it is too low for work that reserves no pauses, until when it will be.
    pub fn strained_until(&self) -> Option<Time> {
        (self.drawn > self.size.divided_by(4)).then(|| self.at + self.refill(self.drawn).times(4))
    }

    /// Between two jobs: until when the processor should pause.
    pub fn pause(&mut self) -> Time {
        if self.drawn > self.size {
            let to_gain = self.drawn - self.size + self.size.divided_by(4);
            self.paused_until = self.at + self.refill(to_gain);
        }
        self.paused_until
    }

    /// Hears that the processor takes a pause between jobs.
    pub fn handle_pause(&mut self) {
        self.is_pausing = true;
    }

    /// Whether a job that came now would have to wait for a pause.
    pub fn is_resting(&self, now: Time) -> bool {
        now < (self.at + self.refill(self.drawn - self.size)).max(self.paused_until)
    }

    /// Whether one more job can run first, and still need no pause within itself.
    pub fn can_put_off(&self) -> bool {
        self.overdraft_left() > self.size.divided_by(8)
    }

    /// How much more may be drawn before a pause can no longer be put off.
    pub fn overdraft_left(&self) -> Span {
        self.size + self.size.divided_by(4) - self.drawn
    }

    /// When a job that runs on will have drawn so much that it must pause within itself.
    pub fn overdrawn_at(&self) -> Option<Time> {
        let lasts = || self.overdraft_left().scaled(1.0 / (1.0 - self.rate));
        (self.is_drawing).then(|| self.unbroken_until.max(self.at + lasts()))
    }

    /// How long an idle processor takes to gain `time`.
    fn refill(&self, time: Span) -> Span {
        time.scaled(1.0 / self.rate)
    }
}
