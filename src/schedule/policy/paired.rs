//! Algorithm S (the paper's section 4.1): M1 delays, and M2 takes over when M1 cannot cope.
//!
//! The paper's urgency flag is "both are on". Two of its conditions are corrected here: an anchor
//! wakes M1 once it has been reached, and urgency begins only when a job does not fit, not when it
//! fits exactly.

use super::placement::Placement;
use super::rule::{Rule, place, turn_off_when_idle};
use crate::schedule::job::{Job, ProcessorId, Refused};
use crate::schedule::processors::Processors;
use crate::schedule::time::{Span, Time};

pub(super) struct Paired {
    pub first: ProcessorId,
    pub second: ProcessorId,
    /// When M1 was last turned on (the paper's t₁).
    awake_since: Time,
}

impl Paired {
    pub fn new(first: ProcessorId, second: ProcessorId) -> Self {
        Self {
            first,
            second,
            awake_since: Time::ZERO,
        }
    }

    pub fn is_urgent<T>(&self, processors: &Processors<T>) -> bool {
        processors[self.first].is_on() && processors[self.second].is_on()
    }

    /// A job that wakes M2 wakes M1 too.
    fn enqueue<T>(&self, processors: &mut Processors<T>, id: ProcessorId, job: Job<T>) {
        if id == self.second && !processors[id].is_on() {
            processors.turn_on(self.first);
            processors.turn_on(self.second);
        }
        processors.enqueue(id, job);
    }

    /// Rules A and C, with M1 waking only at multiples of `grid`.
    pub fn settle_on<T>(
        &mut self,
        processors: &mut Processors<T>,
        grid: Option<Span>,
    ) -> Option<Time> {
        if !processors[self.first].is_on()
            && let Some(wake) = processors.wake_time(self.first)
        {
            let wake = grid.map_or(wake, |step| wake.floor_to(step));
            if wake > processors.now && !processors[self.second].is_on() {
                return Some(wake);
            }
            processors.turn_on(self.first);
        }
        if let Some(since) = processors[self.first].on_since {
            self.awake_since = since;
        }
        if self.is_urgent(processors) {
            turn_off_when_idle(processors, self.first, processors.now);
        }
        let remaining = match (
            processors[self.first].is_on(),
            processors[self.second].is_on(),
        ) {
            (true, false) => self.first,
            (false, true) => self.second,
            _ => return None,
        };
        turn_off_when_idle(
            processors,
            remaining,
            self.awake_since + processors.break_even,
        )
    }
}

impl<T> Rule<T> for Paired {
    fn admit(&mut self, processors: &mut Processors<T>, job: Job<T>) -> Result<(), Refused<T>> {
        let chosen = match place(processors, &job, self.first, self.second) {
            Ok(chosen) => chosen,
            Err(short_by) => return Err(Refused::NoRoom { job, short_by }),
        };
        self.enqueue(processors, chosen, job);
        Ok(())
    }

    fn admit_as_placed(
        &mut self,
        processors: &mut Processors<T>,
        job: Job<T>,
        placement: Placement,
    ) -> Result<(), Job<T>> {
        match placement.choose(processors, &job, [self.first, self.second].into_iter()) {
            Some(chosen) => self.enqueue(processors, chosen, job),
            None => return Err(job),
        }
        Ok(())
    }

    fn settle(&mut self, processors: &mut Processors<T>) -> Option<Time> {
        self.settle_on(processors, None)
    }

    fn first_choice(&self) -> ProcessorId {
        self.first
    }
}
