//! Which processors are pooled, reserves or empty, kept so that none is looked at in vain.

use std::iter;

use fixedbitset::FixedBitSet;

use crate::schedule::job::{ProcessorId, StreamId};

/// What a processor with work is there for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Pooled,
    /// Stream i uses reserve i mod r.
    Reserve(usize),
}

pub(super) struct Roles {
    /// `None` for an empty processor.
    of_processor: Vec<Option<Role>>,
    reserves: Vec<Option<ProcessorId>>,
    pooled: FixedBitSet,
    /// How many more processors may be pooled.
    room_in_pool: usize,
    empty: FixedBitSet,
    /// The empty processors that are on.
    standing_by: FixedBitSet,
    /// Those with no work that have lost their cores. They do not count as empty.
    closed: FixedBitSet,
}

impl Roles {
    pub fn new(present: usize, most: usize, reserves: usize) -> Self {
        debug_assert!(0 < reserves && reserves < most && present <= most);
        let mut empty = FixedBitSet::with_capacity(present);
        empty.insert_range(..);
        Self {
            of_processor: vec![None; present],
            reserves: vec![None; reserves],
            pooled: FixedBitSet::with_capacity(present),
            room_in_pool: most - reserves,
            empty,
            standing_by: FixedBitSet::with_capacity(present),
            closed: FixedBitSet::with_capacity(present),
        }
    }

    pub fn add_processor(&mut self) {
        let index = self.of_processor.len();
        self.of_processor.push(None);
        self.closed.grow(index + 1);
        self.pooled.grow(index + 1);
        self.standing_by.grow(index + 1);
        self.empty.grow_and_insert(index);
    }

    pub fn pooled(&self) -> impl Iterator<Item = ProcessorId> {
        self.pooled.ones().map(ProcessorId)
    }

    pub fn reserve_of(&self, stream: StreamId) -> Option<(ProcessorId, Role)> {
        let slot = stream.0 % self.reserves.len();
        self.reserves[slot].map(|id| (id, Role::Reserve(slot)))
    }

    /// Where a job of `stream` may go, in order of preference, each with the role it would then
    /// have. The last may be a processor that has yet to be added.
    pub fn candidates(&self, stream: StreamId) -> impl Iterator<Item = (ProcessorId, Role)> {
        let beyond_pool = iter::once_with(move || {
            let reserve = self.reserve_of(stream);
            let empty = self.role_for_empty(stream);
            let empty = empty.map(|role| (self.first_empty(), role));
            reserve.into_iter().chain(empty)
        });
        let pooled = self.pooled().map(|id| (id, Role::Pooled));
        pooled.chain(beyond_pool.flatten())
    }

    /// The role that the processor would have with a job of `stream`. `None` if it may not take one.
    pub fn role_for(&self, stream: StreamId, id: ProcessorId) -> Option<Role> {
        match self.of_processor[id.0] {
            None => self.role_for_empty(stream),
            Some(Role::Reserve(slot)) if slot != stream.0 % self.reserves.len() => None,
            role => role,
        }
    }

    fn role_for_empty(&self, stream: StreamId) -> Option<Role> {
        let slot = stream.0 % self.reserves.len();
        if self.room_in_pool > 0 {
            Some(Role::Pooled)
        } else {
            self.reserves[slot].is_none().then_some(Role::Reserve(slot))
        }
    }

    /// Notes that a candidate was given a job.
    pub fn assign(&mut self, id: ProcessorId, role: Role) {
        if let Some(held) = self.of_processor[id.0].replace(role) {
            debug_assert_eq!(held, role);
            return;
        }
        self.empty.remove(id.0);
        self.closed.remove(id.0);
        self.standing_by.remove(id.0);
        match role {
            Role::Pooled => {
                self.pooled.insert(id.0);
                self.room_in_pool -= 1;
            }
            Role::Reserve(slot) => self.reserves[slot] = Some(id),
        }
    }

    /// Gives a processor whichever role is open, unless it has one.
    pub fn assign_any(&mut self, id: ProcessorId) {
        if self.of_processor[id.0].is_none() {
            let reserve = self.reserves.iter().position(Option::is_none);
            let reserve = reserve.filter(|_| self.room_in_pool == 0);
            self.assign(id, reserve.map_or(Role::Pooled, Role::Reserve));
        }
    }

    /// Notes that the processor has no work, and whether it is on.
    pub fn vacate(&mut self, id: ProcessorId, is_on: bool, is_closed: bool) {
        match self.of_processor[id.0].take() {
            Some(Role::Pooled) => {
                self.pooled.remove(id.0);
                self.room_in_pool += 1;
            }
            Some(Role::Reserve(slot)) => self.reserves[slot] = None,
            None => {}
        }
        self.closed.set(id.0, is_closed);
        self.empty.set(id.0, !is_closed);
        self.standing_by.set(id.0, is_on && !is_closed);
    }

    /// While a role is open, not all of the `most` processors have one.
    fn first_empty(&self) -> ProcessorId {
        let lowest = self.standing_by.minimum().or_else(|| self.empty.minimum());
        let lowest = lowest.or_else(|| self.closed.minimum());
        ProcessorId(lowest.unwrap_or(self.of_processor.len()))
    }
}
