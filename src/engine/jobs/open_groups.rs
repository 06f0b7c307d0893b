//! The way in without a step: slots in which open groups wait for spawners.
//!
//! An open group stands in its queue with all the work that its credit allows, so whatever joins it
//! has been admitted already, whatever else the queues and the timetable hold. It is closed, and
//! gives back what it has not used, when it is full, when a lane gets to it, and before any refusal.

use super::accounts::Accounts;
use super::entry::{Content, SlotId};
use super::group::{Credit, Group, MOST_MEMBERS, Members, Shape, Slot, Spent};
use super::queues::{Place, Queues};
use super::request::{Request, Ticket};
use crate::engine::host::Host;
use crate::engine::tuning::LARGEST_MEMBER;
use crate::schedule::{FreeList, JobKey, Span, Time};

pub(crate) const SLOTS: usize = 128;
/// A new group has room for this many more members than half as many again as the last.
const FEWEST_MEMBERS: usize = 8;
/// Beyond so many groups, more are opened only while they are half full on average. That bounds
/// the memory of a waiting job.
const THIN_GROUPS: usize = 64;

/// Admits a job with no step, if an open group has room for it. Only then is the closure taken from
/// `work`. The caller frees the spent closure that comes back.
#[inline]
pub(crate) fn try_join_group<H: Host>(
    slots: &[Slot<H>],
    request: &Request,
    now: impl FnOnce() -> Time,
    work: &mut Option<H::Work>,
) -> Option<(Ticket, Spent<H::Work>)> {
    if request.start.is_some() || request.budget > LARGEST_MEMBER {
        return None;
    }
    let key = request.key(now());
    let shape = shape_of(request, key);
    choices(shape, request).into_iter().find_map(|slot| {
        H::try_with(&slots[usize::from(slot.0)], |group| {
            let group = group.as_mut()?;
            if !group.has_room_for(shape, key.deadline, request.budget) {
                return None;
            }
            let ticket = Ticket {
                entry: group.credit().key,
                id: key.id,
            };
            let spent = group.add::<H>(key, request.budget, work.take()?);
            Some((ticket, spent))
        })?
    })
}

#[inline]
pub(super) fn shape_of(request: &Request, key: JobKey) -> Shape {
    Shape {
        origin: request.origin,
        window_class: window_class(key.deadline - key.arrival),
        start_within: request.start_within,
    }
}

/// A logarithmic scale with four classes for each power of two.
#[inline]
fn window_class(window: Span) -> u8 {
    // Setting this bit makes sure that two bits follow the highest.
    let nanos = window.nanos() | 4;
    let magnitude = nanos.ilog2();
    let next_two_bits = (nanos >> (magnitude - 2)) as u32 % 4;
    (4 * magnitude + next_two_bits) as u8
}

/// The slots in which a group for this job may lie. There are two, so that two busy shapes seldom have to share one.
#[inline]
fn choices(shape: Shape, request: &Request) -> [SlotId; 2] {
    let salt = (request.producer as usize) << 8 | usize::from(shape.window_class);
    let first = (shape.origin.hash(salt) >> (u64::BITS - SLOTS.ilog2())) as u8;
    [SlotId(first), SlotId(first ^ 1)]
}

/// A group as it was closed.
pub(super) struct Closed {
    pub key: JobKey,
    pub jobs: usize,
    pub work: Span,
}

pub(in crate::engine) struct OpenGroups<H: Host> {
    slots: Vec<Slot<H>>,
    /// By slot: the credit of its open group, readable without the slot's lock.
    open: Vec<Option<Credit>>,
    /// A bit for each slot that is open.
    is_open: u128,
    /// How many members each slot's last group had.
    last_len: [u8; SLOTS],
    free_list: FreeList<Members<H::Work>>,
    /// How many groups are closed and have not ended.
    groups: usize,
    /// How many members they were closed with.
    members: usize,
}

impl<H: Host> OpenGroups<H> {
    pub(super) fn new(slots: Vec<Slot<H>>) -> Self {
        assert_eq!(slots.len(), SLOTS);
        Self {
            slots,
            open: vec![None; SLOTS],
            is_open: 0,
            last_len: [0; SLOTS],
            free_list: FreeList::default(),
            groups: 0,
            members: 0,
        }
    }

