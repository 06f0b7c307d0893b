//! Telling a flood from a burst.
//!
//! When jobs keep coming faster than their budgets could be worked off, delaying them gains nothing:
//! their slack is gone within milliseconds, and the queue would overflow onto a second core while
//! the lane wakes. So they wait only long enough to share a wake-up.

use crate::engine::jobs::Filled;
use crate::schedule::{Span, Time};

/// More than an application hands in at once, as a rule.
const LONGEST_BURST: usize = 1024;
const LONGEST_PAUSE: Span = Span::from_micros(250);
const LONGEST_WAIT: Span = Span::from_millis(1);
/// Jobs whose slack would last longer than this at the present pace are left to wait.
const LOOKAHEAD: Span = Span::from_millis(64);

#[derive(Default)]
pub(in crate::engine) struct Flood {
    jobs: usize,
    last_seen: Time,
}

impl Flood {
    /// How long work may wait on the batch's processor, if the batch is part of a flood.
    pub fn observe(&mut self, batch: Filled, now: Time) -> Option<Span> {
        let elapsed = (now - batch.key.arrival).max(Span::from_nanos(1));
        if batch.work < elapsed {
            return None;
        }
        let is_unbroken = now - self.last_seen < LONGEST_PAUSE;
        self.jobs = batch.jobs
            + if is_unbroken {
                self.jobs.min(LONGEST_BURST)
            } else {
                0
            };
        self.last_seen = now;
        let pace = batch.work.nanos() as f64 / elapsed.nanos() as f64;
        let lasts = (batch.key.deadline - now).scaled(1.0 / pace);
        (self.jobs > LONGEST_BURST && lasts < LOOKAHEAD).then(|| lasts.halved().min(LONGEST_WAIT))
    }
}
