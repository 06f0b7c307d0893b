//! Which entry a lane starts next, and whether what was reserved for it is still enough.

use super::admission::Admission;
use super::entry::{Content, Terms, last_promised_key};
use super::queues::Queued;
use crate::engine::costs::ALLOWANCE;
use crate::engine::host::Host;
use crate::report::MissCause;
use crate::schedule::{JobKey, ProcessorId, Span};

/// A batch that is older than this is not being filled by a flood.
const FILLING_TIME: Span = Span::from_micros(250);
const MOST_PASSED: usize = 16;

/// Whether a batch that is being filled is passed over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::engine) enum Passing {
    No,
    /// This full batch is next, and the slack pays for running it first.
    To(JobKey),
    NothingElse,
}

/// What an idle processor should do if its first entry is a batch that spawners are still
/// filling. Closing each such batch at once would cost them a step every few jobs.
#[inline]
pub(in crate::engine) fn pass_filling<H: Host>(jobs: &Admission<H>, id: ProcessorId) -> Passing {
    let (queue, now) = (jobs.queues().schedule().processor(id).queue(), jobs.now());
    let is_filling = |job: &Queued<H::Work>| {
        matches!(job.data.content, Content::Credit(_)) && now - job.key.arrival < FILLING_TIME
    };
    if !queue.head().is_some_and(is_filling)
        || queue.demand().guarded_start < now + ALLOWANCE + ALLOWANCE
    {
        return Passing::No;
    }
    let entries = std::iter::successors(queue.head(), |job| queue.after(job.key));
    let Some(next) = entries.take(MOST_PASSED).find(|job| !is_filling(job)) else {
        return Passing::NothingElse;
    };
    let terms = next.data.terms;
    let is_covered =
        |new: Terms| new.budget + new.padding <= terms.budget && terms.unpromised.is_none();
    match next.data.content {
        Content::Batch(_) if jobs.need(terms, next.key).is_some_and(is_covered) => {
            Passing::To(next.key)
        }
        _ => Passing::No,
    }
}

/// The first entry with no promise, if half of its time has gone and entries with one are ahead.
#[inline]
pub(in crate::engine) fn first_overdue<H: Host>(
    jobs: &Admission<H>,
    id: ProcessorId,
) -> Option<JobKey> {
    let queue = jobs.queues().schedule().processor(id).queue();
    let promises_end = last_promised_key();
    if queue.last_key()? <= promises_end || queue.head()?.key > promises_end {
        return None;
    }
    let first = queue.after(promises_end)?;
    let own = first.data.terms.own_key(first.key);
    let is_due = jobs.now() >= own.arrival + (own.deadline - own.arrival).halved();
    (is_due
        && matches!(
            first.data.content,
            Content::Job(_) | Content::Release { .. } | Content::Batch(_)
        ))
    .then_some(first.key)
}

/// Makes sure that the processor's first entry can start without costing others their margin,
/// given what its site has shown since it was admitted. If it cannot, it is admitted anew with
/// all that it needs, or else loses its promise, as it also does if its site overruns and lanes
/// are running out. `replacement` is how long they would wait for another lane, beyond the usual.
/// Returns whether it is still first.
#[inline]
pub(in crate::engine) fn clear_head<H: Host>(
    jobs: &mut Admission<H>,
    id: ProcessorId,
    replacement: Option<Span>,
) -> bool {
    let processor = jobs.queues().schedule().processor(id);
    if let Some(Content::Credit(slot)) = processor.due().map(|job| &job.data.content) {
        jobs.close_batch(*slot);
    }
    let queue = jobs.queues().schedule().processor(id).queue();
    let Some(head) = queue.head().filter(|it| it.data.terms.unpromised.is_none()) else {
        return true;
    };
    let (key, old) = (head.key, head.data.terms);
    let count = match &head.data.content {
        Content::Batch(batch) => batch.waiting() as u64,
        _ => 1,
    };
    let new = jobs.need(old, key);
    if replacement.is_none() && new.is_none_or(|new| new.padding > Span::ZERO) {
        readmit(jobs, id, key, None);
        return false;
    }
    let each = new.map(|new| (new.budget + new.padding - old.budget - old.padding).or_zero());
    let sites = jobs.books().sites();
    let unforeseen = jobs.has_declared() && sites.is_learned(old.site);
    let mut once = Span::ZERO;
    if unforeseen && old.padding == Span::ZERO {
        once += jobs.queues().costs().overrun();
    }
    if unforeseen || sites.is_suspect(old.site) {
        once += replacement.unwrap_or_default();
    }
    let lacking = each.map_or(Span::HORIZON, |each| each.times(count) + once);
    if lacking == Span::ZERO || queue.last_key() == Some(key) {
        return true;
    }
    let demand = queue.demand();
    if jobs.now() + lacking <= demand.latest_start.min(demand.guarded_start + ALLOWANCE) {
        return true;
    }
    readmit(jobs, id, key, each.map(|each| (each, lacking)));
    false
}

/// `more` is what each job lacks, and what the entry does.
#[cold]
fn readmit<H: Host>(
    jobs: &mut Admission<H>,
    id: ProcessorId,
    key: JobKey,
    more: Option<(Span, Span)>,
) {
    let mut job = jobs.queues_mut().remove(id, key).expect("it is first");
    // The releases of a task share a closure, and so a processor.
    let beside = matches!(job.data.content, Content::Release { .. }).then_some(id);
    if let Some((each, lacking)) = more {
        let terms = &mut job.data.terms;
        if jobs.books().sites().is_learned(terms.site) {
            terms.budget += each;
            terms.padding = jobs.queues().costs().overrun();
        } else {
            terms.padding += each;
        }
        if let Content::Batch(batch) = &mut job.data.content {
            batch.reserve_more(each);
        }
        (job.work, job.guard) = (job.work + lacking, Span::ZERO);
        job = match jobs.queues_mut().place(job, beside) {
            Ok(processor) => return jobs.queues_mut().schedule_mut().handle_flush(processor),
            Err(refused) => refused.into_job(),
        };
    }
    let beside = (!jobs.queues().schedule().processor(id).is_empty()).then_some(id);
    jobs.queues_mut()
        .place_unpromised(job, MissCause::Overrun, beside);
}
