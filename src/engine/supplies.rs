//! The engine's memory, which its driver allocates and frees between steps.

use super::host::Host;
use super::jobs::{
    Admission, BackgroundStock, Entry, Kind, Members, Row, SLICE, Task, Tasks, TimetableStock,
};
use super::tuning::MOST_JOBS_TAKEN;
use super::workers::{Lane, Lanes};
use crate::schedule::slab::{Chunk, ChunkNumber};
use crate::schedule::tree::{NodeCounts, Stock};
use crate::schedule::{QueueStock, Spares};

/// The most entries that a step adds to the queues. A turn admits a release for each job of its
/// batch, the batch's wakes and the releases that have arrived, and may send a slice of jobs last.
const QUEUE_INSERTIONS: usize = 3 * MOST_JOBS_TAKEN + 2 * SLICE;
/// The same for the timetable, to which the batch's tasks and refused releases return.
const TIMETABLE_INSERTIONS: usize = 2 * MOST_JOBS_TAKEN + SLICE;
/// A restock brings so many more nodes than are needed, so that it is seldom repeated.
const EXTRA_NODES: usize = 12;
const MORE_GROUPS: usize = 4;
/// What an executor with no work holds on to, at most.
const MOST_SPARE_NODES: usize = 320;
const MOST_SPARE_GROUPS: usize = 128;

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
pub(crate) struct Supplies<H: Host>(For<H>);

enum For<H: Host> {
    Queues(QueueStock<Entry<H::Work>>),
    Timetable(TimetableStock<H::Work>),
    Background(BackgroundStock<H::Work>),
    Groups(Spares<Members<H::Work>>),
    Kinds(Option<Chunk<Kind>>),
    Rows(Option<Chunk<Row>>),
    Tasks(Option<Chunk<Task<H>>>),
    Lanes(Option<Chunk<Lane<H>>>),
}

impl<H: Host> Supplies<H> {
    pub fn allocate(shortage: Shortage) -> Self {
        Self(match shortage {
            Shortage::Queues { held, wanted } => For::Queues(Stock::allocate(wanted, held)),
            Shortage::Timetable { held, wanted } => For::Timetable(Stock::allocate(wanted, held)),
            Shortage::Background { held, wanted } => For::Background(Stock::allocate(wanted, held)),
            Shortage::Groups => For::Groups(Spares::allocate(MORE_GROUPS)),
            Shortage::Kinds(number) => For::Kinds(Some(Chunk::allocate(number))),
            Shortage::Rows(number) => For::Rows(Some(Chunk::allocate(number))),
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
            For::Queues(nodes) => jobs.queues_mut().stock().absorb(nodes),
            For::Timetable(nodes) => tasks.timetable_mut().stock().absorb(nodes),
            For::Background(nodes) => jobs.queues_mut().background_mut().stock().absorb(nodes),
            For::Groups(groups) => jobs.spare_groups().absorb(groups),
            For::Kinds(chunk) => jobs.books_mut().kinds_mut().restock(chunk),
            For::Rows(chunk) => jobs.books_mut().kinds_mut().restock_rows(chunk),
            For::Tasks(chunk) => tasks.restock(chunk),
            For::Lanes(chunk) => lanes.restock(chunk),
        }
    }
}

/// Of what any event may need for jobs.
pub fn shortage<H: Host>(jobs: &mut Admission<H>, tasks: &mut Tasks<H>) -> Option<Shortage> {
    let needed = queue_nodes_needed(jobs);
    let held = jobs.queues_mut().stock().counts();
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
    let held = jobs.queues_mut().background_mut().stock().counts();
    if held.least() < needed {
        let wanted = needed + EXTRA_NODES;
        return Some(Shortage::Background { held, wanted });
    }
    let kinds = jobs.books().kinds();
    (kinds.shortage().map(Shortage::Kinds))
        .or_else(|| kinds.shortage_of_rows().map(Shortage::Rows))
        .or_else(|| tasks.shortage().map(Shortage::Tasks))
}

fn background_nodes_needed<H: Host>(jobs: &Admission<H>) -> usize {
    BackgroundStock::<H::Work>::needed_for(QUEUE_INSERTIONS, jobs.queues().background().len())
}

fn queue_nodes_needed<H: Host>(jobs: &Admission<H>) -> usize {
    let entries = jobs.books().drain().entries();
    QueueStock::<Entry<H::Work>>::needed_for(QUEUE_INSERTIONS, entries)
}

fn timetable_nodes_needed<H: Host>(tasks: &Tasks<H>) -> usize {
    TimetableStock::<H::Work>::needed_for(TIMETABLE_INSERTIONS, tasks.timetable().len())
}

/// What a long queue has left behind, if that is much.
pub fn surplus<H: Host>(jobs: &mut Admission<H>, tasks: &mut Tasks<H>) -> Option<[Supplies<H>; 4]> {
    let queue_nodes = queue_nodes_needed(jobs) + EXTRA_NODES;
    let timetable_nodes = timetable_nodes_needed(tasks) + EXTRA_NODES;
    let background_nodes = background_nodes_needed(jobs) + EXTRA_NODES;
    let background_leaves = jobs.queues_mut().background_mut().stock().counts().leaves;
    let (timetable, groups) = (tasks.timetable_mut().stock(), jobs.spare_groups().len());
    let queues = jobs.queues_mut().stock();
    let nodes = queues.counts().leaves.max(timetable.counts().leaves);
    (nodes.max(background_leaves) > MOST_SPARE_NODES || groups > MOST_SPARE_GROUPS).then_some(())?;
    let queues = For::Queues(queues.surplus(queue_nodes));
    let planned = For::Timetable(timetable.surplus(timetable_nodes));
    let groups = For::Groups(jobs.spare_groups().surplus(MORE_GROUPS));
    let background = jobs.queues_mut().background_mut().stock();
    let background = For::Background(background.surplus(background_nodes));
    Some([queues, planned, background, groups].map(Supplies))
}
