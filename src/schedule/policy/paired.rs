//! Algorithm S (the paper's section 4.1): each stream has two processors. The first, M1, delays jobs. The
//! second, M2, is its reserve, and takes over when a job does not fit on the first.
//!
//! The paper's *urgency* flag is here "both are on". Two of the paper's conditions are corrected. An anchor
//! wakes M1 once it has been reached. Urgency begins only when a job does not fit, and not when it fits exactly.

use super::placement::Placement;
use super::rule::{Rule, turn_off_when_idle};
use super::with_reserve::{self, Candidates, WithReserve};
use crate::schedule::job::{Job, ProcessorId, Refused, StreamId};
use crate::schedule::processors::Processors;
use crate::schedule::time::{Span, Time};

pub(super) struct Paired {
    pub first: ProcessorId,
    pub second: ProcessorId,
    /// When the first processor was last turned on (the paper's t₁).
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

    /// Like `settle`. If there is a `grid`, the first processor wakes only at multiples of it.
    pub fn settle_on<T>(
        &mut self,
        processors: &mut Processors<T>,
        grid: Option<Span>,
    ) -> Option<Time> {
        if let Some(wake) = self.wake_when_due(processors, grid) {
            return Some(wake);
        }
        if let Some(since) = processors[self.first].on_since {
            self.awake_since = since;
        }
        self.turn_off_when_due(processors)
    }

    /// The paper's rule A. The first processor wakes for its queue at the last safe time, or at once if the
    /// second is on. Returns that time if it is still to come.
    fn wake_when_due<T>(&self, processors: &mut Processors<T>, grid: Option<Span>) -> Option<Time> {
        if processors[self.first].is_on() {
            return None;
        }
        let latest = processors.wake_time(self.first)?;
        let wake = grid.map_or(latest, |step| latest.floor_to(step));
        if wake > processors.now && !processors[self.second].is_on() {
            return Some(wake);
        }
        processors.turn_on(self.first);
        None
    }

    /// The paper's rule C. While both are on, the first turns off as soon as it is empty. The one that remains
    /// turns off when it is empty and B has passed since the first woke. Returns that time if it is still to come.
    fn turn_off_when_due<T>(&self, processors: &mut Processors<T>) -> Option<Time> {
        if self.is_urgent(processors) {
            turn_off_when_idle(processors, self.first, processors.now);
        }
        let is_first_on = processors[self.first].is_on();
        let is_second_on = processors[self.second].is_on();
        if is_first_on == is_second_on {
            return None;
        }
        let remaining = if is_first_on { self.first } else { self.second };
        let on_long_enough = self.awake_since + processors.break_even;
        turn_off_when_idle(processors, remaining, on_long_enough)
    }
}

impl WithReserve for Paired {
    fn candidates(&self, _stream: StreamId) -> Candidates {
        Candidates {
            delaying: self.first,
            reserve: self.second,
        }
    }

    fn enqueue<T>(&mut self, processors: &mut Processors<T>, id: ProcessorId, job: Job<T>) {
        if id == self.second && !processors[id].is_on() {
            processors.turn_on(self.first);
            processors.turn_on(self.second);
        }
        processors.enqueue(id, job);
    }
}

impl<T> Rule<T> for Paired {
    fn admit(&mut self, processors: &mut Processors<T>, job: Job<T>) -> Result<(), Refused<T>> {
        with_reserve::admit(self, processors, job)
    }

    fn admit_as_placed(
        &mut self,
        processors: &mut Processors<T>,
        job: Job<T>,
        placement: Placement,
    ) -> Result<(), Job<T>> {
        with_reserve::admit_as_placed(self, processors, job, placement)
    }

    fn settle(&mut self, processors: &mut Processors<T>) -> Option<Time> {
        self.settle_on(processors, None)
    }

    fn first_choice(&self) -> ProcessorId {
        self.first
    }
}
