//! Algorithm S† (the paper's section 4.3): `paired` for jobs that all have one length. While both processors
//! are on, the second does not stand by, but takes a job that is waiting on the first.
//!
//! Moving a job is safe because everything happens at multiples of that length, so the job is done before
//! the next one can arrive. The first processor therefore wakes only at such multiples too.

use super::paired::Paired;
use super::rule::Rule;
use crate::schedule::job::{Job, ProcessorId, Refused};
use crate::schedule::processors::Processors;
use crate::schedule::time::{Span, Time};

pub(super) struct Unit<T> {
    pair: Paired,
    /// The length of every job. The first job that is admitted sets it.
    length: Option<Span>,
    /// Whether the driver lets a queued job change processors.
    may_move: fn(&T) -> bool,
}

impl<T> Unit<T> {
    pub fn new(pair: Paired, may_move: fn(&T) -> bool) -> Self {
        Self {
            pair,
            length: None,
            may_move,
        }
    }
}

impl<T> Rule<T> for Unit<T> {
    fn admit(&mut self, processors: &mut Processors<T>, job: Job<T>) -> Result<(), Refused<T>> {
        let unit = self.length.unwrap_or(job.work);
        if job.work != unit {
            return Err(Refused::NotUnit { job, unit });
        }
        self.pair.admit(processors, job)?;
        self.length = Some(unit);
        Ok(())
    }

    fn settle(&mut self, processors: &mut Processors<T>) -> Option<Time> {
        let Paired { first, second, .. } = self.pair;
        if self.pair.is_urgent(processors)
            && processors[second].is_empty()
            && let Some(job) = processors.take_second(first, self.may_move)
        {
            processors.enqueue(second, job);
        }
        let grid = self.length.filter(|length| *length > Span::ZERO);
        self.pair.settle_on(processors, grid)
    }

    fn first_choice(&self) -> ProcessorId {
        self.pair.first
    }
}
