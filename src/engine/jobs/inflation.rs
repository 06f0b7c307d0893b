//! The extra time that jobs reserve once there is so much work that the kernel would throttle it.
//! It pays for the pauses that prevent that.

use crate::schedule::{Span, Time};

#[derive(Default)]
pub(in crate::engine) struct Inflation {
    /// The time to reserve for pauses, for each unit of work. Zero if there is no limit.
    pauses: f64,
    /// How much work rested processors can do with no pause.
    free: Span,
    /// Until when some processor is not rested.
    strained_until: Time,
    /// The work of the promised entries that have not started.
    waiting: Span,
}

impl Inflation {
    pub fn set_limit(&mut self, pauses: f64, free: Span) {
        (self.pauses, self.free) = (pauses, free);
    }

    pub fn strain_until(&mut self, time: Time) {
        self.strained_until = self.strained_until.max(time);
    }

    pub(super) fn add(&mut self, work: Span) {
        self.waiting = self.waiting.saturating_add(work);
    }

    pub(super) fn remove(&mut self, work: Span) {
        self.waiting = (self.waiting - work).or_zero();
    }

    pub(super) fn pauses_for(&self, work: Span, now: Time) -> Span {
        let free = (self.free - self.waiting).or_zero();
        let is_rested = now >= self.strained_until;
        let paid = if is_rested { work - free } else { work };
        match self.pauses > 0.0 && paid > Span::ZERO {
            true => paid.scaled(self.pauses).min(Span::HORIZON),
            false => Span::ZERO,
        }
    }
}
