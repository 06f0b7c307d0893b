//! When a processor runs a background job.
//!
//! A processor with an empty queue runs one at once. A processor with promised work runs one only
//! in its *free slack*, which is what is left beyond every guard and the cost of a demotion.

use super::overruns::expected_work;
use super::{Choice, ProcessorStatus, Start};
use crate::engine::host::Host;
use crate::engine::jobs::entry::Queued;
use crate::engine::jobs::kinds::Kinds;
use crate::engine::jobs::queues::{Place, Queues};
use crate::engine::tuning::{FIRST_INSPECTION, LARGEST_UNKNOWN_CHARGE, MISQUEUED_BY};
use crate::schedule::{Span, Time};

/// How long the processor can give to the first background job, if it should start that after `wait`.
pub(in crate::engine) fn background_time<H: Host>(
    queues: &mut Queues<H>,
    status: ProcessorStatus,
    wait: Span,
) -> Option<Span> {
    let id = status.processor;
    let job = queues.background().head()?;
    if status.has_many_stuck || !queues.is_open(id) {
        return None;
    }
    let Some(first) = queues.processor(id).queue().head() else {
        return Some(Span::HORIZON);
    };
    // A job that is late anyway can wait for those that have started.
    if status.is_stack_urgent && job.key.deadline < queues.now() {
        return None;
    }
    let is_starved = queues.background().is_starved() && first.data.spec.background.is_none();
    if !is_starved && !is_more_urgent(job, first, status, queues.now()) {
        return None;
    }
    let needed = least_useful_time(job, is_starved && !status.has_demoted, queues.now());
    let free_slack = queues.free_slack(id) - wait;
    (free_slack > Span::ZERO && free_slack >= needed).then_some(free_slack)
}

/// Whether the background `job` should go ahead of the `first` entry of a processor.
#[inline]
fn is_more_urgent<W>(
    job: &Queued<W>,
    first: &Queued<W>,
    status: ProcessorStatus,
    now: Time,
) -> bool {
    // Other background work is preempted only for a job of another kind that can still be on time.
    let may_go_first = first.data.spec.background.is_none()
        || (first.data.spec.kind != job.data.spec.kind && now < job.key.deadline);
    let is_at_bottom = first.key.deadline == Time::PAST_EVERY_DEADLINE;
    let first_deadline = match status.top {
        // A job that is late already, and has preempted no other, gives way to any that is not.
        Some(top) if top.entry == first.key && top.deadline < now && is_at_bottom => Time::NEVER,
        Some(top) if top.entry == first.key => top.deadline,
        _ => first.key.deadline,
    };
    may_go_first && job.key.deadline < first_deadline
}

/// The least free slack in which a background job starts.
///
/// Beside promised work that never ends, a job may never get all its time at once. If it
/// `may_be_demoted`, it then takes what there is and goes on at ordinary priority. That is no loss to
/// a job that is late anyway, or whose cost is only an estimate.
#[inline]
fn least_useful_time<W>(job: &Queued<W>, may_be_demoted: bool, now: Time) -> Span {
    let is_learned = job.data.spec.is_learned();
    let is_late = now + job.work > job.key.deadline;
    if may_be_demoted && (is_learned || is_late) {
        Span::ZERO
    } else if is_learned {
        job.work.max(job.data.spec.budget).max(FIRST_INSPECTION)
    } else {
        job.work
    }
}

/// Chooses the first background job, for a processor that can give it `time_limit`.
pub(super) fn choose<H: Host>(
    queues: &mut Queues<H>,
    kinds: &mut Kinds,
    time_limit: Span,
) -> Choice {
    let job = queues.background().head().expect("it has time");
    if let Some(work) = corrected_work(queues, kinds, job) {
        let removed = queues.remove(Place::Background, job.key);
        requeue(queues, kinds, removed.expect("it is first"), work);
        return Choice::Again;
    }
    // A job of a misjudged kind starts only where it has the time that it may take.
    let window = job.key.deadline - job.key.arrival;
    if let Some(time) = kinds.time_if_misjudged(&job.data.spec, window)
        && time > job.data.spec.budget
    {
        queues.edit(Place::Background, job.key, |job| {
            job.data.spec.budget = time;
            Span::ZERO
        });
        return Choice::Again;
    }
    let budget = kinds.budget(&job.data.spec).unwrap_or(FIRST_INSPECTION);
    Choice::Start(Start::new(job, budget, time_limit))
}

/// What a background job is now expected to take, if that is far more than it was queued with. Its kind
/// has then been charged too little, and it would start where there is too little time for it.
fn corrected_work<H: Host>(
    queues: &Queues<H>,
    kinds: &Kinds,
    job: &Queued<H::Work>,
) -> Option<Span> {
    if !job.data.spec.is_learned() {
        return None;
    }
    let spec = &job.data.spec;
    let estimate = kinds.estimate(spec);
    // A kind's share must also cover the rare long runs that its typical cost leaves out.
    let with_long_runs = if kinds.is_misjudged(spec) {
        estimate.peak()
    } else {
        estimate.mean()
    };
    let work = expected_work(job, queues.need(kinds, spec, job.key)?).max(with_long_runs);
    let queued_with = job.work.max(LARGEST_UNKNOWN_CHARGE);
    (work > queued_with.times(MISQUEUED_BY)).then_some(work)
}

/// Gives a job a new place in the background, for so much `work`.
fn requeue<H: Host>(
    queues: &mut Queues<H>,
    kinds: &mut Kinds,
    mut job: Queued<H::Work>,
    work: Span,
) {
    job.work = work;
    let now = queues.now();
    let flow = kinds.flow_mut(&job.data.spec);
    queues.background_mut().insert_corrected(job, flow, now);
}
