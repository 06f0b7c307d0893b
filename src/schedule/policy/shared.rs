//! The k+1 rule (the paper's section 4.4): a shared processor M0, and a dedicated Mi a stream.

use super::placement::Placement;
use super::rule::{Rule, delay_then_turn_off, place, turn_off_when_idle};
use crate::schedule::job::{Job, ProcessorId, Refused, StreamId};
use crate::schedule::processors::Processors;
use crate::schedule::time::Time;

pub(super) struct Shared {
    shared: ProcessorId,
    dedicated: Vec<ProcessorId>,
    /// How many groups the streams are divided among, this one among them.
    groups: usize,
    /// The dedicated processors that are on.
    awake: Vec<ProcessorId>,
}

impl Shared {
    pub fn new(shared: ProcessorId, dedicated: Vec<ProcessorId>, groups: usize) -> Self {
        Self {
            shared,
            awake: Vec::with_capacity(dedicated.len()),
            dedicated,
            groups,
        }
    }

    /// A job that wakes a dedicated processor wakes the shared one too.
    fn enqueue<T>(&mut self, processors: &mut Processors<T>, id: ProcessorId, job: Job<T>) {
        if id != self.shared && !processors[id].is_on() {
            processors.turn_on(id);
            processors.turn_on(self.shared);
            self.awake.push(id);
        }
        processors.enqueue(id, job);
    }

    fn dedicated_to(&self, stream: StreamId) -> ProcessorId {
        match self.dedicated[..] {
            [only] => only,
            _ => self.dedicated[stream.0 / self.groups % self.dedicated.len()],
        }
    }
}

impl<T> Rule<T> for Shared {
    fn admit(&mut self, processors: &mut Processors<T>, job: Job<T>) -> Result<(), Refused<T>> {
        let dedicated = self.dedicated_to(job.stream());
        let chosen = match place(processors, &job, self.shared, dedicated) {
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
        let open = [self.shared, self.dedicated_to(job.stream())];
        match placement.choose(processors, &job, open.into_iter()) {
            Some(chosen) => self.enqueue(processors, chosen, job),
            None => return Err(job),
        }
        Ok(())
    }

    fn adopt(&mut self, processors: &Processors<T>, id: ProcessorId) {
        if id != self.shared && !processors[id].is_on() {
            self.awake.push(id);
        }
    }

    fn settle(&mut self, processors: &mut Processors<T>) -> Option<Time> {
        let next = delay_then_turn_off(processors, self.shared);
        // Mi goes off when it is empty and M0 is off.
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
