//! The engine's memory, which its driver allocates and frees between steps.

use super::host::Host;
use super::jobs::{Entry, Members, SLICE, Site, Task, TimetableStock};
use super::slab::{Chunk, ChunkNumber};
use super::workers::{Context, Lane};
use crate::schedule::tree::NodeCounts;
use crate::schedule::{QueueStock, Spares};

/// Each job that a step releases or moves can split a leaf, and now and then a branch.
const LEAST_QUEUE_NODES: usize = 2 * SLICE + 4;
const LEAST_TIMETABLE_NODES: usize = SLICE + 4;
/// How many more than the least are fetched at once.
const MORE_NODES: usize = 12;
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
    sites: Option<ChunkNumber>,
    tasks: Option<ChunkNumber>,
    lanes: Option<ChunkNumber>,
}

impl Shortage {
    /// Only a spawner opens batches, so only it is asked for them.
    #[inline]
    pub(super) fn of<H: Host>(cx: &mut Context<H>, is_spawner: bool) -> Option<Self> {
        let shortage = Self {
            queue_nodes: cx.schedule_mut().stock().counts(),
            timetable_nodes: cx.releases.tasks().stock().counts(),
            batches: is_spawner && cx.jobs.spare_batches().len() == 0,
            sites: cx.jobs.books().sites().shortage(),
            tasks: cx.releases.tasks().task_shortage(),
            lanes: cx.lanes.shortage(),
        };
        let is_short = shortage.queue_nodes.least() < LEAST_QUEUE_NODES
            || shortage.timetable_nodes.least() < LEAST_TIMETABLE_NODES
            || shortage.batches
            || shortage
                .sites
                .or(shortage.tasks)
                .or(shortage.lanes)
                .is_some();
        is_short.then_some(shortage)
    }
}

pub(crate) struct Supplies<H: Host> {
    queue_nodes: QueueStock<Entry<H::Work>>,
    timetable_nodes: TimetableStock<H::Work>,
    batches: Spares<Members<H::Work>>,
    sites: Option<Chunk<Site>>,
    tasks: Option<Chunk<Task<H::Work>>>,
    lanes: Option<Chunk<Lane<H>>>,
}

impl<H: Host> Supplies<H> {
    pub fn allocate(shortage: Shortage) -> Self {
        let (queue, timetable) = (shortage.queue_nodes, shortage.timetable_nodes);
        Self {
            queue_nodes: QueueStock::allocate(LEAST_QUEUE_NODES + MORE_NODES, queue),
            timetable_nodes: TimetableStock::allocate(
                LEAST_TIMETABLE_NODES + MORE_NODES,
                timetable,
            ),
            batches: Spares::allocate(if shortage.batches { MORE_BATCHES } else { 0 }),
            sites: shortage.sites.map(Chunk::allocate),
            tasks: shortage.tasks.map(Chunk::allocate),
            lanes: shortage.lanes.map(Chunk::allocate),
        }
    }

    /// Leaves behind what the engine has meanwhile been given by another thread.
    pub(super) fn hand_to(&mut self, cx: &mut Context<H>) {
        cx.schedule_mut().stock().absorb(&mut self.queue_nodes);
        cx.releases
            .tasks()
            .stock()
            .absorb(&mut self.timetable_nodes);
        cx.jobs.spare_batches().absorb(&mut self.batches);
        cx.jobs.books_mut().sites_mut().restock(&mut self.sites);
        cx.releases.tasks().restock_tasks(&mut self.tasks);
        cx.lanes.restock(&mut self.lanes);
    }

    /// What a long queue has left behind, if that is much.
    pub(super) fn surplus_of(cx: &mut Context<H>) -> Option<Self> {
        let leaves = [
            cx.schedule_mut().stock().counts(),
            cx.releases.tasks().stock().counts(),
        ];
        let is_much = leaves.iter().any(|it| it.leaves > MOST_SPARE_NODES)
            || cx.jobs.spare_batches().len() > MOST_SPARE_BATCHES;
        is_much.then(|| Self {
            queue_nodes: (cx.schedule_mut().stock()).surplus(LEAST_QUEUE_NODES + MORE_NODES),
            timetable_nodes: (cx.releases.tasks().stock())
                .surplus(LEAST_TIMETABLE_NODES + MORE_NODES),
            batches: cx.jobs.spare_batches().surplus(MORE_BATCHES),
            sites: None,
            tasks: None,
            lanes: None,
        })
    }
}
