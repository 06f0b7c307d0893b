//! Small jobs of one kind, with nearly equal deadlines, that travel as one.
//!
//! To the schedule a group is one job, due when its first member is, with the work of all. It is
//! admitted while nearly empty, with room for more, so that spawners can fill it without a step.
//! A lane takes it into a batch like any other short entry. Each member's place keeps its spent
//! closure until a spawner needs that place again, so memory is freed by those who allocate it.

use arrayvec::ArrayVec;

use super::request::Origin;
use crate::engine::host::Host;
use crate::engine::tuning::{LONGEST_BATCH, MEMBER_COST};
use crate::platform::prefetch;
use crate::schedule::{JobId, JobKey, ProcessorId, Reusable, Span, Time};

pub(super) const MOST_MEMBERS: usize = 128;
/// How many members ahead are prefetched: enough to cover a miss in the cache with tiny jobs.
const FETCH_AHEAD: usize = 5;

pub(crate) type Group<W> = Reusable<Members<W>>;
/// Where a group lies while it is filled.
pub(crate) type Slot<H> = <H as Host>::Cell<Option<Group<<H as Host>::Work>>>;
/// A closure that has run, with only memory left to free.
pub(crate) type Spent<W> = Option<W>;

/// A member that starts, with its key and budget.
type Started<W> = (W, JobKey, Span);

/// What members have in common.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Shape {
    pub origin: Origin,
    /// Equal for windows within a quarter or less of each other.
    pub window_class: u8,
    pub start_within: Span,
}

/// What has been admitted for a group, and so which jobs may join it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Credit {
    pub shape: Shape,
    /// The group's key. No member is due earlier.
    pub key: JobKey,
    pub processor: ProcessorId,
    /// How many members it may have.
    pub jobs: usize,
    /// What is reserved for all of them together.
    pub work: Span,
    /// The budget of every member, if it was learned.
    pub learned: Option<Span>,
    /// What is reserved for each beside its budget.
    pub extra: Span,
}

/// A member fills one cache line, since each goes from the spawner's core to the lane's and back.
#[repr(align(64))]
pub(in crate::engine) struct Member<W> {
    work: Option<W>,
    pub key: JobKey,
    budget_ns: u32,
    took_ns: u32,
    /// `NEVER` unless the lane has run it and moved on.
    pub finish: Time,
}

impl<W> Member<W> {
    pub fn budget(&self) -> Span {
        Span::from_nanos(self.budget_ns.into())
    }

    pub fn took(&self) -> Span {
        Span::from_nanos(self.took_ns.into())
    }
}

/// In `places`: `..recorded` are in the report, `..next` have started, and `..len` are members. A
/// member from `next` on that has no closure was cancelled.
#[repr(C)]
pub(crate) struct Members<W> {
    credit: Option<Credit>,
    recorded: usize,
    next: usize,
    len: usize,
    /// How many members have neither started nor been cancelled.
    waiting: usize,
    waiting_work: Span,
    largest_budget: Span,
    /// How many the engine last knew to be waiting.
    known_waiting: usize,
    places: ArrayVec<Member<W>, MOST_MEMBERS>,
}

impl<W> Default for Members<W> {
    fn default() -> Self {
        Self {
            credit: None,
            recorded: 0,
            next: 0,
            len: 0,
            waiting: 0,
            waiting_work: Span::ZERO,
            largest_budget: Span::ZERO,
            known_waiting: 0,
            places: ArrayVec::new(),
        }
    }
}

impl<W> Members<W> {
    pub(super) fn open<H: Host<Work = W>>(&mut self, credit: Credit) {
        self.prefetch_first::<H>(0);
        debug_assert!(self.waiting == 0 && credit.jobs <= MOST_MEMBERS);
        self.credit = Some(credit);
        self.recorded = 0;
        self.next = 0;
        self.len = 0;
        self.known_waiting = credit.jobs;
        self.largest_budget = Span::ZERO;
    }

    pub(super) fn credit(&self) -> &Credit {
        self.credit.as_ref().expect("it has been opened")
    }

    /// Whether the credit covers a job of this shape, deadline and declared budget.
    #[inline]
    pub(super) fn has_room_for(&self, shape: Shape, deadline: Time, budget: Span) -> bool {
        let credit = self.credit();
        credit.shape == shape
            && self.len < credit.jobs
            && deadline >= credit.key.deadline
            && self.waiting_work + credit.learned.unwrap_or(budget) + credit.extra <= credit.work
    }

