//! The engine's memory, which its driver allocates and frees between steps.

use super::host::Host;
use super::jobs::{Admission, Entry, Kind, Members, SLICE, Task, Tasks, TimetableStock};
use super::workers::{Lane, Lanes};
use crate::schedule::slab::{Chunk, ChunkNumber};
use crate::schedule::tree::NodeCounts;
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

/// What the engine has too little of.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Shortage {
    queue_nodes: NodeCounts,
    timetable_nodes: NodeCounts,
    batches: bool,
    kinds: Option<ChunkNumber>,
    tasks: Option<ChunkNumber>,
    lanes: Option<ChunkNumber>,
}

impl Shortage {
    /// Only a spawner opens batches, so only it is asked for them.
    pub(super) fn of<H: Host>(
        jobs: &mut Admission<H>,
        tasks: &mut Tasks<H>,
        lanes: &Lanes<H>,
        is_spawner: bool,
    ) -> Option<Self> {
        let shortage = Self {
            queue_nodes: jobs.spare_nodes().counts(),
            timetable_nodes: tasks.timetable_mut().stock().counts(),
            batches: is_spawner && jobs.spare_batches().len() == 0,
            kinds: jobs.kinds().shortage(),
            tasks: tasks.shortage(),
            lanes: lanes.shortage(),
        };
        let is_short = shortage.queue_nodes.least() < LEAST_QUEUE_NODES
            || shortage.timetable_nodes.least() < LEAST_TIMETABLE_NODES
            || shortage.batches
            || (shortage.kinds.or(shortage.tasks).or(shortage.lanes)).is_some();
        is_short.then_some(shortage)
    }
}

pub(crate) struct Supplies<H: Host> {
    queue_nodes: QueueStock<Entry<H::Work>>,
    timetable_nodes: TimetableStock<H::Work>,
    batches: Spares<Members<H::Work>>,
    kinds: Option<Chunk<Kind>>,
    tasks: Option<Chunk<Task<H>>>,
    lanes: Option<Chunk<Lane<H>>>,
}

impl<H: Host> Supplies<H> {
    pub fn allocate(shortage: Shortage) -> Self {
        let (queue, timetable) = (shortage.queue_nodes, shortage.timetable_nodes);
        Self {
            queue_nodes: QueueStock::allocate(QUEUE_NODES, queue),
            timetable_nodes: TimetableStock::allocate(TIMETABLE_NODES, timetable),
            batches: Spares::allocate(if shortage.batches { MORE_BATCHES } else { 0 }),
            kinds: shortage.kinds.map(Chunk::allocate),
            tasks: shortage.tasks.map(Chunk::allocate),
            lanes: shortage.lanes.map(Chunk::allocate),
        }
    }

    /// Leaves behind what the engine has meanwhile been given by another thread.
    pub(super) fn hand_to(
        &mut self,
        jobs: &mut Admission<H>,
        tasks: &mut Tasks<H>,
        lanes: &mut Lanes<H>,
    ) {
        jobs.spare_nodes().absorb(&mut self.queue_nodes);
        let timetable = tasks.timetable_mut();
        timetable.stock().absorb(&mut self.timetable_nodes);
        jobs.spare_batches().absorb(&mut self.batches);
        jobs.kinds_mut().restock(&mut self.kinds);
        tasks.restock(&mut self.tasks);
        lanes.restock(&mut self.lanes);
    }

    /// What a long queue has left behind, if that is much.
    pub(super) fn surplus_of(jobs: &mut Admission<H>, tasks: &mut Tasks<H>) -> Option<Self> {
        let is_much = jobs.spare_nodes().counts().leaves > MOST_SPARE_NODES
            || tasks.timetable_mut().stock().counts().leaves > MOST_SPARE_NODES
            || jobs.spare_batches().len() > MOST_SPARE_BATCHES;
        is_much.then(|| Self {
            queue_nodes: jobs.spare_nodes().surplus(QUEUE_NODES),
            timetable_nodes: tasks.timetable_mut().stock().surplus(TIMETABLE_NODES),
            batches: jobs.spare_batches().surplus(MORE_BATCHES),
            kinds: None,
            tasks: None,
            lanes: None,
        })
    }
}
