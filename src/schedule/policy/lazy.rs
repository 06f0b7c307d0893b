//! The paper's bad example L (section 4 and its appendix): delay every job for as long as it can
//! be delayed, even while a processor stands by, and add processors as they are needed.

use super::{Bank, Job, ProcessorId, Refused, Rule, Span, Time, turn_off_when_idle};
use crate::schedule::Queue;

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
    fn launch(&mut self, bank: &mut Bank<T>) {
        let idle = all(bank).filter(|id| bank[*id].is_empty());
        let chosen = idle.min_by_key(|id| !bank[*id].is_on());
        let chosen = chosen.unwrap_or_else(|| bank.add_processor());
        bank.launch(chosen, &mut self.delayed);
    }
}

impl<T: Send> Rule<T> for Lazy<T> {
    fn admit(&mut self, bank: &mut Bank<T>, job: Job<T>) -> Result<(), Refused<T>> {
        let mut busy = 0;
        for id in all(bank) {
            if !bank[id].is_empty() {
                if bank.slack_with(id, &job) >= Span::ZERO {
                    bank.enqueue(id, job);
                    return Ok(());
                }
                busy += 1;
            }
        }
        let short_by = bank.now - self.delayed.latest_start_with(job.key, job.work);
        if short_by > Span::ZERO {
            if bank.now + job.work > job.key.deadline || busy >= MOST_PROCESSORS {
                return Err(Refused::NoRoom { job, short_by });
            }
            self.launch(bank);
        }
        self.delayed.insert(job);
        Ok(())
    }

    fn settle(&mut self, bank: &mut Bank<T>) -> Option<Time> {
        let mut launch =
            (!self.delayed.is_empty()).then(|| self.delayed.latest_start() - bank.margin);
        if launch.take_if(|at| *at <= bank.now).is_some() {
            self.launch(bank);
        }
        all(bank)
            .filter_map(|id| turn_off_when_idle(bank, id, bank[id].idle_since + bank.break_even))
            .chain(launch)
            .min()
    }

    fn first_choice(&self) -> ProcessorId {
        ProcessorId(0)
    }
}

fn all<T>(bank: &Bank<T>) -> impl Iterator<Item = ProcessorId> + use<T> {
    (0..bank.processors.len()).map(ProcessorId)
}