    /// The memory for new groups.
    pub fn free_list(&mut self) -> &mut FreeList<Members<H::Work>> {
        &mut self.free_list
    }

    /// The first slot whose open group is `wanted`, given its key.
    pub(super) fn find(&self, wanted: impl Fn(JobKey) -> bool) -> Option<SlotId> {
        let mut bits = self.is_open;
        while bits != 0 {
            let index = bits.trailing_zeros() as usize;
            if self.open[index].is_some_and(|credit| wanted(credit.key)) {
                return Some(SlotId(index as u8));
            }
            bits &= bits - 1;
        }
        None
    }

    /// The slot for the next group of this shape: the one that has its last, or else a free one.
    pub(super) fn slot_for(&self, shape: Shape, request: &Request) -> SlotId {
        let rank = |slot: &SlotId| match self.open[usize::from(slot.0)] {
            Some(open) if open.shape == shape => 0,
            None => 1,
            Some(_) => 2,
        };
        let [first, second] = choices(shape, request);
        std::cmp::min_by_key(first, second, rank)
    }

    /// How many members the slot's next group should have room for, if it is to have one.
    pub(super) fn size_for(&self, slot: SlotId) -> Option<usize> {
        let is_dense = self.groups <= THIN_GROUPS + self.members / (MOST_MEMBERS / 2);
        let last = usize::from(self.last_len[usize::from(slot.0)]);
        is_dense.then(|| (last + last / 2 + FEWEST_MEMBERS).min(MOST_MEMBERS))
    }

    /// Opens a group whose credit has been admitted, with its first member's budget and closure.
    pub(super) fn open(
        &mut self,
        slot: SlotId,
        credit: Credit,
        budget: Span,
        work: H::Work,
    ) -> Spent<H::Work> {
        let index = usize::from(slot.0);
        let mut group = self.free_list.take();
        group.open::<H>(credit);
        let spent = group.add::<H>(credit.key, budget, work);
        debug_assert!(self.open[index].is_none());
        self.open[index] = Some(credit);
        self.is_open |= 1 << index;
        H::with(&self.slots[index], |place| *place = Some(group));
        spent
    }

    /// Closes the slot's group, if it has one. The group takes the place of its credit in the queue,
    /// and gives back the time and the places that it has not used.
    pub(super) fn close(
        &mut self,
        slot: SlotId,
        queues: &mut Queues<H>,
        accounts: &mut Accounts<H::Work>,
    ) -> Option<Closed> {
        let mut group = self.take(slot)?;
        let credit = *group.credit();
        let closed = Closed {
            key: credit.key,
            jobs: group.waiting(),
            work: group.waiting_work(),
        };
        queues.edit(Place::Processor(credit.processor), credit.key, |job| {
            let mut spec = job.data.spec;
            spec.budget = group.budget();
            accounts.submitted(&spec, closed.jobs as u64);
            accounts.dequeued(&spec, group.take_freed());
            job.data.content = Content::Group(group);
            credit.work - closed.work
        });
        Some(closed)
    }

    /// Closes every open group. Returns whether there were any.
    pub(super) fn close_all(
        &mut self,
        queues: &mut Queues<H>,
        accounts: &mut Accounts<H::Work>,
    ) -> bool {
        let had_any = self.is_open != 0;
        while let Some(slot) = self.find(|_| true) {
            self.close(slot, queues, accounts);
        }
        had_any
    }

    fn take(&mut self, slot: SlotId) -> Option<Group<H::Work>> {
        let index = usize::from(slot.0);
        self.open[index].take()?;
        self.is_open &= !(1 << index);
        let group = H::with(&self.slots[index], Option::take).expect("the slot was open");
        self.last_len[index] = group.waiting() as u8;
        self.groups += 1;
        self.members += group.len();
        Some(group)
    }

    /// Keeps the memory of a group that has no member left to start.
    pub(super) fn recycle(&mut self, group: Group<H::Work>) {
        debug_assert_eq!(group.waiting(), 0);
        self.groups -= 1;
        self.members -= group.len();
        self.free_list.put(group);
    }
}
