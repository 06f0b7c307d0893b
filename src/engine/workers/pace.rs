//! Staying under the kernel's limits, which would stop a core for tens of milliseconds at a time.
//!
//! Each processor has a bucket of CPU time, which fills at a rate a little below the limit. So a
//! rested one can run a burst. Once its bucket is empty it takes short pauses: between jobs, or
//! within a long one, which then goes on at ordinary priority. Admission reserves time for them.

use crate::engine::config::{Config, Share};
use crate::engine::jobs::Inflation;
use crate::schedule::{Span, Time};

/// The limit that applies, as each processor's bucket.
#[derive(Clone, Copy, Debug)]
pub(super) struct Pacing {
    rate: f64,
    size: Span,
    /// How many buckets may be drawn on by work that reserves no pauses.
    buckets: usize,
    period: Span,
    is_real_time: bool,
}

impl Pacing {
    /// Rate and size leave a part of the limit over, for debt and for the supervisor.
    pub fn of(config: &Config, processors: usize) -> Option<Self> {
        let bucket = |share: Share, cores: f64, spare: f64, buckets| {
            (cores < 1.0).then(|| Self {
                rate: (cores - spare).max(0.001),
                size: share.period.scaled(spare * 0.4),
                buckets,
                period: share.period,
                is_real_time: config.levels.is_some(),
            })
        };
        match (config.levels, config.limits.real_time, config.limits.quota) {
            (Some(_), Some(share), _) => {
                bucket(share, share.cores(), (share.cores() / 4.0).min(0.025), 1)
            }
            (None, _, Some(share)) => {
                let cores = share.cores() / processors as f64;
                bucket(share, cores, cores / 4.0, processors)
            }
            _ => None,
        }
    }

    /// Whether only real-time work counts, so that a job can pause by going on without it.
    pub fn is_real_time(self) -> bool {
        self.is_real_time
    }

    /// Has admission reserve the time for pauses.
    pub fn inflate(self, inflation: &mut Inflation) {
        let free = (self.size.times(self.buckets as u64)).scaled(0.75 / (1.0 - self.rate));
        inflation.set_limit(1.0 / self.rate - 1.0, free);
    }

    /// How much may be drawn before a pause can no longer be put off.
    fn overdraft(self) -> Span {
        self.size + self.size.divided_by(4)
    }

    /// How long an idle processor takes to gain `time`.
    fn refill(self, time: Span) -> Span {
        time.scaled(1.0 / self.rate)
    }
}

#[derive(Default)]
pub(super) struct Bucket {
    /// What it lacks of being full, as of `at`.
    drawn: Span,
    at: Time,
    is_drawing: bool,
    paused_until: Time,
    /// When it last stopped drawing.
    stopped_at: Option<Time>,
    /// No job pauses within itself before this.
    unbroken_until: Time,
}

impl Bucket {
    /// Brings it up to date, and notes whether the processor draws on it from now on.
    pub fn account(&mut self, pacing: Pacing, is_drawing: bool, now: Time) {
        let elapsed = now - self.at;
        let used = if self.is_drawing { elapsed } else { Span::ZERO };
        let drawn = self.drawn + used - elapsed.scaled(pacing.rate);
        // Past a whole period's limit, the kernel has settled the debt itself.
        self.drawn = drawn.clamp(Span::ZERO, pacing.size.times(8));
        if self.is_drawing && !is_drawing {
            self.stopped_at = Some(now);
        } else if !self.is_drawing && is_drawing {
            // One long rest is enough for every period that holds it. The periods that begin after
            // it can still get theirs in their second halves.
            let enough = pacing.period.scaled(1.0 - pacing.rate);
            if pacing.rate > 0.9 && self.stopped_at.is_none_or(|at| now - at > enough) {
                self.unbroken_until = now + pacing.period.halved();
            }
        }
        (self.at, self.is_drawing) = (now, is_drawing);
    }

    /// If it is too low for work that reserves no pauses, until when it will be.
    pub fn strained_until(&self, pacing: Pacing) -> Option<Time> {
        (self.drawn > pacing.size.divided_by(4))
            .then(|| self.at + pacing.refill(self.drawn).times(4))
    }

    /// Between two jobs: until when the processor should pause.
    pub fn pause(&mut self, pacing: Pacing) -> Time {
        if self.drawn > pacing.size {
            let to_gain = self.drawn - pacing.size + pacing.size.divided_by(4);
            self.paused_until = self.at + pacing.refill(to_gain);
        }
        self.paused_until
    }

    /// Whether a job that came now would have to wait for a pause.
    pub fn is_resting(&self, pacing: Pacing, now: Time) -> bool {
        now < self
            .paused_until
            .max(self.at + pacing.refill(self.drawn - pacing.size))
    }

    /// Whether one more job can run first, and still need no pause within itself.
    pub fn can_put_off(&self, pacing: Pacing) -> bool {
        self.drawn < (pacing.size + pacing.overdraft()).halved()
    }

    /// Whether it has gone without a pause for longer than it should.
    pub fn is_overdrawn(&self, pacing: Pacing) -> bool {
        self.drawn > pacing.overdraft()
    }

    /// When a job that runs on will have drawn so much that it must pause within itself.
    pub fn overdrawn_at(&self, pacing: Pacing) -> Time {
        let left = pacing.overdraft() - self.drawn;
        match self.is_drawing {
            true => (self.at + left.scaled(1.0 / (1.0 - pacing.rate))).max(self.unbroken_until),
            false => Time::NEVER,
        }
    }
}
