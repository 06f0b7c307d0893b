//! Keeps a timer set, with as few system calls as possible.
//!
//! The timer never rings later than it was last asked to. In a burst of spawns or wakes, the wanted
//! time moves with every job. One early ring is then cheaper than a system call a job, so the timer
//! is set earlier than it must be, and put off only when it is about to ring.

use crate::engine::tuning::{BURST_GAP, BURST_MOVES, BURST_RINGS_EARLY_BY};
use crate::schedule::Time;

pub(super) struct Timer {
    /// When it rings; [`Time::NEVER`] if it does not.
    armed: Time,
    /// The time last asked for, which is never before `armed`.
    wanted: Time,
    /// When `wanted` last moved to an earlier time.
    last_advance: Time,
    /// How many such moves have come in quick succession.
    quick_advances: u32,
}

impl Timer {
    pub fn new() -> Self {
        Self {
            armed: Time::NEVER,
            wanted: Time::NEVER,
            last_advance: Time::ZERO,
            quick_advances: 0,
        }
    }

    pub fn wanted(&self) -> Time {
        self.wanted
    }

    /// Hears that the thread which waits for the timer is awake, so that a ring in the past is used
    /// up. Returns whether there was one.
    pub fn handle_awake(&mut self, now: Time) -> bool {
        let has_rung = self.armed <= now;
        if has_rung {
            self.armed = Time::NEVER;
            self.wanted = Time::NEVER;
        }
        has_rung
    }

    /// Has the timer ring no later than `wanted`. Returns the time to set it to, if it must be set.
    pub fn ring_by(&mut self, wanted: Time, now: Time) -> Option<Time> {
        // Once the timer has rung, its thread is on its way, and will ask again.
        if self.armed <= now {
            return None;
        }
        let is_earlier = wanted < self.wanted;
        let is_later = wanted > self.wanted;
        self.wanted = wanted;
        let recent_advances = if now - self.last_advance < BURST_GAP {
            self.quick_advances
        } else {
            0
        };
        if is_earlier {
            self.last_advance = now;
            self.quick_advances = recent_advances.saturating_add(1);
        }
        let is_burst = recent_advances > BURST_MOVES;
        let may_stay = !is_later || (is_burst && self.armed > now + BURST_GAP);
        if may_stay && self.armed <= wanted {
            return None;
        }
        self.armed = wanted;
        if is_burst && is_earlier {
            self.armed -= (wanted - now).or_zero().divided_by(BURST_RINGS_EARLY_BY);
        }
        Some(self.armed)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::schedule::Span;

    #[test]
    fn a_timer_that_swings_is_seldom_set_and_never_late() {
        let us = Span::from_micros;
        let mut timer = Timer::new();
        let mut settings = 0;
        for now in (0..1000).map(|n| Time::ZERO + us(30 * n)) {
            for wanted in [now + us(1000), Time::NEVER] {
                settings += u32::from(timer.ring_by(wanted, now).is_some());
                assert!(now + us(30) < timer.armed && timer.armed <= wanted);
            }
        }
        assert!(settings < 120, "{settings}");
    }
}
