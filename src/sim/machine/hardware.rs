//! What a virtual machine's operations cost, and what goes wrong on it.
//!
//! Late wake-ups are drawn from a seeded generator, so a run can be repeated exactly.

use std::ops::Range;

use fastrand::Rng;

use crate::engine::Limits;
use crate::schedule::{Span, Time};

#[derive(Clone, Debug)]
pub(super) struct Hardware {
    /// How long a lane's turn takes, or a step of the supervisor's.
    pub turn: Span,
    /// The time from the end of one job of a batch to the start of the next.
    pub member: Span,
    /// The time from a wake or a timer's expiry until the thread runs.
    pub wake: Span,
    /// How long the supervisor needs to start a thread. It spends that time on the new thread's core.
    pub start: Span,
    pub limits: Limits,
    /// `RLIMIT_RTTIME`.
    pub run_limit: Option<Span>,
    /// `None` if no wake-up is ever late.
    pub lateness: Option<Lateness>,
    /// The time during which no thread can be started.
    pub failing_starts: Range<Time>,
    /// Whether `/proc` is there to tell if a thread is blocked.
    pub has_proc: bool,
}

/// How late wake-ups can be, and how often.
#[derive(Clone, Copy, Debug)]
pub(super) struct Lateness {
    /// The longest that a wake-up takes.
    pub most: Span,
    /// After a late wake-up, a core has no other for this long.
    pub pause: Span,
}

impl Default for Hardware {
    /// Medians of the two-core machine that docs/performance.md describes, with nothing going wrong.
    fn default() -> Self {
        Self {
            turn: Span::from_nanos(1500),
            member: Span::from_nanos(100),
            wake: Span::from_micros(25),
            start: Span::from_micros(85),
            limits: Limits::default(),
            run_limit: None,
            lateness: None,
            failing_starts: Time::NEVER..Time::NEVER,
            has_proc: true,
        }
    }
}

/// One wake-up in so many is late, unless its core has just had a late one.
const LATE_ONE_IN: u8 = 4;

/// Decides which wake-ups are late, and by how much.
pub(super) struct LateWakes {
    random: Rng,
    /// For each core, the time before which no further wake-up is late.
    spared_until: Vec<Time>,
    /// Each core's last late wake-up, from the wake until the thread ran.
    last: Vec<Range<Time>>,
}

impl LateWakes {
    pub fn new(seed: u64, cores: usize) -> Self {
        Self {
            random: Rng::with_seed(seed),
            spared_until: vec![Time::ZERO; cores],
            last: vec![Time::ZERO..Time::ZERO; cores],
        }
    }

    /// How long a wake-up on this core takes. `None` stands for the supervisor, whose lateness can
    /// delay a job on any core.
    pub fn wake_delay(&mut self, hardware: &Hardware, core: Option<usize>, now: Time) -> Span {
        let Some(Lateness { most, pause }) = hardware.lateness else {
            return hardware.wake;
        };
        if self.random.u8(..LATE_ONE_IN) != 0 {
            return hardware.wake;
        }
        let most = most - self.recently_lost(most, now);
        let affected = match core {
            Some(core) => &mut self.spared_until[core..=core],
            None => &mut self.spared_until[..],
        };
        if affected.iter().any(|until| now < *until) {
            return hardware.wake;
        }
        affected.fill(now + pause);
        // Half of the late wake-ups are as late as they can be.
        let share = if self.random.bool() {
            1.0
        } else {
            self.random.f64()
        };
        let delay = hardware.wake.max(most.scaled(share));
        self.last[core.unwrap_or_default()] = now..now + delay;
        delay
    }

    /// The most time that one wake-up which ended within `window` of `now` has cost so far. The present
    /// wake-up may follow from that one, and the two together must stay within the hardware's bound.
    fn recently_lost(&self, window: Span, now: Time) -> Span {
        let recent = self.last.iter().filter(|late| now < late.end + window);
        let lost = recent.map(|late| late.end.min(now) - late.start);
        lost.max().unwrap_or_default()
    }
}
