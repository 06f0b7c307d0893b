//! The k+1 rule (the paper's section 4.4): a shared processor M0, and a dedicated Mi a stream.

use super::{Bank, Job, ProcessorId, Refused, Rule, StreamId, Time, place, turn_off_when_idle};

pub(super) struct Shared {
    shared: ProcessorId,
    dedicated: Vec<ProcessorId>,
    /// How many groups the streams are dealt out to, this one among them.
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

    fn dedicated_to(&self, stream: StreamId) -> ProcessorId {
        match self.dedicated[..] {
            [only] => only,
            _ => self.dedicated[stream.0 / self.groups % self.dedicated.len()],
        }
    }

    /// M0 wakes at an anchor or when out of slack, and goes off when empty and on for B.
    fn settle_shared<T>(&self, bank: &mut Bank<T>) -> Option<Time> {
        if !bank[self.shared].is_on() {
            let wake = bank.wake_time(self.shared)?;
            if wake > bank.now {
                return Some(wake);
            }
            bank.turn_on(self.shared);
        }
        let paid_off = bank[self.shared].on_since? + bank.break_even;
        turn_off_when_idle(bank, self.shared, paid_off)
    }
}

impl<T> Rule<T> for Shared {
    fn admit(&mut self, bank: &mut Bank<T>, job: Job<T>) -> Result<(), Refused<T>> {
        let dedicated = self.dedicated_to(job.stream);
        let chosen = match place(bank, &job, self.shared, dedicated) {
            Ok(chosen) => chosen,
            Err(short_by) => return Err(Refused::NoRoom { job, short_by }),
        };
        if chosen == dedicated && !bank[dedicated].is_on() {
            bank.turn_on(dedicated);
            bank.turn_on(self.shared);
            self.awake.push(dedicated);
        }
        bank.enqueue(chosen, job);
        Ok(())
    }

    fn settle(&mut self, bank: &mut Bank<T>) -> Option<Time> {
        let next = self.settle_shared(bank);
        // Mi goes off when it is empty and M0 is off.
        if !bank[self.shared].is_on() {
            self.awake.retain(|&id| {
                turn_off_when_idle(bank, id, bank.now);
                bank[id].is_on()
            });
        }
        next
    }

    fn roomy_choice(&self, bank: &Bank<T>, stream: StreamId) -> Option<(ProcessorId, bool)> {
        let dedicated = self.dedicated_to(stream);
        let choice = if bank[dedicated].is_on() {
            dedicated
        } else {
            self.shared
        };
        Some((choice, self.awake.is_empty() || self.dedicated.len() == 1))
    }

    fn first_choice(&self) -> ProcessorId {
        self.shared
    }
}
