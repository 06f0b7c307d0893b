//! How long a processor has spent in each state.

use super::job::ProcessorId;
use super::time::{Span, Time};

/// What a processor is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ProcessorState {
    /// Running a job.
    Busy,
    /// On, with no job running.
    Standby,
    /// Off.
    Off,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct StateChange {
    pub processor: ProcessorId,
    pub at: Time,
    pub state: ProcessorState,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Totals {
    pub wakeups: u64,
    pub busy: Span,
    pub standby: Span,
    pub off: Span,
    /// The total of the gaps in which the core could sleep, counting only those longer than the break-even time.
    pub long_gaps: Span,
}

#[derive(Clone, Debug)]
pub(crate) struct Residency {
    pub totals: Totals,
    state: ProcessorState,
    since: Time,
    /// The length of the present gap so far.
    gap: Span,
    break_even: Span,
    standby_spins: bool,
}

impl Residency {
    pub fn new(break_even: Span, standby_spins: bool) -> Self {
        Self {
            totals: Totals::default(),
            state: ProcessorState::Off,
            since: Time::ZERO,
            gap: Span::ZERO,
            break_even,
            standby_spins,
        }
    }

    pub fn state(&self) -> ProcessorState {
        self.state
    }

    #[inline]
    pub fn enter(&mut self, state: ProcessorState, now: Time) {
        let spent = now - self.since;
        match self.state {
            ProcessorState::Busy => self.totals.busy += spent,
            ProcessorState::Standby => self.totals.standby += spent,
            ProcessorState::Off => self.totals.off += spent,
        }
        if !self.occupies_core(self.state) {
            self.gap += spent;
        }
        if self.occupies_core(state) {
            if self.gap > self.break_even {
                self.totals.long_gaps += self.gap;
            }
            self.gap = Span::ZERO;
        }
        self.state = state;
        self.since = now;
    }

    pub fn totals_at(&self, now: Time) -> Totals {
        // Entering `Busy` adds both the present state's time and the present gap to the totals.
        let mut copy = self.clone();
        copy.enter(ProcessorState::Busy, now);
        copy.totals
    }

    fn occupies_core(&self, state: ProcessorState) -> bool {
        state == ProcessorState::Busy || (state == ProcessorState::Standby && self.standby_spins)
    }
}
