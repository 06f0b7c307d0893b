//! The two baselines, which never delay a job. Under `eager` a processor turns off when it has been idle for B.
//! Under `always-on` it never turns off.

use super::rule::{Rule, turn_off_when_idle};
use crate::schedule::job::{Job, ProcessorId, Refused};
use crate::schedule::processors::Processors;
use crate::schedule::time::{Span, Time};

pub(super) struct Eager {
    pub processor: ProcessorId,
    pub stays_on: bool,
}

impl<T> Rule<T> for Eager {
    fn admit(&mut self, processors: &mut Processors<T>, job: Job<T>) -> Result<(), Refused<T>> {
        let short_by = Span::ZERO - processors.slack_with(self.processor, &job);
        if short_by > Span::ZERO {
            return Err(Refused::NoRoom { job, short_by });
        }
        processors.turn_on(self.processor);
        processors.enqueue(self.processor, job);
        Ok(())
    }

    fn settle(&mut self, processors: &mut Processors<T>) -> Option<Time> {
        if self.stays_on {
            return None;
        }
        let idled_enough = processors[self.processor].idle_since + processors.break_even;
        turn_off_when_idle(processors, self.processor, idled_enough)
    }

    fn first_choice(&self) -> ProcessorId {
        self.processor
    }
}
