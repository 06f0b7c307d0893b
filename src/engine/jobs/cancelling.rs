//! Finding a waiting job in the queues, and taking it back.

use super::admission::Admission;
use super::books::Fate;
use super::entry::{Content, Entry, TaskIndex, unpromised_key};
use super::request::Ticket;
use crate::engine::host::Host;
use crate::schedule::{JobId, JobKey, ProcessorId, Span, Time};

/// What a cancel found.
pub(in crate::engine) enum Cancelled<W> {
    Job(W),
    /// The job may be among those that this processor's running batch has yet to start.
    Started(ProcessorId, JobKey),
    Nothing,
}

pub(in crate::engine) fn cancel<H: Host>(
    jobs: &mut Admission<H>,
    ticket: Ticket,
) -> Cancelled<H::Work> {
    jobs.close_batch_with(ticket.entry);
    for id in jobs.queues().schedule().processor_ids() {
        for key in [ticket.entry, unpromised_key(ticket.entry)] {
            match jobs.queues().schedule().processor(id).queue().get(key) {
                Some(job) if job.data.is_waiting() => {
                    let work = cancel_in(jobs, id, key, Some(ticket.id));
                    return work.map_or(Cancelled::Nothing, Cancelled::Job);
                }
                Some(_) => return Cancelled::Started(id, key),
                None => {}
            }
        }
    }
    Cancelled::Nothing
}

/// Cancels one job that waits on the processor, and discards it unless it is a task's release.
/// `None` if there is none; otherwise its task, if any.
pub(in crate::engine) fn cancel_any<H: Host>(
    jobs: &mut Admission<H>,
    id: ProcessorId,
) -> Option<Option<TaskIndex>> {
    jobs.close_batches();
    let queue = jobs.queues().schedule().processor(id).queue();
    let mut entries = std::iter::successors(queue.head(), |job| queue.after(job.key));
    let job = entries.find(|job| job.data.is_waiting())?;
    let key = job.key;
    if let Content::Release { task, .. } = job.data.content {
        cancel_release(jobs, id, key);
        return Some(Some(task));
    }
    let work = cancel_in(jobs, id, key, None)?;
    jobs.books_mut().discard(work, Fate::Cancelled);
    Some(None)
}

/// Cancels a release, if it is waiting. Returns the arrival of the one before it.
pub(super) fn cancel_release<H: Host>(
    jobs: &mut Admission<H>,
    id: ProcessorId,
    key: JobKey,
) -> Option<Time> {
    let queue = jobs.queues().schedule().processor(id).queue();
    let job = queue.get(key).or_else(|| queue.get(unpromised_key(key)))?;
    let Content::Release { previous, .. } = job.data.content else {
        return None;
    };
    let (key, terms, now) = (job.key, job.data.terms, jobs.now());
    jobs.remove(id, key);
    jobs.books_mut().cancelled(terms.own_key(key), &terms, now);
    Some(previous)
}

/// Cancels the entry's job, or one member of its batch.
fn cancel_in<H: Host>(
    jobs: &mut Admission<H>,
    id: ProcessorId,
    key: JobKey,
    member: Option<JobId>,
) -> Option<H::Work> {
    let now = jobs.now();
    let (mut work, mut is_over) = (None, true);
    jobs.edit(id, key, |entry, books| {
        let Content::Batch(batch) = &mut entry.content else {
            return Span::ZERO;
        };
        let before = batch.waiting_work();
        work = books.cancel_member(batch, member, &entry.terms, now);
        is_over = batch.waiting() == 0;
        before - batch.waiting_work()
    });
    if is_over {
        let Entry { content, terms } = jobs.remove(id, key)?.data;
        match content {
            Content::Batch(batch) => jobs.recycle(batch),
            Content::Job(job) => {
                jobs.books_mut().cancelled(terms.own_key(key), &terms, now);
                work = Some(job);
            }
            _ => unreachable!("only jobs and closed batches are cancelled here"),
        }
    }
    work
}
