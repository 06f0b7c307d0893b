//! What the engine keeps in a processor's queue.

use super::batch::Batch;
use super::sites::SiteId;
use crate::report::MissCause;
use crate::schedule::{JobKey, Span, StreamId, Time};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::engine) struct TaskIndex(pub(super) u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::engine) struct SlotId(pub(super) u8);

pub(in crate::engine) struct Entry<W> {
    pub content: Content<W>,
    pub terms: Terms,
}

pub(in crate::engine) enum Content<W> {
    Job(W),
    Release {
        task: TaskIndex,
        /// The arrival of the task's release before this one, by which a cancel finds them all.
        previous: Time,
    },
    /// Room for the batch that spawners are filling in this slot.
    Credit(SlotId),
    Batch(Batch<W>),
    /// A lane has it.
    Started,
}

impl<W> Entry<W> {
    pub fn is_waiting(&self) -> bool {
        !matches!(self.content, Content::Started)
    }

    /// Whether it is free to change processors.
    pub fn may_move(&self) -> bool {
        matches!(self.content, Content::Job(_))
    }
}

/// Whose a job is, and what was reserved for it. A batch's are those of each member.
#[derive(Clone, Copy, Debug)]
pub(in crate::engine) struct Terms {
    pub budget: Span,
    /// Reserved beyond the budget, in case of an overrun.
    pub padding: Span,
    pub site: SiteId,
    pub(super) stream: u16,
    /// Flips at each drain, which waits only for the entries from before.
    pub(super) era: bool,
    /// For a job with no promise: why it is late, if it is. It has no time reserved, and runs at
    /// ordinary priority once no promised job is waiting.
    pub unpromised: Option<MissCause>,
}

impl Terms {
    pub(super) fn new(site: SiteId, stream: StreamId, budget: Span) -> Self {
        Self {
            budget,
            padding: Span::ZERO,
            site,
            stream: stream.0 as u16,
            era: false,
            unpromised: None,
        }
    }

    pub fn stream(&self) -> StreamId {
        StreamId(self.stream.into())
    }

    /// The job's own key, from the one that it has in its queue.
    pub fn own_key(&self, mut key: JobKey) -> JobKey {
        if self.unpromised.is_some() {
            key.deadline -= past_all_promises();
        }
        key
    }
}

/// Where a job stands in its queue if it has no promise.
pub(super) fn unpromised_key(key: JobKey) -> JobKey {
    JobKey {
        deadline: key.deadline.min(Time::HORIZON) + past_all_promises(),
        ..key
    }
}

/// Parts the keys of jobs with a promise from those of jobs with none.
#[inline]
pub(super) fn last_promised_key() -> JobKey {
    JobKey::past(Time::ZERO + past_all_promises() - Span::HORIZON.divided_by(4))
}

/// A deadline is at most two horizons away, and `Time::NEVER` four.
fn past_all_promises() -> Span {
    Span::HORIZON + Span::HORIZON + Span::HORIZON.halved()
}
