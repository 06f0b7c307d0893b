//! The engine's memory, which its driver allocates and frees between steps.
//!
//! No step may call the allocator. So before each event the driver asks for a [`Shortage`], allocates
//! that outside the lock, and hands it in, until there is none. What is then held is enough for the
//! worst that one step can do.

use super::host::Host;
use super::jobs::{BackgroundStock, Entry, Jobs, Kind, Members, Row, Task, Tasks, TimetableStock};
use super::tuning::{
    EXTRA_NODES, MORE_GROUPS, MOST_JOBS_TAKEN, MOST_UNUSED_GROUPS, MOST_UNUSED_NODES, SLICE,
};
use super::workers::{Lane, Lanes};
use crate::schedule::slab::{Chunk, ChunkNumber};
use crate::schedule::tree::{NodeCounts, Stock};
use crate::schedule::{FreeList, QueueStock};

/// The most entries that a step adds to the queues. A turn admits a release for each job of its
/// batch, the batch's wakes and the releases that have arrived, and may send a slice of jobs last.
const QUEUE_INSERTIONS: usize = 3 * MOST_JOBS_TAKEN + 2 * SLICE;
/// The same for the timetable, to which the batch's tasks and refused releases return.
const TIMETABLE_INSERTIONS: usize = 2 * MOST_JOBS_TAKEN + SLICE;

/// The first thing that the engine has too little of.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Shortage {
    Queues { held: NodeCounts, wanted: usize },
    Timetable { held: NodeCounts, wanted: usize },
    Background { held: NodeCounts, wanted: usize },
    Groups,
    Kinds(ChunkNumber),
    Rows(ChunkNumber),
    Tasks(ChunkNumber),
    Lanes(ChunkNumber),
}

/// Memory for one of the engine's parts.
pub(crate) struct Preallocation<H: Host>(Memory<H>);

enum Memory<H: Host> {
    Queues(QueueStock<Entry<H::Work>>),
    Timetable(TimetableStock<H::Work>),
    Background(BackgroundStock<H::Work>),
    Groups(FreeList<Members<H::Work>>),
    Kinds(Option<Chunk<Kind>>),
    Rows(Option<Chunk<Row>>),
    Tasks(Option<Chunk<Task<H>>>),
    Lanes(Option<Chunk<Lane<H>>>),
}

impl<H: Host> Preallocation<H> {
    pub fn allocate(shortage: Shortage) -> Self {
        Self(match shortage {
            Shortage::Queues { held, wanted } => Memory::Queues(Stock::allocate(wanted, held)),
            Shortage::Timetable { held, wanted } => {
                Memory::Timetable(Stock::allocate(wanted, held))
            }
            Shortage::Background { held, wanted } => {
                Memory::Background(Stock::allocate(wanted, held))
            }
            Shortage::Groups => Memory::Groups(FreeList::allocate(MORE_GROUPS)),
            Shortage::Kinds(number) => Memory::Kinds(Some(Chunk::allocate(number))),
            Shortage::Rows(number) => Memory::Rows(Some(Chunk::allocate(number))),
            Shortage::Tasks(number) => Memory::Tasks(Some(Chunk::allocate(number))),
            Shortage::Lanes(number) => Memory::Lanes(Some(Chunk::allocate(number))),
        })
    }

    /// Leaves behind what the engine has meanwhile been given by another thread.
    pub(super) fn hand_to(
        &mut self,
        jobs: &mut Jobs<H>,
        tasks: &mut Tasks<H>,
        lanes: &mut Lanes<H>,
    ) {
        match &mut self.0 {
            Memory::Queues(nodes) => jobs.queues.stock().absorb(nodes),
            Memory::Timetable(nodes) => tasks.timetable_mut().stock().absorb(nodes),
            Memory::Background(nodes) => jobs.queues.background_mut().stock().absorb(nodes),
            Memory::Groups(groups) => jobs.open_groups.free_list().absorb(groups),
            Memory::Kinds(chunk) => jobs.accounts.kinds_mut().restock(chunk),
            Memory::Rows(chunk) => jobs.accounts.kinds_mut().restock_rows(chunk),
            Memory::Tasks(chunk) => tasks.restock(chunk),
            Memory::Lanes(chunk) => lanes.restock(chunk),
        }
    }
}

/// The first shortage of what any event may need for jobs.
pub fn shortage<H: Host>(jobs: &mut Jobs<H>, tasks: &mut Tasks<H>) -> Option<Shortage> {
    let needed = queue_nodes_needed(jobs);
    let held = jobs.queues.stock().counts();
    if held.least() < needed {
        let wanted = needed + EXTRA_NODES;
        return Some(Shortage::Queues { held, wanted });
    }
    let needed = timetable_nodes_needed(tasks);
    let held = tasks.timetable_mut().stock().counts();
    if held.least() < needed {
        let wanted = needed + EXTRA_NODES;
        return Some(Shortage::Timetable { held, wanted });
    }
    let needed = background_nodes_needed(jobs);
    let held = jobs.queues.background_mut().stock().counts();
    if held.least() < needed {
        let wanted = needed + EXTRA_NODES;
        return Some(Shortage::Background { held, wanted });
    }
    let kinds = jobs.accounts.kinds();
    kinds
        .shortage()
        .map(Shortage::Kinds)
        .or_else(|| kinds.shortage_of_rows().map(Shortage::Rows))
        .or_else(|| tasks.shortage().map(Shortage::Tasks))
}

fn background_nodes_needed<H: Host>(jobs: &Jobs<H>) -> usize {
    BackgroundStock::<H::Work>::needed_for(QUEUE_INSERTIONS, jobs.queues.background().len())
}

fn queue_nodes_needed<H: Host>(jobs: &Jobs<H>) -> usize {
    let entries = jobs.accounts.drain().entries();
    QueueStock::<Entry<H::Work>>::needed_for(QUEUE_INSERTIONS, entries)
}

fn timetable_nodes_needed<H: Host>(tasks: &Tasks<H>) -> usize {
    TimetableStock::<H::Work>::needed_for(TIMETABLE_INSERTIONS, tasks.timetable().len())
}

/// What a long queue has left behind, if that is much.
pub fn surplus<H: Host>(jobs: &mut Jobs<H>, tasks: &mut Tasks<H>) -> Option<[Preallocation<H>; 4]> {
    let queue_nodes = queue_nodes_needed(jobs) + EXTRA_NODES;
    let timetable_nodes = timetable_nodes_needed(tasks) + EXTRA_NODES;
    let background_nodes = background_nodes_needed(jobs) + EXTRA_NODES;
    let background_leaves = jobs.queues.background_mut().stock().counts().leaves;
    let groups = jobs.open_groups.free_list().len();
    let timetable = tasks.timetable_mut().stock();
    let queues = jobs.queues.stock();
    let nodes = queues.counts().leaves.max(timetable.counts().leaves);
    if nodes.max(background_leaves) <= MOST_UNUSED_NODES && groups <= MOST_UNUSED_GROUPS {
        return None;
    }
    let queues = Memory::Queues(queues.surplus(queue_nodes));
    let planned = Memory::Timetable(timetable.surplus(timetable_nodes));
    let groups = Memory::Groups(jobs.open_groups.free_list().surplus(MORE_GROUPS));
    let background = jobs.queues.background_mut().stock();
    let background = Memory::Background(background.surplus(background_nodes));
    Some([queues, planned, background, groups].map(Preallocation))
}
