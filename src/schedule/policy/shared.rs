//! The k+1 rule (the paper's section 4.4): one shared processor, M0, and a reserve Mi for each stream i.
//!
//! 1. A job goes to its stream's reserve if that is on. Otherwise it waits on the shared processor if it fits
//!    there. If it does not, it goes to the reserve, and both wake. `with_reserve.rs` makes this choice.
//! 2. The shared processor wakes at a job's anchor, or when its queue runs out of slack.
//! 3. The shared processor turns off when it is empty and has been on for B. A reserve turns off when it is
//!    empty and the shared processor is off.

use super::placement::Placement;
use super::rule::{Rule, delay_then_turn_off, turn_off_when_idle};
use super::with_reserve::{self, Candidates, WithReserve};
use crate::schedule::job::{Job, ProcessorId, Refused, StreamId};
use crate::schedule::processors::Processors;
use crate::schedule::time::Time;

pub(super) struct Shared {
    shared: ProcessorId,
    reserves: Vec<ProcessorId>,
    /// How many groups the streams are divided among. It is more than one only under `grouped`.
    groups: usize,
    /// The reserves that are on.
    awake: Vec<ProcessorId>,
}

impl Shared {
    pub fn new(shared: ProcessorId, reserves: Vec<ProcessorId>, groups: usize) -> Self {
        Self {
            shared,
            awake: Vec::with_capacity(reserves.len()),
            reserves,
            groups,
        }
    }

    /// With fewer reserves than streams, the streams take them in rotation.
    fn reserve_of(&self, stream: StreamId) -> ProcessorId {
        if let [only] = self.reserves[..] {
            return only;
        }
        let index_in_group = stream.0 / self.groups;
        self.reserves[index_in_group % self.reserves.len()]
    }
}

impl WithReserve for Shared {
    fn candidates(&self, stream: StreamId) -> Candidates {
        Candidates {
            delaying: self.shared,
            reserve: self.reserve_of(stream),
        }
    }

    fn enqueue<T>(&mut self, processors: &mut Processors<T>, id: ProcessorId, job: Job<T>) {
        if id != self.shared && !processors[id].is_on() {
            processors.turn_on(id);
            processors.turn_on(self.shared);
            self.awake.push(id);
        }
        processors.enqueue(id, job);
    }
}

impl<T> Rule<T> for Shared {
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

    fn adopt(&mut self, processors: &Processors<T>, id: ProcessorId) {
        if id != self.shared && !processors[id].is_on() {
            self.awake.push(id);
        }
    }

    fn settle(&mut self, processors: &mut Processors<T>) -> Option<Time> {
        let next = delay_then_turn_off(processors, self.shared);
        // A reserve turns off when it is empty and the shared processor is off.
        if !self.awake.is_empty() && !processors[self.shared].is_on() {
            self.awake.retain(|&id| {
                turn_off_when_idle(processors, id, processors.now);
                processors[id].is_on()
            });
        }
        next
    }

    fn first_choice(&self) -> ProcessorId {
        self.shared
    }
}
