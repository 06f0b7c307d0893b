//! A limit on CPU time per period, as the virtual kernel enforces it.
//!
//! Linux limits real-time threads on each core in this way, and a cgroup's ordinary threads on all cores
//! together. Periods begin at multiples of their length, and unused time does not carry over.

use crate::engine::Share;
use crate::schedule::{Span, Time};

pub(super) enum Allowance {
    /// The thread may run for this long before the limit must be checked again.
    RunFor(Span),
    ThrottledUntil(Time),
}

impl Allowance {
    pub const UNLIMITED: Self = Self::RunFor(Span::HORIZON);
}

/// What has been used of a limit in its present period.
#[derive(Clone, Copy, Default)]
pub(super) struct Throttle {
    period_end: Time,
    used: Span,
}

impl Throttle {
    #[inline]
    pub fn charge(&mut self, ran: Span) {
        self.used += ran;
    }

    #[inline]
    pub fn allowance(&mut self, limit: Option<Share>, now: Time) -> Allowance {
        let Some(limit) = limit else {
            return Allowance::UNLIMITED;
        };
        if now >= self.period_end {
            self.period_end = now.floor_to(limit.period) + limit.period;
            self.used = Span::ZERO;
        }
        let left = limit.runtime - self.used;
        if left > Span::ZERO {
            Allowance::RunFor(left.min(self.period_end - now))
        } else {
            Allowance::ThrottledUntil(self.period_end)
        }
    }
}
