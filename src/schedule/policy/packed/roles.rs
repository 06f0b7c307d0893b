//! Which processors are pooled, which are reserves and which are empty.
//!
//! A processor has a role exactly while its queue has work. Bit sets give a job's candidates without a visit
//! to any other processor.

use std::iter;

use fixedbitset::FixedBitSet;

use crate::schedule::job::{ProcessorId, StreamId};
use crate::schedule::processor::Processor;

/// What a processor with work is there for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Pooled,
    /// Stream i uses reserve i mod r.
    Reserve(usize),
}

/// A processor that a job may go to, with the role that it would then have.
#[derive(Clone, Copy)]
pub(super) struct Candidate {
    pub id: ProcessorId,
    pub role: Role,
}

pub(super) struct Roles {
    /// `None` for an empty processor.
    of_processor: Vec<Option<Role>>,
    /// The processor that is each reserve, while that reserve has work.
    reserves: Vec<Option<ProcessorId>>,
    pooled: FixedBitSet,
    /// How many more processors may be pooled.
    room_in_pool: usize,
    empty: FixedBitSet,
    /// The empty processors that are on.
    standing_by: FixedBitSet,
    /// The processors with no work that have lost their cores. They do not count as empty.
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

    /// The stream's reserve, if that has work.
    pub fn reserve_of(&self, stream: StreamId) -> Option<Candidate> {
        let slot = stream.0 % self.reserves.len();
        let id = self.reserves[slot]?;
        let role = Role::Reserve(slot);
        Some(Candidate { id, role })
    }

    /// Where a job of `stream` may go, in order of preference. The last may be a processor that has yet to
    /// be added.
    pub fn candidates(&self, stream: StreamId) -> impl Iterator<Item = Candidate> {
        let pooled = self.pooled().map(|id| Candidate {
            id,
            role: Role::Pooled,
        });
        // Most jobs fit in the pool, so the other candidates are worked out only when they are reached.
        let beyond_pool = iter::once_with(move || {
            let reserve = self.reserve_of(stream);
            let empty = self.role_for_empty(stream).map(|role| Candidate {
                id: self.first_empty(),
                role,
            });
            reserve.into_iter().chain(empty)
        });
        pooled.chain(beyond_pool.flatten())
    }

    /// Returns `None` if the processor may not take a job of `stream`.
    pub fn as_candidate(&self, id: ProcessorId, stream: StreamId) -> Option<Candidate> {
        let role = match self.of_processor[id.0] {
            None => self.role_for_empty(stream)?,
            Some(Role::Reserve(slot)) if slot != stream.0 % self.reserves.len() => return None,
            Some(role) => role,
        };
        Some(Candidate { id, role })
    }

    /// The role that an empty processor would get with a job of `stream`, if any role is free.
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

    /// Gives a processor a role, unless it has one: pooled if the pool has room, and otherwise any free reserve.
    pub fn assign_any(&mut self, id: ProcessorId) {
        if self.of_processor[id.0].is_some() {
            return;
        }
        let role = match self.reserves.iter().position(Option::is_none) {
            Some(slot) if self.room_in_pool == 0 => Role::Reserve(slot),
            _ => Role::Pooled,
        };
        self.assign(id, role);
    }

    /// Takes the role from a processor that has no work, and notes whether it is on or closed.
    pub fn vacate<T>(&mut self, id: ProcessorId, processor: &Processor<T>) {
        match self.of_processor[id.0].take() {
            Some(Role::Pooled) => {
                self.pooled.remove(id.0);
                self.room_in_pool += 1;
            }
            Some(Role::Reserve(slot)) => self.reserves[slot] = None,
            None => {}
        }
        let is_closed = processor.is_closed();
        self.closed.set(id.0, is_closed);
        self.empty.set(id.0, !is_closed);
        self.standing_by.set(id.0, processor.is_on() && !is_closed);
    }

    /// The best processor that has no role, or else the next to be added. There are as many roles as there
    /// may be processors, so while a role is free, this stays within that limit.
    fn first_empty(&self) -> ProcessorId {
        let lowest = self.standing_by.minimum().or_else(|| self.empty.minimum());
        let lowest = lowest.or_else(|| self.closed.minimum());
        ProcessorId(lowest.unwrap_or(self.of_processor.len()))
    }
}
