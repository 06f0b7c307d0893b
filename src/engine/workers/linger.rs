//! `Off::Auto`: whether the gap ahead is likely to be short, going by the last.

use crate::schedule::{Span, Time};

/// Starting a thread once in this long is too little to matter.
pub(crate) const LONG_GAP: Span = Span::from_millis(1000);

#[derive(Default)]
pub(super) struct Linger {
    is_working: bool,
    /// When the processor last ran out of work, if it has not had any since.
    idle_since: Option<Time>,
    last_gap_was_short: bool,
}

impl Linger {
    pub fn has_worked(&self) -> bool {
        self.is_working || self.idle_since.is_some()
    }

    #[inline]
    pub fn handle_work(&mut self, now: Time) {
        self.is_working = true;
        if let Some(since) = self.idle_since.take() {
            self.last_gap_was_short = now - since < LONG_GAP;
        }
    }

    /// Returns whether it has been working until now.
    pub fn handle_idle(&mut self, now: Time) -> bool {
        let was_working = std::mem::take(&mut self.is_working);
        if was_working {
            self.idle_since = Some(now);
        }
        was_working
    }

    /// Until when lanes stay, if the next work that is known of comes at `known`.
    #[inline]
    pub fn until(&self, known: Time, now: Time) -> Time {
        if known < now + LONG_GAP {
            Time::NEVER
        } else if self.last_gap_was_short {
            self.idle_since.unwrap_or(now) + LONG_GAP
        } else {
            Time::ZERO
        }
    }
}
