//! What the engine keeps in a queue. An *entry* is one job, one release of a task, or one group.
//!
//! Millions of entries can wait, so these types are kept small.

use super::drain::Cohort;
use super::group::Group;
use super::request::Request;
use crate::report::MissCause;
use crate::schedule::{Job, Span, StreamId};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::engine) struct TaskIndex(pub(super) u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::engine) struct SlotId(pub(super) u8);

/// A row of the report.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::engine) struct RowId(pub(super) u16);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::engine) struct KindId(pub(super) u16);

pub(in crate::engine) type Queued<W> = Job<Entry<W>>;

pub(in crate::engine) struct Entry<W> {
    pub content: Content<W>,
    pub spec: JobSpec,
}

pub(in crate::engine) enum Content<W> {
    Job(W),
    /// A run of a periodic task, or a poll of a future.
    Release(TaskIndex),
    /// Room for the group that spawners are filling in this slot.
    Credit(SlotId),
    Group(Group<W>),
    /// A lane has taken the content. The entry stays, to reserve the time that the job has left.
    Started,
}

impl<W> Entry<W> {
    pub(super) fn new(content: Content<W>, spec: JobSpec) -> Self {
        Self { content, spec }
    }

    pub(super) fn into_closure(self) -> W {
        match self.content {
            Content::Job(work) => work,
            _ => unreachable!("it was handed in as a job"),
        }
    }

    pub fn is_waiting(&self) -> bool {
        !matches!(self.content, Content::Started)
    }

    /// Whether the entry is free to change processors.
    pub fn may_move(&self) -> bool {
        matches!(self.content, Content::Job(_))
    }
}

/// Whose a job is, and what it was admitted with. For a group, this describes each member.
#[derive(Clone, Copy, Debug)]
pub(in crate::engine) struct JobSpec {
    /// The declared budget. For a learned one, what the job is expected to take: zero if that is unknown.
    pub budget: Span,
    pub row: RowId,
    pub(super) kind: KindId,
    stream: u16,
    /// `LEARNED`, `POLL` and the cohort, packed into one byte.
    marks: u8,
    /// For a background job: the cause to report if it ends late. `None` for a promised job.
    pub background: Option<MissCause>,
}

const LEARNED: u8 = 1;
const POLL: u8 = 2;
/// The bits from this one up hold the cohort.
const COHORT_SHIFT: u8 = 2;

impl JobSpec {
    pub(super) fn new(request: &Request, row: RowId, kind: KindId, cohort: Cohort) -> Self {
        let origin = request.origin;
        let learned = if origin.learned { LEARNED } else { 0 };
        Self {
            budget: request.budget,
            row,
            kind,
            stream: origin.stream.0 as u16,
            marks: learned | ((cohort as u8) << COHORT_SHIFT),
            background: None,
        }
    }

    pub fn stream(&self) -> StreamId {
        StreamId(self.stream.into())
    }

    pub fn is_learned(&self) -> bool {
        self.marks & LEARNED != 0
    }

    pub fn is_poll(&self) -> bool {
        self.marks & POLL != 0
    }

    pub(super) fn cohort(&self) -> Cohort {
        Cohort::ALL[usize::from(self.marks >> COHORT_SHIFT)]
    }

    /// Notes what the job is expected to take, if its budget is learned. A declared budget stays.
    #[inline]
    pub(super) fn expect(&mut self, work: Span) {
        if self.is_learned() {
            self.budget = work;
        }
    }

    pub(super) fn set_poll(&mut self) {
        self.marks |= POLL;
    }

    pub(super) fn set_cohort(&mut self, cohort: Cohort) {
        self.marks = self.marks & (LEARNED | POLL) | (cohort as u8) << COHORT_SHIFT;
    }
}
