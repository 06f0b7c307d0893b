//! The k+1 rule for many cores: further processors fill one at a time, whichever stream has the work.
//!
//! A processor has a role only while its queue has work: pooled, or the reserve of a stream. A job's
//! candidates are, in this order:
//! 1. the pooled processors, lowest number first;
//! 2. its stream's reserve, if it has one;
//! 3. one empty processor, the lowest that is on or else the lowest: as pooled if the pool has room,
//!    otherwise as the stream's reserve if it has none.
//!
//! The job goes to the first candidate that leaves it a margin of slack, or else to the roomiest if it fits
//! there. A pooled processor wakes as the shared processor of the k+1 rule does, and a reserve wakes at once.
//! Either turns off when it is empty and has been on for B.

mod queue_bound;
mod roles;

use std::cmp::Reverse;

use super::placement::Placement;
use super::rule::{NoRoom, Rule, delay_then_turn_off};
use crate::schedule::job::{Job, ProcessorId, Refused};
use crate::schedule::processors::Processors;
use crate::schedule::time::{Span, Time};
use crate::schedule::timers::Timers;
use queue_bound::QueueBound;
use roles::{Candidate, Role, Roles};

pub(super) struct Packed {
    roles: Roles,
    /// One for each processor.
    bounds: Vec<QueueBound>,
    /// When each processor next wakes or turns off.
    timers: Timers,
}

/// A candidate, with the slack that a job would leave there.
struct Offer {
    candidate: Candidate,
    slack: Span,
}

impl Packed {
    /// Starts with `present` processors, all off. It adds more, and so allocates, only if they are
    /// fewer than `most`.
    pub fn new(present: usize, most: usize, reserves: usize) -> Self {
        Self {
            roles: Roles::new(present, most, reserves),
            bounds: vec![QueueBound::default(); present],
            timers: Timers::new(present),
        }
    }

    /// The first candidate that leaves `job` enough slack, or else the roomiest.
    fn choose<T>(&self, processors: &mut Processors<T>, job: &Job<T>) -> Result<Candidate, NoRoom> {
        let enough = enough_slack(processors, job);
        let lateness = processors.conditions.lateness;
        let has_threads = processors.has_threads;
        let mut leaves_enough = |candidate: &Candidate| {
            self.may_leave(enough, candidate.id, job, lateness)
                && slack_on(processors, candidate.id, job) >= enough
        };
        // With real threads each wake-up is costly, so a reserve that is working takes what it can. It would
        // otherwise wake for each job that a full pool turns away.
        if has_threads
            && let Some(reserve) = self.roles.reserve_of(job.stream())
            && leaves_enough(&reserve)
        {
            return Ok(reserve);
        }
        if let Some(first) = self.roles.candidates(job.stream()).find(leaves_enough) {
            return Ok(first);
        }
        self.choose_roomiest(processors, job)
    }

    /// The candidate on which `job` leaves the most slack, if it fits there.
    fn choose_roomiest<T>(
        &self,
        processors: &mut Processors<T>,
        job: &Job<T>,
    ) -> Result<Candidate, NoRoom> {
        let lateness = processors.conditions.lateness;
        let candidates = || self.roles.candidates(job.stream());
        let may_fit =
            |candidate: &Candidate| self.may_leave(Span::ZERO, candidate.id, job, lateness);
        if let Some(offer) = best_offer(processors, candidates().filter(may_fit), job)
            && offer.slack >= Span::ZERO
        {
            return Ok(offer.candidate);
        }
        // A refusal searches every queue, to tell by how much the job falls short.
        let offer = best_offer(processors, candidates(), job);
        let offer = offer.expect("the pool has a processor, or room for one");
        if offer.slack >= Span::ZERO {
            Ok(offer.candidate)
        } else {
            Err(NoRoom::with_slack(offer.slack))
        }
    }

