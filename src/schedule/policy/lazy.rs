//! The paper's bad example L (section 4 and its appendix): delay every job for as long as it can
//! be delayed, even while a processor stands by, and add processors as they are needed.

use super::rule::{Rule, turn_off_when_idle};
use crate::schedule::job::{Job, ProcessorId, Refused};
use crate::schedule::processors::Processors;
use crate::schedule::queue::Queue;
use crate::schedule::time::{Span, Time};

/// Input that is far from packable would otherwise take a processor a job.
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

    /// Starts the delayed jobs: on a processor that stands by if there is one.
    fn launch(&mut self, processors: &mut Processors<T>) {
        let idle = all(processors).filter(|id| processors[*id].is_empty());
        let chosen = idle.min_by_key(|id| !processors[*id].is_on());
        let chosen = chosen.unwrap_or_else(|| processors.add());
        processors.launch(chosen, &mut self.delayed);
    }
}

impl<T: Send> Rule<T> for Lazy<T> {
    fn admit(&mut self, processors: &mut Processors<T>, job: Job<T>) -> Result<(), Refused<T>> {
        let mut busy = 0;
        for id in all(processors) {
            if !processors[id].is_empty() {
                if processors.slack_with(id, &job) >= Span::ZERO {
                    processors.enqueue(id, job);
                    return Ok(());
                }
                busy += 1;
            }
        }
        let short_by = processors.now - self.delayed.demand_with(&job).latest_start;
        if short_by > Span::ZERO {
            if processors.now + job.work > job.key.deadline || busy >= MOST_PROCESSORS {
                return Err(Refused::NoRoom { job, short_by });
            }
            self.launch(processors);
        }
        self.delayed.insert(job, &mut processors.stock);
        Ok(())
    }

    fn settle(&mut self, processors: &mut Processors<T>) -> Option<Time> {
        let mut launch = (!self.delayed.is_empty())
            .then(|| self.delayed.demand().latest_start - processors.conditions.margin);
        if launch.take_if(|at| *at <= processors.now).is_some() {
            self.launch(processors);
        }
        all(processors)
            .filter_map(|id| {
                turn_off_when_idle(
                    processors,
                    id,
                    processors[id].idle_since + processors.break_even,
                )
            })
            .chain(launch)
            .min()
    }

    fn first_choice(&self) -> ProcessorId {
        ProcessorId(0)
    }
}

fn all<T>(processors: &Processors<T>) -> impl Iterator<Item = ProcessorId> + use<T> {
    (0..processors.all.len()).map(ProcessorId)
}
