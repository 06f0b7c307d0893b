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
}

impl Timer {
    pub fn new() -> Self {
        Self {
            armed: Time::NEVER,
            wanted: Time::NEVER,
            moved_at: Time::ZERO,
            quick_moves: 0,
        }
    }

    pub fn wanted(&self) -> Time {
        self.wanted
    }

    /// Hears that the thread which waits for it is awake, so that a ring in the past is used up.
    pub fn handle_awake(&mut self, now: Time) {
        if self.armed <= now {
            (self.armed, self.wanted) = (Time::NEVER, Time::NEVER);
        }
    }

    /// Sees to it that it rings at `wanted`, or in a burst before it. Returns the time to set it
    /// to, if it must be set.
    pub fn ring_by(&mut self, wanted: Time, now: Time) -> Option<Time> {
        let earlier = wanted < self.wanted;
        let covered = wanted == self.wanted || (earlier && self.armed <= wanted);
        self.wanted = wanted;
        // Once it has rung, its thread is on its way, and will ask again.
        if covered || self.armed <= now {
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
}
