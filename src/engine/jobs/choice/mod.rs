//! Which entry a lane starts next, and for how long that may run.
//!
//! As a rule it is the first entry in the processor's queue. There are three exceptions, and none
//! may cost another promised job its deadline:
//!
//! - A background job goes first, if the queue has the slack for it (`background.rs`).
//! - A group that a flood is still filling is passed over for a full one.
//! - An entry whose kind takes more than it reserves goes to the background (`overruns.rs`).

mod background;
mod overruns;

use super::entry::{Content, JobSpec, Queued};
use super::kinds::Kinds;
use super::parts::Jobs;
use super::queues::{Place, Queues};
use crate::engine::host::Host;
use crate::engine::losses::Losses;
use crate::engine::tuning::{FILLING_TIME, MOST_PASSED, SHORTEST_GRACE, SLACK_TO_PASS, TOLERANCE};
use crate::report::MissCause;
use crate::schedule::{JobKey, ProcessorId, Span, Time};
pub(in crate::engine) use background::background_time;

/// What a processor's lanes are doing, as far as the choice goes.
#[derive(Clone, Copy, Debug)]
pub(in crate::engine) struct ProcessorStatus {
    pub processor: ProcessorId,
    pub top: Option<TopJob>,
    pub losses: Losses,
    /// Whether the jobs on the stack should end before a late job starts. That is so if a pause is due,
    /// which needs an empty stack, or if a background job on the stack can still be on time.
    pub is_stack_urgent: bool,
    /// Whether a demoted job is computing there.
    pub has_demoted: bool,
    /// Whether so many jobs are stuck that only kinds with no stuck job may start.
    pub has_many_stuck: bool,
    pub while_filling: WhileFilling,
}

/// What a lane does if all that it could start is a group that a flood is still filling.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::engine) enum WhileFilling {
    Start,
    Wait,
}

/// The job on top of a processor's stack.
#[derive(Clone, Copy, Debug)]
pub(in crate::engine) struct TopJob {
    /// Its key in the queue.
    pub entry: JobKey,
    /// Its own deadline, which differs from its entry's if it is a background job.
    pub deadline: Time,
}

impl ProcessorStatus {
    fn has_overruns(&self) -> bool {
        self.losses.overruns > TOLERANCE
    }
}

pub(in crate::engine) enum Choice {
    Start(Start),
    /// The queues have changed, and the choice must be made anew.
    Again,
    Nothing,
}

/// The entry that has been chosen.
#[derive(Clone, Copy)]
pub(in crate::engine) struct Start {
    /// The key under which it waits.
    pub key: JobKey,
    pub spec: JobSpec,
    /// How long it may be on top before the supervisor inspects it.
    pub allowed: Span,
    /// The part of that time which the entry has not reserved.
    pub unreserved: Span,
    /// For a background job: the most time that the processor can give to the background.
    pub time_limit: Span,
}

impl Start {
    fn new<W>(job: &Queued<W>, budget: Span, time_limit: Span) -> Self {
        let allowed = match &job.data.content {
            Content::Group(group) => group.allowed(),
            _ => budget.min(time_limit),
        };
        Self {
            key: job.key,
            spec: job.data.spec,
            allowed,
            unreserved: Span::ZERO,
            time_limit,
        }
    }

    fn promised<W>(job: &Queued<W>) -> Self {
        Self::new(job, job.data.spec.budget, Span::HORIZON)
    }

    /// Where the entry waits, if it was chosen for the processor `id`.
    pub fn place(&self, id: ProcessorId) -> Place {
        match self.spec.background {
            Some(_) => Place::Background,
            None => Place::Processor(id),
        }
    }
}

pub fn choose<H: Host>(jobs: &mut Jobs<H>, status: ProcessorStatus) -> Choice {
    let id = status.processor;
    if let Some(time_limit) = background_time(&mut jobs.queues, status, Span::ZERO) {
        return background::choose(&mut jobs.queues, jobs.accounts.kinds_mut(), time_limit);
    }
    let Some(first) = jobs.queues.first_waiting(id) else {
        return Choice::Nothing;
    };
    if let Content::Credit(slot) = first.data.content {
        if let Some(choice) = pass_filling(&jobs.queues, status) {
            return choice;
        }
        jobs.close_group(slot);
        return Choice::Again;
    }
    let mut start = Start::promised(first);
    if is_above_suspicion(jobs.accounts.kinds(), &start.spec, status) {
        return Choice::Start(start);
    }
    if let Some(work) = overruns::must_go_last(&jobs.queues, &jobs.accounts, first, status) {
        let removed = jobs.queues.remove(Place::Processor(id), start.key);
        let job = removed.expect("it is first");
        let job = Queued::new(job.key, work, job.stream(), job.data);
        jobs.queues
            .place_in_background(jobs.accounts.kinds_mut(), job, MissCause::Overrun);
        return Choice::Again;
    }
    // A learned job has reserved only what it typically takes. If it can, it gets its whole budget at
    // once, which saves the supervisor an inspection.
    let whole_budget = jobs
        .accounts
        .kinds()
        .budget(&start.spec)
        .unwrap_or_default();
    let more = whole_budget - start.spec.budget;
    if more > SHORTEST_GRACE && !matches!(first.data.content, Content::Group(_)) {
        start.unreserved = more.min(jobs.queues.free_slack(id).halved()).or_zero();
        start.allowed += start.unreserved;
    }
    Choice::Start(start)
}

/// A declared budget is believed, unless the job's kind shares the blame for the processor's overruns or
/// for its many stuck jobs.
#[inline]
fn is_above_suspicion(kinds: &Kinds, spec: &JobSpec, status: ProcessorStatus) -> bool {
    let may_have_overrun = status.has_overruns() && !kinds.estimate(spec).is_nothing();
    let adds_to_crowd = status.has_many_stuck && kinds.has_demoted(spec);
    !spec.is_learned() && !may_have_overrun && !adds_to_crowd
}

/// What to do instead of closing the first entry, if that is a group that a flood is filling and
/// the slack pays for passing it over. Closing each group at once would cost a step every few jobs.
fn pass_filling<H: Host>(queues: &Queues<H>, status: ProcessorStatus) -> Option<Choice> {
    let queue = queues.processor(status.processor).queue();
    let now = queues.now();
    let is_filling = |job: &Queued<H::Work>| {
        matches!(job.data.content, Content::Credit(_))
            && now < job.wake_by().min(job.key.arrival + FILLING_TIME)
    };
    let has_slack = queue.demand().guarded_start >= now + SLACK_TO_PASS;
    if status.top.is_some() || !queue.head().is_some_and(is_filling) || !has_slack {
        return None;
    }
    let entries = std::iter::successors(queue.head(), |job| queue.after(job.key));
    let Some(next) = entries.take(MOST_PASSED).find(|job| !is_filling(job)) else {
        return (status.while_filling == WhileFilling::Wait).then_some(Choice::Nothing);
    };
    let is_full = matches!(next.data.content, Content::Group(_));
    is_full.then(|| Choice::Start(Start::promised(next)))
}
