//! The extra time that jobs reserve once there is so much work that the kernel would throttle it.
//! It pays for the pauses that prevent that.
//!
//! A little work on rested processors needs no pause, and reserves none. `workers/pace.rs` sets the
//! figures.

use crate::schedule::{Span, Time};

#[derive(Default)]
pub(in crate::engine) struct Inflation {
    /// The time to reserve for pauses, for each unit of work. Zero if there is no limit.
    pause_per_work: f64,
    /// How much work rested processors can do with no pause.
    work_without_pause: Span,
    /// Until when some processor is not rested.
    strained_until: Time,
    /// The work of the promised entries that have not started.
    waiting: Span,
}

impl Inflation {
    pub fn set_limit(&mut self, pause_per_work: f64, work_without_pause: Span) {
        self.pause_per_work = pause_per_work;
        self.work_without_pause = work_without_pause;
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

    /// What a further entry with so much `work` must reserve for pauses.
    pub(super) fn pauses_for(&self, work: Span, now: Time) -> Span {
        let free = (self.work_without_pause - self.waiting).or_zero();
        let is_rested = now >= self.strained_until;
        let needs_pauses = if is_rested { work - free } else { work };
        if self.pause_per_work > 0.0 && needs_pauses > Span::ZERO {
            needs_pauses.scaled(self.pause_per_work).min(Span::HORIZON)
        } else {
            Span::ZERO
        }
    }
}
