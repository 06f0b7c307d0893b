//! What a virtual machine's operations cost, and what goes wrong on it.

use std::ops::Range;

use fastrand::Rng;

use crate::engine::Limits;
use crate::schedule::{Span, Time};

#[derive(Clone, Debug)]
pub(super) struct Hardware {
    /// A lane's turn.
    pub turn: Span,
    /// From one member of a batch to the next.
    pub member: Span,
    /// From a wake or a timer until the thread runs.
    pub wake: Span,
    /// What starting a thread takes of the supervisor, on that thread's core.
    pub start: Span,
    pub limits: Limits,
    /// `RLIMIT_RTTIME`.
    pub run_limit: Option<Span>,
    /// The most that a wake-up is late by, and how long a core is then spared.
    pub lateness: Option<(Span, Span)>,
    /// When no thread can be started.
    pub failing_starts: Range<Time>,
    /// Whether the kernel tells if a thread is blocked.
    pub has_proc: bool,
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

/// Deals out late wake-ups.
pub(super) struct Lateness {
    random: Rng,
    spared_until: Vec<Time>,
    /// Each core's last late wake-up.
    last: Vec<Range<Time>>,
}

impl Lateness {
    pub fn new(seed: u64, cores: usize) -> Self {
        Self {
            random: Rng::with_seed(seed),
            spared_until: vec![Time::ZERO; cores],
            last: vec![Time::ZERO..Time::ZERO; cores],
        }
    }

    /// How long a wake-up on this core takes. The supervisor's, for `None`, can delay any core.
    /// It may follow from one that is late already, and the margin is for the two together.
    pub fn wake(&mut self, hardware: &Hardware, core: Option<usize>, now: Time) -> Span {
        let Some((most, pause)) = hardware.lateness.filter(|_| self.random.u8(..4) == 0) else {
            return hardware.wake;
        };
        let recent = self.last.iter().filter(|late| now < late.end + most);
        let lost = recent.map(|late| late.end.min(now) - late.start).max();
        let most = most - lost.unwrap_or_default();
        let cores = core.map_or(0..self.spared_until.len(), |core| core..core + 1);
        let cores = &mut self.spared_until[cores];
        if cores.iter().any(|until| now < *until) {
            return hardware.wake;
        }
        cores.fill(now + pause);
        let share = if self.random.bool() {
            1.0
        } else {
            self.random.f64()
        };
        let delay = hardware.wake.max(most.scaled(share));
        self.last[core.unwrap_or_default()] = now..now + delay;
        delay
    }
}
