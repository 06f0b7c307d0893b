//! Keeps an alarm set, with as few system calls as possible.

use std::sync::Arc;

use crate::platform::Alarm;
use crate::schedule::{Span, Time};

/// In a burst of spawns, each one moves the wake-up a little earlier. After this many moves in
/// quick succession, one early ring is cheaper than a system call a job.
const BURST_MOVES: u32 = 8;
const BURST_GAP: Span = Span::from_micros(200);

pub(super) struct Timer {
    pub alarm: Arc<Alarm>,
    /// When the alarm rings; [`Time::NEVER`] if it does not.
    armed: Time,
    /// The time last asked for, which is never before `armed`.
    wanted: Time,
    moved_at: Time,
    quick_moves: u32,
}

impl Timer {
    pub fn new(alarm: Alarm) -> Self {
        Self {
            alarm: Arc::new(alarm),
            armed: Time::NEVER,
            wanted: Time::NEVER,
            moved_at: Time::ZERO,
            quick_moves: 0,
        }
    }

    pub fn armed(&self) -> Time {
        self.armed
    }

    pub fn wanted(&self) -> Time {
        self.wanted
    }

    /// Sees to it that the alarm rings at `wanted`, or in a burst before it.
    ///
    /// A thread that the alarm wakes must deal with what is due and then call this again.
    #[inline]
    pub fn ring_by(&mut self, wanted: Time, now: Time) {
        let pending = self.armed > now;
        let covered = if wanted == self.wanted {
            pending || self.armed == wanted
        } else {
            pending && self.armed <= wanted && wanted < self.wanted
        };
        if !covered {
            self.arm(wanted, now);
        }
        self.wanted = wanted;
    }

    fn arm(&mut self, wanted: Time, now: Time) {
        let quick = wanted < self.wanted && now - self.moved_at < BURST_GAP;
        self.quick_moves = if quick { self.quick_moves + 1 } else { 0 };
        self.moved_at = now;
        let spent = self.armed <= now;
        self.armed = if self.quick_moves >= BURST_MOVES && wanted > now {
            wanted - (wanted - now).scaled(0.25)
        } else {
            wanted
        };
        if self.armed < Time::NEVER {
            self.alarm.set(Some(self.armed.since_start().duration()));
        } else if !spent {
            self.alarm.set(None);
        }
    }
}
