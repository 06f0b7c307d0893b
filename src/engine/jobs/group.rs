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

/// The terms on which jobs may join.
#[derive(Clone, Copy, Debug)]
pub(super) struct Credit {
    pub shape: Shape,
    /// The group's key. No member is due earlier.
    pub key: JobKey,
    pub processor: ProcessorId,
    pub jobs: usize,
    pub work: Span,
    /// The budget of every member, if it was learned.
    pub learned: Option<Span>,
    /// What is reserved for each beside its budget.
    pub extra: Span,
}

/// One cache line, since each goes from the spawner's core to the lane's and back.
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
    /// Of the members that have not started.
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
        (self.recorded, self.next, self.len) = (0, 0, 0);
        (self.known_waiting, self.largest_budget) = (credit.jobs, Span::ZERO);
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

    /// Adds a job that it `has_room_for`.
    #[inline(always)]
    pub fn add<H: Host<Work = W>>(&mut self, key: JobKey, budget: Span, work: W) -> Spent<W> {
        let credit = self.credit();
        let (budget, extra) = (credit.learned.unwrap_or(budget), credit.extra);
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

    /// How long a lane may spend on them before its next turn. What is reserved for overruns is no part of that.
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
        let wanted = |it: &Member<W>| it.work.is_some() && id.is_none_or(|id| it.key.id == id);
        let at = self.next + self.places[self.next..self.len].iter().rposition(wanted)?;
        Some((self.places[at].key, self.take(at)?.0))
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
        let (work, budget) = (member.work.take()?, member.budget());
        self.waiting -= 1;
        self.waiting_work -= budget + self.credit().extra;
        Some((work, budget))
    }

    fn prefetch_first<H: Host<Work = W>>(&self, first: usize) {
        let places = (first..first + FETCH_AHEAD).map(|at| self.places.as_ptr().wrapping_add(at));
        places.for_each(prefetch);
        (first..=first + FETCH_AHEAD).for_each(|at| self.prefetch::<H>(at));
    }

    #[inline]
    fn prefetch<H: Host<Work = W>>(&self, at: usize) {
        let later = self.places.as_ptr().wrapping_add(at + FETCH_AHEAD);
        prefetch(later);
        if let Some(work) = self.places.get(at).and_then(|it| it.work.as_ref()) {
            H::prefetch(work);
        }
    }
}