    /// A quick test, with no search of the queue. If it is false, `job` would leave less than `slack` there.
    #[inline]
    fn may_leave<T>(&self, slack: Span, id: ProcessorId, job: &Job<T>, lateness: Span) -> bool {
        let bound = self.bounds.get(id.0);
        bound.is_none_or(|bound| bound.most_slack_with(job) + lateness >= slack)
    }

    fn add_processor<T>(&mut self, processors: &mut Processors<T>) {
        let id = processors.add();
        self.roles.add_processor();
        self.bounds.push(QueueBound::default());
        self.timers.make_room_for(id.0);
    }

    fn enqueue<T>(&mut self, processors: &mut Processors<T>, chosen: Candidate, job: Job<T>) {
        let Candidate { id, role } = chosen;
        self.roles.assign(id, role);
        if role != Role::Pooled {
            processors.turn_on(id);
        }
        processors.enqueue(id, job);
        self.update(processors, id);
    }

    fn set_timer<T>(&mut self, processors: &mut Processors<T>, id: ProcessorId, at: Time) {
        if self.timers.get(id.0) != at {
            self.timers.set(id.0, at);
            if processors.has_threads {
                processors.note_change(id);
            }
        }
    }

    /// Brings the processor's bound and timer up to date. A timer that is due already is left to `settle`,
    /// because all the arrivals of an instant come before its wake-ups.
    fn update<T>(&mut self, processors: &mut Processors<T>, id: ProcessorId) {
        self.bounds[id.0] = QueueBound::of(&processors[id], processors.now);
        let at = match processors[id].on_since {
            None => processors.wake_time(id),
            Some(since) if processors[id].is_empty() => Some(since + processors.break_even),
            Some(_) => None,
        };
        self.set_timer(processors, id, at.unwrap_or(Time::NEVER));
    }
}

/// The slack that ends the search for a processor. It is normally the margin. A job that has less slack of
/// its own settles for that, since no processor could leave it more.
#[inline]
fn enough_slack<T>(processors: &Processors<T>, job: &Job<T>) -> Span {
    let conditions = &processors.conditions;
    let own_slack = job.key.deadline - job.work - processors.now + conditions.lateness;
    let reachable_margin = conditions.margin.min(own_slack);
    reachable_margin.max(processors.preferred_slack(job))
}

/// The first of the `candidates` on which `job` would leave the most slack.
fn best_offer<T>(
    processors: &mut Processors<T>,
    candidates: impl Iterator<Item = Candidate>,
    job: &Job<T>,
) -> Option<Offer> {
    let offers = candidates.map(|candidate| Offer {
        candidate,
        slack: slack_on(processors, candidate.id, job),
    });
    offers.min_by_key(|offer| Reverse(offer.slack))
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
        let chosen = match self.choose(processors, &job) {
            Ok(chosen) => chosen,
            Err(NoRoom { short_by }) => return Err(Refused::NoRoom { job, short_by }),
        };
        if chosen.id.0 == processors.all.len() {
            self.add_processor(processors);
        }
        self.enqueue(processors, chosen, job);
        Ok(())
    }

    fn admit_as_placed(
        &mut self,
        processors: &mut Processors<T>,
        job: Job<T>,
        placement: Placement,
    ) -> Result<(), Job<T>> {
        let as_candidate = |id| self.roles.as_candidate(id, job.stream());
        let all = (0..processors.all.len()).map(ProcessorId);
        let allowed = all.filter(|id| as_candidate(*id).is_some());
        let chosen = placement.choose(processors, &job, allowed);
        let Some(chosen) = chosen.and_then(as_candidate) else {
            return Err(job);
        };
        self.enqueue(processors, chosen, job);
        Ok(())
    }

    fn adopt(&mut self, _processors: &Processors<T>, id: ProcessorId) {
        self.roles.assign_any(id);
    }

    fn handle_change(&mut self, processors: &mut Processors<T>, id: ProcessorId) {
        if processors[id].is_empty() {
            self.roles.vacate(id, &processors[id]);
        }
        self.update(processors, id);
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
