//! The engine's memory, which its driver allocates and frees between steps.

use super::host::Host;
use super::jobs::{Admission, Entry, Kind, Members, SLICE, Task, Tasks, TimetableStock};
use super::workers::{Lane, Lanes};
use crate::schedule::slab::{Chunk, ChunkNumber};
use crate::schedule::tree::{NodeCounts, Stock};
use crate::schedule::{QueueStock, Spares};

/// Each job that a step releases or moves can split a leaf, and now and then a branch.
const LEAST_QUEUE_NODES: usize = 2 * SLICE + 4;
const LEAST_TIMETABLE_NODES: usize = SLICE + 4;
/// What a restock fills up to: more than the least, so that it is seldom needed.
const QUEUE_NODES: usize = LEAST_QUEUE_NODES + 12;
const TIMETABLE_NODES: usize = LEAST_TIMETABLE_NODES + 12;
const MORE_BATCHES: usize = 4;
/// What an executor with no work holds on to, at most.
const MOST_SPARE_NODES: usize = 256;
const MOST_SPARE_BATCHES: usize = 128;

/// The first thing that the engine has too little of.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Shortage {
    Queues(NodeCounts),
    Timetable(NodeCounts),
    Batches,
    Kinds(ChunkNumber),
    Tasks(ChunkNumber),
    Lanes(ChunkNumber),
}

/// Memory for one of the engine's parts.
pub(crate) struct Supplies<H: Host>(For<H>);

enum For<H: Host> {
    Queues(QueueStock<Entry<H::Work>>),
    Timetable(TimetableStock<H::Work>),
    Batches(Spares<Members<H::Work>>),
    Kinds(Option<Chunk<Kind>>),
    Tasks(Option<Chunk<Task<H>>>),
    Lanes(Option<Chunk<Lane<H>>>),
}

impl<H: Host> Supplies<H> {
    pub fn allocate(shortage: Shortage) -> Self {
        Self(match shortage {
            Shortage::Queues(held) => For::Queues(Stock::allocate(QUEUE_NODES, held)),
            Shortage::Timetable(held) => For::Timetable(Stock::allocate(TIMETABLE_NODES, held)),
            Shortage::Batches => For::Batches(Spares::allocate(MORE_BATCHES)),
            Shortage::Kinds(number) => For::Kinds(Some(Chunk::allocate(number))),
            Shortage::Tasks(number) => For::Tasks(Some(Chunk::allocate(number))),
            Shortage::Lanes(number) => For::Lanes(Some(Chunk::allocate(number))),
        })
    }

    /// Leaves behind what the engine has meanwhile been given by another thread.
    pub(super) fn hand_to(
        &mut self,
        jobs: &mut Admission<H>,
        tasks: &mut Tasks<H>,
        lanes: &mut Lanes<H>,
    ) {
        match &mut self.0 {
            For::Queues(nodes) => jobs.queues_mut().schedule_mut().stock().absorb(nodes),
            For::Timetable(nodes) => tasks.timetable_mut().stock().absorb(nodes),
            For::Batches(batches) => jobs.spare_batches().absorb(batches),
            For::Kinds(chunk) => jobs.books_mut().kinds_mut().restock(chunk),
            For::Tasks(chunk) => tasks.restock(chunk),
            For::Lanes(chunk) => lanes.restock(chunk),
        }
    }
}

/// Of what any event may need for jobs.
pub fn shortage<H: Host>(jobs: &mut Admission<H>, tasks: &mut Tasks<H>) -> Option<Shortage> {
    let queue = jobs.queues_mut().schedule_mut().stock().counts();
    let planned = tasks.timetable_mut().stock().counts();
    ((queue.least() < LEAST_QUEUE_NODES).then_some(Shortage::Queues(queue)))
        .or((planned.least() < LEAST_TIMETABLE_NODES).then_some(Shortage::Timetable(planned)))
        .or_else(|| jobs.books().kinds().shortage().map(Shortage::Kinds))
        .or_else(|| tasks.shortage().map(Shortage::Tasks))
}

/// What a long queue has left behind, if that is much.
pub fn surplus<H: Host>(jobs: &mut Admission<H>, tasks: &mut Tasks<H>) -> Option<[Supplies<H>; 3]> {
    let (timetable, batches) = (tasks.timetable_mut().stock(), jobs.spare_batches().len());
    let queues = jobs.queues_mut().schedule_mut().stock();
    let nodes = queues.counts().leaves.max(timetable.counts().leaves);
    (nodes > MOST_SPARE_NODES || batches > MOST_SPARE_BATCHES).then_some(())?;
    let queues = For::Queues(queues.surplus(QUEUE_NODES));
    let planned = For::Timetable(timetable.surplus(TIMETABLE_NODES));
    let batches = For::Batches(jobs.spare_batches().surplus(MORE_BATCHES));
    Some([queues, planned, batches].map(Supplies))
}
