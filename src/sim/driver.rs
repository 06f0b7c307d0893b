//! Steps the dispatcher from event to event.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

use super::error::Error;
use super::results::{Outcome, Records};
use super::workload::Arrival;
use crate::report::{MissCause, Ran};
use crate::schedule::{Dispatcher, Job, ProcessorId, Refused, Settings, Time};

/// When a job first ran, if it has.
pub(super) type Start = Option<Time>;

struct Machine<'a, 'w> {
    dispatcher: Dispatcher<Start>,
    records: &'a mut Records<'w>,
    /// When each processor's running job will end, unless it is preempted.
    ends: Vec<Time>,
    /// The same by time, along with entries that a preemption has outdated.
    soonest: BinaryHeap<Reverse<(Time, ProcessorId)>>,
}

pub(super) fn run(
    arrivals: impl Iterator<Item = Arrival>,
    duration: Duration,
    settings: &Settings,
    records: &mut Records,
) -> Result<Outcome, Error> {
    let mut machine = Machine {
        dispatcher: Dispatcher::new(settings, Start::is_none)?,
        records,
        ends: Vec::new(),
        soonest: BinaryHeap::new(),
    };
    let mut arrivals = arrivals.peekable();
    let mut now = Time::ZERO;
    while now < Time::NEVER {
        machine.dispatcher.advance(now);
        machine.complete();
        while let Some(job) = arrivals.next_if(|job| job.key.arrival <= now) {
            machine.admit(job);
        }
        machine.settle();
        let arrival = arrivals.peek().map_or(Time::NEVER, |job| job.key.arrival);
        now = arrival.min(machine.next_event());
    }
    let mut dispatcher = machine.dispatcher;
    dispatcher.advance(Time::after_start(duration));
    Ok(Outcome {
        policy: dispatcher.policy(),
        end: dispatcher.now(),
        processors: dispatcher.totals().collect(),
        notes: dispatcher.notes().to_vec(),
    })
}

/// The record of a job that ends at `finish`.
pub(super) fn ran(job: &Job<Start>, processor: ProcessorId, finish: Time) -> Ran {
    Ran {
        key: job.key,
        stream: job.stream(),
        processor,
        start: job.data.unwrap_or(finish),
        finish,
        // Admission rules this out. Should it fail, the report must show that.
        missed: (finish > job.key.deadline).then_some(MissCause::TimeTaken),
        overran: false,
        panicked: false,
    }
}

impl Machine<'_, '_> {
    fn next_event(&mut self) -> Time {
        let end = self.next_end().map_or(Time::NEVER, |(end, _)| end);
        end.min(self.dispatcher.next_wake())
    }

    fn next_end(&mut self) -> Option<(Time, ProcessorId)> {
        loop {
            let Reverse((end, id)) = *self.soonest.peek()?;
            if self.ends[id.0] == end {
                return Some((end, id));
            }
            self.soonest.pop();
        }
    }

    fn complete(&mut self) {
        let now = self.dispatcher.now();
        while let Some((_, id)) = self.next_end().filter(|(end, _)| *end <= now) {
            self.ends[id.0] = Time::NEVER;
            let key = self.dispatcher.processor(id).running();
            let job = key.and_then(|key| self.dispatcher.handle_finish(id, key));
            self.records
                .ran(ran(&job.expect("a job was running"), id, now));
        }
    }

    fn admit(&mut self, job: Arrival) {
        self.records.submitted(&job);
        if let Err(Refused::NoRoom { job, .. } | Refused::NotUnit { job, .. }) = self
            .dispatcher
            .handle_arrival(job.without_reservation(None))
        {
            self.records.refused(job.key, job.stream());
        }
    }

    fn settle(&mut self) {
        let now = self.dispatcher.now();
        self.dispatcher.handle_timeout();
        self.ends
            .resize(self.dispatcher.processor_ids().len(), Time::NEVER);
        while let Some(id) = self.dispatcher.poll_changed() {
            if let Some((_, start)) = self.dispatcher.run_head(id) {
                start.get_or_insert(now);
            }
            let end = self
                .dispatcher
                .processor(id)
                .due()
                .map_or(Time::NEVER, |job| now + job.work);
            if std::mem::replace(&mut self.ends[id.0], end) != end && end < Time::NEVER {
                self.soonest.push(Reverse((end, id)));
            }
        }
        self.records
            .state_changes(self.dispatcher.drain_state_changes());
    }
}
