//! Staying under the kernel's limits, which would stop a core for tens of milliseconds at a time.
//!
//! Each processor has a token bucket of CPU time, which fills at a rate a little below the limit. So a
//! rested one can run a burst. Once its bucket is empty it takes short pauses: between jobs, or
//! within a long one, which then goes on at ordinary priority. Admission reserves time for them.

use crate::engine::config::Config;
use crate::engine::jobs::Inflation;
use crate::engine::tuning::{
    BUCKET_SHARE_OF_UNUSED, LAST_PUT_OFF_PART, LEAST_PACE, LEAST_RATE_TO_RUN_UNBROKEN, MOST_DEBT,
    MOST_UNUSED_REAL_TIME, OVERDRAFT_PART, PAUSE_COST, PAUSE_FREE_SHARE, PAUSE_REGAINS_PART,
    STRAIN_LASTS, STRAINED_PART, UNBROKEN_SHARE, UNUSED_LIMIT_SHARE,
};
use crate::schedule::{Span, Time};

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Bucket {
    /// The share of a core at which the bucket fills.
    rate: f64,
    size: Span,
    /// The period of the kernel's limit.
    period: Span,
    /// What the bucket lacks of being full, as of `at`. Whatever exceeds `size` is debt.
    drawn: Span,
    at: Time,
    /// Whether the processor runs work that counts against the limit.
    is_drawing: bool,
    paused_until: Time,
    /// Whether the present rest is a pause between jobs, whose cost has yet to be drawn.
    is_pausing: bool,
    /// When the processor last stopped drawing.
    stopped_at: Option<Time>,
    /// No pause begins within a job before this.
    unbroken_until: Time,
}

impl Bucket {
    /// The bucket for each of so many processors, if a limit applies. It also tells admission how
    /// much time to reserve for pauses.
    pub fn new(config: &Config, processors: usize, inflation: &mut Inflation) -> Option<Self> {
        inflation.set_limit(0.0, Span::ZERO);
        // The real-time limit is on each core, and a quota is on all of them together.
        let is_real_time = config.levels.is_some();
        let limit = if is_real_time {
            config.limits.real_time?
        } else {
            config.limits.quota?
        };
        let sharers = if is_real_time { 1 } else { processors as u64 };
        let allowed = Some(limit.cores() / sharers as f64).filter(|cores| *cores < 1.0)?;
        let mut unused = allowed * UNUSED_LIMIT_SHARE;
        if is_real_time {
            unused = unused.min(MOST_UNUSED_REAL_TIME);
        }
        let rate = (allowed - unused).max(LEAST_PACE);
        let size = limit.period.scaled(unused * BUCKET_SHARE_OF_UNUSED);
        let pause_per_work = 1.0 / rate - 1.0;
        let work_without_pause = size.times(sharers).scaled(PAUSE_FREE_SHARE / (1.0 - rate));
        inflation.set_limit(pause_per_work, work_without_pause);
        Some(Self {
            rate,
            size,
            period: limit.period,
            ..Self::default()
        })
    }

    /// Brings the bucket up to date, and notes whether the processor draws on it from now on.
    pub fn account(&mut self, is_drawing: bool, now: Time) {
        let elapsed = now - self.at;
        let used = if self.is_drawing { elapsed } else { Span::ZERO };
        let drawn = self.drawn + used - elapsed.scaled(self.rate);
        self.drawn = drawn.or_zero().min(self.size.times(MOST_DEBT));
        if self.is_drawing && !is_drawing {
            self.stopped_at = Some(now);
        } else if !self.is_drawing && is_drawing {
            if std::mem::take(&mut self.is_pausing) {
                self.drawn += PAUSE_COST;
            }
            self.handle_end_of_rest(now);
        }
        self.at = now;
        self.is_drawing = is_drawing;
    }

    /// One long rest is enough for every period that holds it. The periods that begin after it can
    /// still get their rest later on, so no job needs a pause for `UNBROKEN_SHARE` of a period.
    #[inline]
    fn handle_end_of_rest(&mut self, now: Time) {
        let rest_per_period = self.period.scaled(1.0 - self.rate);
        let was_long = self.stopped_at.is_none_or(|at| now - at > rest_per_period);
        if self.rate > LEAST_RATE_TO_RUN_UNBROKEN && was_long {
            self.unbroken_until = now + self.period.scaled(UNBROKEN_SHARE);
        }
    }

    /// If the bucket is too low for work that reserves no pauses, until when it counts as such.
    pub fn strained_until(&self) -> Option<Time> {
        let is_strained = self.drawn > self.size.divided_by(STRAINED_PART);
        is_strained.then(|| self.at + self.refill(self.drawn).times(STRAIN_LASTS))
    }

    pub fn is_empty(&self) -> bool {
        self.drawn > self.size
    }

    /// Between two jobs: until when the processor should pause.
    pub fn pause(&mut self) -> Time {
        if self.is_empty() {
            let to_gain = self.drawn - self.size + self.size.divided_by(PAUSE_REGAINS_PART);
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
        self.overdraft_left() > self.size.divided_by(LAST_PUT_OFF_PART)
    }

    /// How much more may be drawn before a pause can no longer be put off.
    pub fn overdraft_left(&self) -> Span {
        self.size + self.size.divided_by(OVERDRAFT_PART) - self.drawn
    }

    /// When a job that runs on will have drawn so much that it must pause within itself.
    pub fn overdrawn_at(&self) -> Option<Time> {
        let lasts = || self.overdraft_left().scaled(1.0 / (1.0 - self.rate));
        self.is_drawing
            .then(|| self.unbroken_until.max(self.at + lasts()))
    }

    /// How long an idle processor takes to gain `time`.
    fn refill(&self, time: Span) -> Span {
        time.scaled(1.0 / self.rate)
    }
}
