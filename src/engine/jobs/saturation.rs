//! Which processors have more polls than they can run, so that a further one should take a share.
//!
//! Futures that wake each other or yield never let their processor rest, however far off their
//! deadlines are. The policy would keep them all on one processor for as long as those deadlines
//! are met. That saves nothing, since the same work only takes longer.

use crate::engine::tuning::{LONG_WAIT_FOR_A_POLL, MOST_SATURATION, SATURATED_AFTER};
use crate::schedule::{Span, Time};

/// One processor's recent polls.
#[derive(Clone, Copy, Default)]
pub(super) struct Saturation {
    /// The time spent on polls that had waited behind others, less that spent on polls that had not.
    backed_up: Span,
    last_poll: Time,
}

impl Saturation {
    /// Hears that the processor has spent `length` on polls, of which the first had `waited`.
    pub fn observe_polls(&mut self, waited: Span, length: Span, now: Time) {
        if now - length - self.last_poll > SATURATED_AFTER {
            self.backed_up = Span::ZERO;
        }
        self.backed_up = if waited > LONG_WAIT_FOR_A_POLL {
            (self.backed_up + length).min(MOST_SATURATION)
        } else {
            (self.backed_up - length).or_zero()
        };
        self.last_poll = now;
    }

    pub fn is_saturated(&self, now: Time) -> bool {
        self.backed_up >= SATURATED_AFTER && now - self.last_poll <= SATURATED_AFTER
    }
}
