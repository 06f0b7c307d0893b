//! The k+1 rule for many cores: further processors fill one at a time, whichever stream has the work.
//!
//! A processor has a role only while its queue has work: pooled, or the reserve of a stream. A job's
//! candidates are, in this order:
//! 1. the pooled processors, lowest number first;
//! 2. its stream's reserve, if it has one;
//! 3. one empty processor, the lowest that is on or else the lowest: as pooled if the pool has room,
//!    otherwise as the stream's reserve if it has none.
//!
//! It goes to the first that leaves it a margin of slack, or else to the roomiest if it fits there.
//! A pooled processor wakes as M0 does, and a reserve at once. Either goes off when it is empty and
//! has been on for B.

mod roles;

use super::rule::{Rule, delay_then_turn_off};
use crate::schedule::job::{Job, ProcessorId, Refused, StreamId};
use crate::schedule::processors::Processors;
use crate::schedule::time::{Span, Time};
use crate::schedule::timers::Timers;
use roles::{Role, Roles};

pub(super) struct Packed {
    roles: Roles,
    /// When each processor next wakes or turns off.
    timers: Timers,
}

impl Packed {
    /// Starts with `present` processors, all off. It adds more, and so allocates, only if they are
    /// fewer than `most`.
    pub fn new(present: usize, most: usize, reserves: usize) -> Self {
        Self {
            roles: Roles::new(present, most, reserves),
            timers: Timers::new(present),
        }
    }

    /// `Err` is how much time the roomiest candidate is short of.
    fn place<T>(
        &self,
        processors: &mut Processors<T>,
        job: &Job<T>,
    ) -> Result<(ProcessorId, Role), Span> {
        // No processor leaves more slack than the job has of its own, so that ends the search too.
        let own_slack = job.key.deadline - job.work - processors.now;
        let enough = processors.margin.min(own_slack).max(Span::ZERO);
        let mut roomiest = None;
        for (id, role) in self.roles.candidates(job.stream) {
            let slack = if id.0 < processors.all.len() {
                processors.slack_with(id, job)
            } else {
                own_slack - processors.wake_cost
            };
            if slack >= enough {
                return Ok((id, role));
            }
            if roomiest.is_none_or(|(most, _)| slack > most) {
                roomiest = Some((slack, (id, role)));
            }
        }
        match roomiest.expect("the pool has a processor, or room for one") {
            (slack, choice) if slack >= Span::ZERO => Ok(choice),
            (slack, _) => Err(Span::ZERO - slack),
        }
    }

    fn set_timer<T>(&mut self, processors: &mut Processors<T>, id: ProcessorId, at: Time) {
        if self.timers.get(id.0) != at {
            self.timers.set(id.0, at);
            if processors.reports_timers {
                processors.note_change(id);
            }
        }
    }

    /// Brings the processor's timer up to date. What is due waits for `settle`, since within an
    /// instant arrivals come first.
    fn plan<T>(&mut self, processors: &mut Processors<T>, id: ProcessorId) {
        let at = match processors[id].on_since {
            None => processors.wake_time(id),
            Some(since) if processors[id].is_empty() => Some(since + processors.break_even),
            Some(_) => None,
        };
        self.set_timer(processors, id, at.unwrap_or(Time::NEVER));
    }
}

impl<T> Rule<T> for Packed {
    fn admit(&mut self, processors: &mut Processors<T>, job: Job<T>) -> Result<(), Refused<T>> {
        let (id, role) = match self.place(processors, &job) {
            Ok(choice) => choice,
            Err(short_by) => return Err(Refused::NoRoom { job, short_by }),
        };
        if id.0 == processors.all.len() {
            processors.add();
            self.roles.add_processor();
            self.timers.make_room_for(id.0);
        }
        self.roles.assign(id, role);
        if role != Role::Pooled {
            processors.turn_on(id);
        }
        processors.enqueue(id, job);
        self.plan(processors, id);
        Ok(())
    }

    fn handle_change(&mut self, processors: &mut Processors<T>, id: ProcessorId) {
        if processors[id].is_empty() {
            self.roles.vacate(id, processors[id].is_on());
        }
        self.plan(processors, id);
    }

    fn settle(&mut self, processors: &mut Processors<T>) -> Option<Time> {
        loop {
            let (at, index) = self.timers.earliest();
            if at > processors.now {
                return (at < Time::NEVER).then_some(at);
            }
            let id = ProcessorId(index);
            delay_then_turn_off(processors, id);
            self.handle_change(processors, id);
        }
    }

    fn timer_of(&self, id: ProcessorId) -> Option<Time> {
        Some(self.timers.get(id.0))
    }

    fn first_choice(&self) -> ProcessorId {
        self.roles.pooled().next().unwrap_or(ProcessorId(0))
    }

    /// Only an arrival gives a processor a role, so the first candidate stays first until then.
    fn roomy_choice(
        &self,
        processors: &Processors<T>,
        stream: StreamId,
    ) -> Option<(ProcessorId, bool)> {
        let (id, role) = self.roles.candidates(stream).next()?;
        (id.0 < processors.all.len()).then_some((id, role == Role::Pooled))
    }
}

#[cfg(test)]
mod tests;
