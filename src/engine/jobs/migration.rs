//! Moving a task to another processor.
//!
//! A task's releases share a closure, so those that wait all stand in one queue. If its deadline is
//! longer than its period some always wait, and without a move it would be refused on a full
//! processor while others sleep.

use super::books::SLICE;
use super::entry::{Content, Entry};
use super::queues::{Queued, Queues};
use crate::schedule::{Job, JobKey, ProcessorId, Span, Time};

/// The most releases that one step moves.
const MOST_MOVED: usize = 100;

/// Moves the `count` releases that wait on `from`, of which the last arrived at `latest`, to where
/// there is room for them and one more. Moves all or none. `key` gives a release's key.
#[cold]
pub(super) fn migrate<W: Send + 'static>(
    queues: &mut Queues<W>,
    (from, latest): (ProcessorId, Time),
    count: usize,
    key: impl Fn(Time) -> JobKey,
) -> Option<ProcessorId> {
    let mut keys = [key(latest); MOST_MOVED];
    let (keys, mut work) = (keys.get_mut(..count)?, Span::ZERO);
    let mut arrival = latest;
    for it in keys.iter_mut().rev() {
        *it = key(arrival);
        let job = copy(queues, from, *it)?;
        let Content::Release { previous, .. } = job.data.content else {
            return None;
        };
        (arrival, work) = (previous, work + job.work);
    }
    // One entry stands for them all, as if each followed straight on the oldest. The policy places it.
    let mut scout = copy(queues, from, *keys.first()?)?;
    (scout.key.deadline, scout.work) = (scout.key.deadline + work, scout.work + work);
    let (scout_key, reserved) = (scout.key, scout.work);
    let to = queues.place(scout, None).ok()?;
    queues.edit(to, scout_key, |_| reserved);
    let place = |key: &&JobKey| {
        // The rest of the step's slice needs its nodes too.
        to != from
            && queues.schedule_mut().stock().counts().least() > SLICE + 4
            && copy(queues, from, **key).is_some_and(|job| queues.place(job, Some(to)).is_ok())
    };
    let placed = keys.iter().take_while(place).count();
    let vacated = if placed == count { from } else { to };
    for key in &keys[..placed] {
        queues.remove(vacated, *key);
    }
    queues.remove(to, scout_key);
    (placed == count).then_some(to)
}

/// `None` unless it is a release that waits, with a promise.
fn copy<W: Send + 'static>(queues: &Queues<W>, id: ProcessorId, key: JobKey) -> Option<Queued<W>> {
    let job = queues.schedule().processor(id).queue().get(key)?;
    let Content::Release { task, previous } = job.data.content else {
        return None;
    };
    let data = Entry {
        content: Content::Release { task, previous },
        terms: job.data.terms,
    };
    Some(Job {
        key,
        stream: job.stream,
        work: job.work,
        guard: job.guard,
        data,
    })
}
