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

mod backlog;
mod roles;

use std::cmp::Reverse;

use super::placement::Placement;
use super::rule::{Rule, delay_then_turn_off};
use crate::schedule::conditions::MachineConditions;
use crate::schedule::job::{Job, ProcessorId, Refused};
use crate::schedule::processors::Processors;
use crate::schedule::time::{Span, Time};
use crate::schedule::timers::Timers;
use backlog::Backlog;
use roles::{Role, Roles};

pub(super) struct Packed {
    roles: Roles,
    backlogs: Vec<Backlog>,
    /// When each processor next wakes or turns off.
    timers: Timers,
}

impl Packed {
    /// Starts with `present` processors, all off. It adds more, and so allocates, only if they are
    /// fewer than `most`.
    pub fn new(present: usize, most: usize, reserves: usize) -> Self {
        Self {
            roles: Roles::new(present, most, reserves),
            backlogs: vec![Backlog::default(); present],
            timers: Timers::new(present),
        }
    }

    /// `Err` is how much time the roomiest candidate is short of.
    fn place<T>(
        &self,
        processors: &mut Processors<T>,
        job: &Job<T>,
    ) -> Result<(ProcessorId, Role), Span> {
        let MachineConditions {
            margin, lateness, ..
        } = processors.conditions;
        // No processor leaves more slack than the job has of its own, so that ends the search too.
        let own_slack = job.key.deadline - job.work - processors.now + lateness;
        let enough = margin.min(own_slack).max(processors.kept_by(job));
        let is_on_threads = processors.reports_timers;
        let may_leave = |least, id: ProcessorId| {
            let backlog = self.backlogs.get(id.0);
            backlog.is_none_or(|backlog| backlog.most_slack_with(job) + lateness >= least)
        };
        let candidates = || self.roles.candidates(job.stream());
        let mut is_roomy =
            |&(id, _): &_| may_leave(enough, id) && slack_on(processors, id, job) >= enough;
        // On threads each wake-up is dear, so a reserve that is working takes what it can. It would
        // otherwise wake for each job that a full pool turns away.
        let working = is_on_threads.then(|| self.roles.reserve_of(job.stream()));
        let working = working.flatten().filter(&mut is_roomy);
        if let Some(choice) = working.or_else(|| candidates().find(is_roomy)) {
            return Ok(choice);
        }
        let mut roomiest = |least: Option<Span>| {
            candidates()
                .filter(|(id, _)| least.is_none_or(|least| may_leave(least, *id)))
                .map(|choice| (slack_on(processors, choice.0, job), choice))
                .min_by_key(|(slack, _)| Reverse(*slack))
        };
        // A refusal looks at every queue, to tell by how much the job falls short.
        let best = roomiest(Some(Span::ZERO))
            .filter(|(slack, _)| *slack >= Span::ZERO)
            .or_else(|| roomiest(None));
        match best.expect("the pool has a processor, or room for one") {
            (slack, choice) if slack >= Span::ZERO => Ok(choice),
            (slack, _) => Err(Span::ZERO - slack),
        }
    }

    fn enqueue<T>(
        &mut self,
        processors: &mut Processors<T>,
        id: ProcessorId,
        role: Role,
        job: Job<T>,
    ) {
        self.roles.assign(id, role);
        if role != Role::Pooled {
            processors.turn_on(id);
        }
        processors.enqueue(id, job);
        self.plan(processors, id);
    }

    fn set_timer<T>(&mut self, processors: &mut Processors<T>, id: ProcessorId, at: Time) {
        if self.timers.get(id.0) != at {
            self.timers.set(id.0, at);
            if processors.reports_timers {
                processors.note_change(id);
            }
        }
    }

    /// Brings the processor's backlog and timer up to date. What is due waits for `settle`, since
    /// within an instant arrivals come first.
    fn plan<T>(&mut self, processors: &mut Processors<T>, id: ProcessorId) {
        self.backlogs[id.0] = Backlog::of(&processors[id], processors.now);
        let at = match processors[id].on_since {
            None => processors.wake_time(id),
            Some(since) if processors[id].is_empty() => Some(since + processors.break_even),
            Some(_) => None,
        };
        self.set_timer(processors, id, at.unwrap_or(Time::NEVER));
    }
}

/// The slack that `job` would leave on a candidate, which may have yet to be added.
fn slack_on<T>(processors: &mut Processors<T>, id: ProcessorId, job: &Job<T>) -> Span {
    if id.0 < processors.all.len() {
        processors.slack_with(id, job)
    } else {
        job.key.deadline - job.work - processors.now - processors.conditions.default_wake_cost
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
            self.backlogs.push(Backlog::default());
            self.timers.make_room_for(id.0);
        }
        self.enqueue(processors, id, role, job);
        Ok(())
    }

    fn admit_as_placed(
        &mut self,
        processors: &mut Processors<T>,
        job: Job<T>,
        placement: Placement,
    ) -> Result<(), Job<T>> {
        let role_on = |id: &ProcessorId| self.roles.role_for(job.stream(), *id);
        let open = (0..processors.all.len()).map(ProcessorId);
        let chosen = placement.choose(processors, &job, open.filter(|id| role_on(id).is_some()));
        match chosen.and_then(|id| Some((id, role_on(&id)?))) {
            Some((id, role)) => self.enqueue(processors, id, role, job),
            None => return Err(job),
        }
        Ok(())
    }

    fn adopt(&mut self, _processors: &Processors<T>, id: ProcessorId) {
        self.roles.assign_any(id);
    }

    fn handle_change(&mut self, processors: &mut Processors<T>, id: ProcessorId) {
        if processors[id].is_empty() {
            self.roles
                .vacate(id, processors[id].is_on(), processors[id].is_closed());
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
}

#[cfg(test)]
mod tests;
