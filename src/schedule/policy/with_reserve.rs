//! The admission that `shared` and `paired` have in common.
//!
//! Under both, a job has two candidates: a processor that delays jobs, and a *reserve* that never does.
//! The policies differ in which streams share these two, and in when they turn off.

use super::placement::Placement;
use super::rule::NoRoom;
use crate::schedule::job::{Job, ProcessorId, Refused, StreamId};
use crate::schedule::processors::Processors;
use crate::schedule::time::Span;

/// The two processors that a job may go to.
#[derive(Clone, Copy)]
pub(super) struct Candidates {
    pub delaying: ProcessorId,
    pub reserve: ProcessorId,
}

pub(super) trait WithReserve {
    fn candidates(&self, stream: StreamId) -> Candidates;

    /// Puts a job in the queue of one of its candidates. A job that wakes the reserve wakes both.
    fn enqueue<T>(&mut self, processors: &mut Processors<T>, id: ProcessorId, job: Job<T>);
}

/// [`Rule::admit`](super::rule::Rule::admit) for such a policy.
#[inline]
pub(super) fn admit<T>(
    rule: &mut impl WithReserve,
    processors: &mut Processors<T>,
    job: Job<T>,
) -> Result<(), Refused<T>> {
    match choose(processors, rule.candidates(job.stream()), &job) {
        Ok(chosen) => {
            rule.enqueue(processors, chosen, job);
            Ok(())
        }
        Err(NoRoom { short_by }) => Err(Refused::NoRoom { job, short_by }),
    }
}

/// [`Rule::admit_as_placed`](super::rule::Rule::admit_as_placed) for such a policy.
#[inline]
pub(super) fn admit_as_placed<T>(
    rule: &mut impl WithReserve,
    processors: &mut Processors<T>,
    job: Job<T>,
    placement: Placement,
) -> Result<(), Job<T>> {
    let Candidates { delaying, reserve } = rule.candidates(job.stream());
    let Some(chosen) = placement.choose(processors, &job, [delaying, reserve].into_iter()) else {
        return Err(job);
    };
    rule.enqueue(processors, chosen, job);
    Ok(())
}

/// A job goes to the reserve if that is on anyway. Otherwise it is delayed, if that leaves a margin of slack.
/// The margin never causes a refusal, so failing both, the job goes wherever it has more room.
#[inline]
fn choose<T>(
    processors: &mut Processors<T>,
    Candidates { delaying, reserve }: Candidates,
    job: &Job<T>,
) -> Result<ProcessorId, NoRoom> {
    let preferred_slack = processors.preferred_slack(job);
    let is_reserve_first =
        processors[reserve].is_on() && !processors[reserve].conditions.is_last_resort;
    if is_reserve_first && processors.slack_with(reserve, job) >= preferred_slack {
        return Ok(reserve);
    }

    let slack_if_delayed = processors.slack_with(delaying, job);
    if slack_if_delayed >= processors.conditions.margin.max(preferred_slack) {
        return Ok(delaying);
    }

    let slack_on_reserve = processors.slack_with(reserve, job);
    let most_slack = slack_if_delayed.max(slack_on_reserve);
    if most_slack < Span::ZERO {
        Err(NoRoom::with_slack(most_slack))
    } else if slack_if_delayed >= slack_on_reserve {
        Ok(delaying)
    } else {
        Ok(reserve)
    }
}
