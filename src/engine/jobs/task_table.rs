//! Closures that run many times: periodic tasks, and futures.

use super::entry::{TaskIndex, Terms};
use super::grid::Grid;
use super::request::Wake;
use crate::engine::tuning::TIGHT;
use crate::schedule::slab::{Chunk, ChunkNumber, Slab};
use crate::schedule::{JobId, JobKey, Span, Time};

/// Finds a task again, for as long as it lasts.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TaskId {
    index: TaskIndex,
    pub id: JobId,
}

pub(in crate::engine) struct Task<W> {
    pub(super) id: JobId,
    pub(super) work: W,
    pub(super) terms: Terms,
    /// From a release to its deadline.
    pub(super) window: Span,
    pub(super) start_within: Span,
    pub(super) stage: Stage,
    /// The arrival of its entry in the timetable.
    pub(super) planned: Option<Time>,
    /// How many releases it has lost since its last run, and had since its last loss.
    pub(super) lost: u64,
    pub(super) kept: u32,
    pub(super) source: Source,
}

/// A task has one release at a time, so its runs never overlap, and each can go to any processor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stage {
    Idle,
    /// The release that arrived at this time is in a queue.
    Waiting(Time),
    Running,
}

/// Where its further releases come from.
pub(super) enum Source {
    Grid(Grid),
    /// With the first wake that has come during the present poll.
    Wakes(Option<Wake>),
    Nowhere,
}

impl<W> Task<W> {
    pub(super) fn key(&self, arrival: Time) -> JobKey {
        JobKey {
            deadline: arrival + self.window,
            arrival,
            id: self.id,
        }
    }

    pub(super) fn grid(&mut self) -> Option<&mut Grid> {
        match &mut self.source {
            Source::Grid(grid) => Some(grid),
            _ => None,
        }
    }

    fn is_tight(&self) -> bool {
        !self.terms.is_poll && self.start_within.min(self.window - self.terms.budget) < TIGHT
    }
}

pub(in crate::engine) struct TaskTable<W> {
    table: Slab<Task<W>>,
    tight: usize,
}

impl<W> TaskTable<W> {
    pub(super) fn new() -> Self {
        Self {
            table: Slab::new(),
            tight: 0,
        }
    }

    pub fn shortage(&self) -> Option<ChunkNumber> {
        self.table.shortage(1)
    }

    pub fn restock(&mut self, chunk: &mut Option<Chunk<Task<W>>>) {
        self.table.extend(chunk);
    }

    pub(super) fn is_empty(&self) -> bool {
        self.table.len() == 0
    }

    pub(super) fn any_tight(&self) -> bool {
        self.tight > 0
    }

    pub(super) fn insert(&mut self, task: Task<W>) -> (TaskIndex, TaskId) {
        self.tight += usize::from(task.is_tight());
        let id = task.id;
        let index = TaskIndex(self.table.insert(task));
        (index, TaskId { index, id })
    }

    /// `None` once it is over.
    pub(super) fn find(&self, task: TaskId) -> Option<TaskIndex> {
        let found = self.table.get(task.index.0)?;
        (found.id == task.id).then_some(task.index)
    }

    /// The task in this place of the table, if any. `None` past the last place.
    pub(super) fn at(&self, place: u32) -> Option<Option<TaskIndex>> {
        (place < self.table.end()).then(|| self.table.get(place).map(|_| TaskIndex(place)))
    }

    pub(super) fn get(&mut self, index: TaskIndex) -> &mut Task<W> {
        &mut self.table[index.0]
    }

    pub(super) fn prefetch(&self, index: TaskIndex) {
        self.table.prefetch(index.0);
    }

    pub(super) fn remove(&mut self, index: TaskIndex) -> W {
        let task = self.table.remove(index.0);
        debug_assert!(task.stage == Stage::Idle && task.planned.is_none());
        self.tight -= usize::from(task.is_tight());
        task.work
    }
}
