//! Keeps a timer set, with as few system calls as possible.

use crate::engine::tuning::{BURST_GAP, BURST_MOVES};
use crate::schedule::Time;

pub(super) struct Timer {
    /// When it rings; [`Time::NEVER`] if it does not.
    armed: Time,
    /// The time last asked for, which is never before `armed`.
    wanted: Time,
    moved_at: Time,
    quick_moves: u32,
    /// When it was last wanted earlier just after it had been put off, and how often in a row that
    /// has come quickly.
    reversals: (Time, u32),
    was_put_off: bool,
}

impl Timer {
    pub fn new() -> Self {
        Self {
            armed: Time::NEVER,
            wanted: Time::NEVER,
            moved_at: Time::ZERO,
            quick_moves: 0,
            reversals: (Time::ZERO, 0),
            was_put_off: false,
        }
    }

    pub fn wanted(&self) -> Time {
        self.wanted
    }

    /// Hears that the thread which waits for it is awake, so that a ring in the past is used up.
    /// Returns whether there was one.
    pub fn handle_awake(&mut self, now: Time) -> bool {
        let has_rung = self.armed <= now;
        if has_rung {
            (self.armed, self.wanted) = (Time::NEVER, Time::NEVER);
        }
        has_rung
    }

    /// Sees to it that it rings at `wanted`, or in a burst before it. Returns the time to set it
    /// to, if it must be set.
    pub fn ring_by(&mut self, wanted: Time, now: Time) -> Option<Time> {
        // Once it has rung, its thread is on its way, and will ask again.
        if self.armed <= now {
            return None;
        }
        let earlier = wanted < self.wanted;
        let covered =
            wanted == self.wanted || self.may_ring_early(earlier, now) && self.armed <= wanted;
        self.wanted = wanted;
        if covered {
            return None;
        }
        let quick = earlier && now - self.moved_at < BURST_GAP;
        self.quick_moves = if quick { self.quick_moves + 1 } else { 0 };
        self.moved_at = now;
        self.armed = match self.quick_moves >= BURST_MOVES && wanted > now {
            true => wanted - (wanted - now).divided_by(4),
            false => wanted,
        };
        Some(self.armed)
    }

    /// A timer that swings back and forth, as in a conversation, is put off only when it is about to
    /// ring. One early ring at the end is cheaper than setting the hardware twice a job.
    #[inline]
    fn may_ring_early(&mut self, is_earlier: bool, now: Time) -> bool {
        let (at, count) = self.reversals;
        let is_quick = now - at < BURST_GAP;
        if std::mem::replace(&mut self.was_put_off, !is_earlier) && is_earlier {
            self.reversals = (now, if is_quick { count.saturating_add(1) } else { 0 });
        }
        is_earlier || is_quick && count >= BURST_MOVES && self.armed > now + BURST_GAP
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::schedule::Span;

    #[test]
    fn a_timer_that_swings_is_seldom_set_and_never_late() {
        let (mut timer, us, mut settings) = (Timer::new(), Span::from_micros, 0);
        for now in (0..1000).map(|n| Time::ZERO + us(30 * n)) {
            for wanted in [now + us(1000), Time::NEVER] {
                settings += u32::from(timer.ring_by(wanted, now).is_some());
                assert!(now + us(30) < timer.armed && timer.armed <= wanted);
            }
        }
        assert!(settings < 120, "{settings}");
    }
}
