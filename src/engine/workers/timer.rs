//! Keeps a timer set, with as few system calls as possible.

use crate::engine::tuning::{BURST_GAP, BURST_MOVES};
use crate::schedule::Time;

pub(super) struct Timer {
    /// When it rings; [`Time::NEVER`] if it does not.
    armed: Time,
    /// The time last asked for, which is never before `armed`.
    wanted: Time,
    /// When it was last wanted earlier, and how often in a row that has come quickly.
    hurried: (Time, u32),
}

impl Timer {
    pub fn new() -> Self {
        Self {
            armed: Time::NEVER,
            wanted: Time::NEVER,
            hurried: (Time::ZERO, 0),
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
        let (before, (at, count)) = (std::mem::replace(&mut self.wanted, wanted), self.hurried);
        let count = if now - at < BURST_GAP { count } else { 0 };
        if wanted < before {
            self.hurried = (now, count.saturating_add(1));
        }
        // In a burst or a conversation, one early ring at the end is cheaper than a system call a
        // job. So it is then set earlier than it must be, and put off only when it is about to ring.
        let is_burst = count > BURST_MOVES;
        let may_stay = wanted <= before || is_burst && self.armed > now + BURST_GAP;
        if may_stay && self.armed <= wanted {
            return None;
        }
        let is_early = is_burst && wanted < before;
        self.armed = wanted - (wanted - now).divided_by(4).times(is_early.into());
        Some(self.armed)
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
