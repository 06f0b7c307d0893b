//! How long a processor's first job is left waiting, apart from what its policy says.
//!
//! A job that comes during standby rides on the next timer, so that its `spawn` wakes nobody. In a
//! flood, none waits for longer than it takes to gather a wake-up's worth.

use crate::schedule::{Span, Time};

const LONGEST_DWELL: Span = Span::from_millis(1);

#[derive(Default)]
pub(super) struct Dwell {
    /// Until when the first job is held, though the processor is on.
    held_until: Option<Time>,
    /// Whether the jobs now queued were flushed, and so must not dwell.
    hurried: bool,
    /// When to wake for a flood, and for how long jobs wait in it.
    flood: Option<(Time, Span)>,
}

impl Dwell {
    pub fn is_flooded(&self) -> bool {
        self.flood.is_some()
    }

    pub fn held_until(&self) -> Option<Time> {
        self.held_until
    }

    /// When a lane must wake for it.
    #[inline]
    pub fn next_wake(&self, now: Time) -> Time {
        let held = self.held_until.filter(|until| *until > now);
        let flood = self.flood.map(|(at, _)| at);
        [held, flood]
            .into_iter()
            .flatten()
            .fold(Time::NEVER, Time::min)
    }

    pub fn set_hurried(&mut self, hurried: bool) {
        self.hurried = hurried;
    }

    pub fn hold(&mut self, until: Option<Time>) {
        self.held_until = until;
    }

    /// Whether the first job, which needs a lane by `wake`, can wait: for the `timer` that is set
    /// already, or else for a break-even time.
    pub fn dwells(&mut self, wake: Time, timer: Time, break_even: Span, now: Time) -> bool {
        if self.hurried {
            return false;
        }
        let first = (now + LONGEST_DWELL.min(break_even))
            .min(timer)
            .min(self.next_wake(now));
        let until = self.held_until.unwrap_or(first).min(wake);
        *self.held_until.insert(until) > now
    }

    /// Lets no job wait for longer than `wait`. Returns whether the flood is new.
    pub fn handle_flood(&mut self, wait: Span, is_on: bool, now: Time) -> bool {
        let pending = self.flood.filter(|_| !is_on).map_or(Time::NEVER, |it| it.0);
        self.flood
            .replace((pending.min(now + wait), wait))
            .is_none()
    }

    /// Hears that the processor has run out of work. A flood may yet go on.
    pub fn handle_idle(&mut self, now: Time) {
        self.flood = self.flood.map(|(_, wait)| (now + wait, wait));
    }

    /// Whether a flood's jobs have waited long enough. That ends it, unless more of it is seen.
    #[inline]
    pub fn poll_flood(&mut self, now: Time) -> bool {
        self.flood.take_if(|(at, _)| *at <= now).is_some()
    }
}
