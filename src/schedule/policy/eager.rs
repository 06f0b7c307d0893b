//! The two baselines, which never delay: `eager` turns off after B idle, `always-on` never does.

use super::{Bank, Job, ProcessorId, Refused, Rule, Span, StreamId, Time, turn_off_when_idle};

pub(super) struct Eager {
    pub processor: ProcessorId,
    pub stays_on: bool,
}

impl<T> Rule<T> for Eager {
    fn admit(&mut self, bank: &mut Bank<T>, job: Job<T>) -> Result<(), Refused<T>> {
        let short_by = Span::ZERO - bank.slack_with(self.processor, &job);
        if short_by > Span::ZERO {
            return Err(Refused::NoRoom { job, short_by });
        }
        bank.turn_on(self.processor);
        bank.enqueue(self.processor, job);
        Ok(())
    }

    fn settle(&mut self, bank: &mut Bank<T>) -> Option<Time> {
        if self.stays_on {
            return None;
        }
        let idled_enough = bank[self.processor].idle_since + bank.break_even;
        turn_off_when_idle(bank, self.processor, idled_enough)
    }

    fn roomy_choice(&self, _bank: &Bank<T>, _stream: StreamId) -> Option<(ProcessorId, bool)> {
        Some((self.processor, true))
    }

    fn first_choice(&self) -> ProcessorId {
        self.processor
    }
}