    /// Adds a job that the group `has_room_for`. Returns the spent closure that was in its place.
    #[inline(always)]
    pub fn add<H: Host<Work = W>>(&mut self, key: JobKey, budget: Span, work: W) -> Spent<W> {
        let credit = self.credit();
        let budget = credit.learned.unwrap_or(budget);
        let extra = credit.extra;
        let member = Member {
            work: Some(work),
            key,
            budget_ns: budget.nanos() as u32,
            took_ns: 0,
            finish: Time::NEVER,
        };
        self.prefetch::<H>(self.len + FETCH_AHEAD);
        let spent = match self.places.get_mut(self.len) {
            Some(place) => std::mem::replace(place, member).work,
            None => {
                self.places.push(member);
                None
            }
        };
        self.largest_budget = self.largest_budget.max(budget);
        self.len += 1;
        self.waiting += 1;
        self.waiting_work += budget + extra;
        spent
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(in crate::engine) fn waiting(&self) -> usize {
        self.waiting
    }

    /// What is reserved for the members that have not started.
    pub(in crate::engine) fn waiting_work(&self) -> Span {
        self.waiting_work
    }

    /// How long a lane may spend on the members before its next turn. What is reserved for overruns
    /// is no part of that.
    pub(in crate::engine) fn allowed(&self) -> Span {
        let for_overruns = (self.credit().extra - MEMBER_COST).times(self.waiting as u64);
        (self.waiting_work - for_overruns).min(LONGEST_BATCH)
    }

    /// The largest of its members' budgets.
    pub(super) fn budget(&self) -> Span {
        self.largest_budget
    }

    /// How many fewer are waiting than at the last call, or than the credit allowed.
    pub(super) fn take_freed(&mut self) -> usize {
        std::mem::replace(&mut self.known_waiting, self.waiting) - self.waiting
    }

    /// Takes out the waiting member with this id, or the last one for `None`.
    pub(super) fn cancel(&mut self, id: Option<JobId>) -> Option<(JobKey, W)> {
        let wanted =
            |member: &Member<W>| member.work.is_some() && id.is_none_or(|id| member.key.id == id);
        let at = self.next + self.places[self.next..self.len].iter().rposition(wanted)?;
        let (work, _budget) = self.take(at)?;
        Some((self.places[at].key, work))
    }

    /// Starts the first waiting member.
    #[inline]
    pub(super) fn start_next<H: Host<Work = W>>(&mut self) -> Option<Started<W>> {
        self.prefetch::<H>(self.next + FETCH_AHEAD);
        while self.waiting > 0 {
            self.next += 1;
            if let Some((work, budget)) = self.take(self.next - 1) {
                return Some((work, self.places[self.next - 1].key, budget));
            }
        }
        None
    }

    /// Ends the member that started last, and keeps what is left of its closure.
    #[inline]
    pub(super) fn end_current(&mut self, start: Time, finish: Time, spent: Spent<W>) {
        let current = &mut self.places[self.next - 1];
        current.finish = finish;
        current.took_ns = (finish - start).nanos() as u32;
        current.work = spent;
    }

    /// The members that `end_current` has ended since the last call.
    pub(super) fn take_ended(&mut self) -> impl Iterator<Item = &Member<W>> + Clone {
        let first = std::mem::replace(&mut self.recorded, self.next);
        let places = self.places[first..self.recorded].iter();
        places.filter(|member| member.finish < Time::NEVER)
    }

    /// A hint that the first waiting members will start soon.
    pub(super) fn prefetch_waiting<H: Host<Work = W>>(&self) {
        self.prefetch_first::<H>(self.next);
    }

    #[inline]
    fn take(&mut self, at: usize) -> Option<(W, Span)> {
        let member = &mut self.places[at];
        let work = member.work.take()?;
        let budget = member.budget();
        self.waiting -= 1;
        self.waiting_work -= budget + self.credit().extra;
        Some((work, budget))
    }

    fn prefetch_first<H: Host<Work = W>>(&self, first: usize) {
        for at in first..first + FETCH_AHEAD {
            prefetch(self.places.as_ptr().wrapping_add(at));
        }
        for at in first..=first + FETCH_AHEAD {
            self.prefetch::<H>(at);
        }
    }

    /// Prefetches the closure of the member `at` this place, and a later member itself.
    #[inline]
    fn prefetch<H: Host<Work = W>>(&self, at: usize) {
        let later = self.places.as_ptr().wrapping_add(at + FETCH_AHEAD);
        prefetch(later);
        if let Some(work) = self.places.get(at).and_then(|member| member.work.as_ref()) {
            H::prefetch(work);
        }
    }
}
