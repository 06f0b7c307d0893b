//! The paper's bad example L (section 4 and its appendix): delay every job for as long as it can
//! be delayed, even while a processor stands by, and add processors as they are needed.

use super::rule::{Rule, turn_off_when_idle};
use crate::schedule::job::{Job, ProcessorId, Refused};
use crate::schedule::processors::Processors;
use crate::schedule::queue::Queue;
use crate::schedule::time::{Span, Time};

/// Without a limit, an input that is far from packable would take a processor for each job.
const MOST_PROCESSORS: usize = 4096;

pub(super) struct Lazy<T> {
    /// Jobs that have no processor yet. One processor could still finish them all.
    delayed: Queue<T>,
}

impl<T> Lazy<T> {
    pub fn new() -> Self {
        Self {
            delayed: Queue::new(),
        }
    }

    /// Starts the delayed jobs on an empty processor: one in standby, or else one that is off, or else a new one.
    fn start_delayed(&mut self, processors: &mut Processors<T>) {
        let empty = all(processors).filter(|id| processors[*id].is_empty());
        let chosen = empty.min_by_key(|id| !processors[*id].is_on());
        let chosen = chosen.unwrap_or_else(|| processors.add());
        processors.start_queue(chosen, &mut self.delayed);
    }

    /// Starts the delayed jobs if they can wait no longer. Otherwise returns the time until which they can.
    fn start_when_due(&mut self, processors: &mut Processors<T>) -> Option<Time> {
        if self.delayed.is_empty() {
            return None;
        }
        let start = self.delayed.demand().latest_start - processors.conditions.margin;
        if start > processors.now {
            return Some(start);
        }
        self.start_delayed(processors);
        None
    }
}

impl<T: Send> Rule<T> for Lazy<T> {
    /// A job joins the first busy processor that has room, and is otherwise delayed. If it does not fit beside
    /// the jobs that are delayed already, those start now.
    fn admit(&mut self, processors: &mut Processors<T>, job: Job<T>) -> Result<(), Refused<T>> {
        let mut busy = 0;
        for id in all(processors) {
            if processors[id].is_empty() {
                continue;
            }
            if processors.slack_with(id, &job) >= Span::ZERO {
                processors.enqueue(id, job);
                return Ok(());
            }
            busy += 1;
        }
        let short_by = processors.now - self.delayed.demand_with(&job).latest_start;
        if short_by > Span::ZERO {
            let is_hopeless = processors.now + job.work > job.key.deadline;
            if is_hopeless || busy >= MOST_PROCESSORS {
                return Err(Refused::NoRoom { job, short_by });
            }
            self.start_delayed(processors);
        }
        self.delayed.insert(job, &mut processors.stock);
        Ok(())
    }

    fn settle(&mut self, processors: &mut Processors<T>) -> Option<Time> {
        let next_start = self.start_when_due(processors);
        let turn_offs = all(processors).filter_map(|id| {
            let idled_enough = processors[id].idle_since + processors.break_even;
            turn_off_when_idle(processors, id, idled_enough)
        });
        turn_offs.chain(next_start).min()
    }

    fn first_choice(&self) -> ProcessorId {
        ProcessorId(0)
    }
}

fn all<T>(processors: &Processors<T>) -> impl Iterator<Item = ProcessorId> + use<T> {
    (0..processors.all.len()).map(ProcessorId)
}
