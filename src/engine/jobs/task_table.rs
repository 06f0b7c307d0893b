//! Closures that run many times: periodic tasks, and futures.

use super::entry::{TaskIndex, Terms};
use crate::engine::slab::{Chunk, ChunkNumber, Slab};
use crate::schedule::{JobId, JobKey, ProcessorId, Span, Time};

/// A task with less time than this beside its budget cannot wait for a thread to start.
const TIGHT: Span = Span::from_micros(500);

/// Finds a task again, for as long as it lasts.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TaskId {
    index: TaskIndex,
    pub id: JobId,
}

/// What releases a task.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Rhythm {
    /// `left` counts the releases to come, the planned one included.
    Periodic { period: Span, left: u64 },
    /// A wake, or the end of a sleep.
    Future,
}

pub(in crate::engine) struct Task<W> {
    pub(super) id: JobId,
    pub(super) work: W,
    pub(super) terms: Terms,
    /// From a release to its deadline.
    pub(super) window: Span,
    pub(super) rhythm: Rhythm,
    /// The arrival of its entry in the timetable.
    pub(super) planned: Option<Time>,
    /// How many of its releases wait in a queue.
    pub(super) waiting: usize,
    /// The processor and arrival of the latest that was admitted.
    pub(super) latest: (ProcessorId, Time),
    pub(super) running: bool,
    /// When a future was woken during its present poll.
    pub(super) woken_at: Option<Time>,
    pub(super) state: TaskState,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum TaskState {
    Live,
    /// It has no further release, but those that wait will run.
    Ending,
    Cancelled,
}

impl<W> Task<W> {
    pub(super) fn new(id: JobId, work: W, terms: Terms, window: Span, rhythm: Rhythm) -> Self {
        Self {
            id,
            work,
            terms,
            window,
            rhythm,
            planned: None,
            waiting: 0,
            latest: (ProcessorId(0), Time::NEVER),
            running: false,
            woken_at: None,
            state: TaskState::Live,
        }
    }

    pub(super) fn key(&self, arrival: Time) -> JobKey {
        JobKey {
            deadline: arrival + self.window,
            arrival,
            id: self.id,
        }
    }

    fn is_tight(&self) -> bool {
        self.rhythm != Rhythm::Future && self.window - self.terms.budget < TIGHT
    }
}

pub(super) struct TaskTable<W> {
    table: Slab<Task<W>>,
    tight: usize,
}

impl<W> TaskTable<W> {
    pub fn new() -> Self {
        Self {
            table: Slab::new(),
            tight: 0,
        }
    }

    #[inline]
    pub fn shortage(&self) -> Option<ChunkNumber> {
        self.table.shortage(1)
    }

    pub fn restock(&mut self, chunk: &mut Option<Chunk<Task<W>>>) {
        self.table.extend(chunk);
    }

    pub fn is_empty(&self) -> bool {
        self.table.len() == 0
    }

    pub fn any_tight(&self) -> bool {
        self.tight > 0
    }

    pub fn insert(&mut self, task: Task<W>) -> (TaskIndex, TaskId) {
        self.tight += usize::from(task.is_tight());
        let id = task.id;
        let index = TaskIndex(self.table.insert(task));
        (index, TaskId { index, id })
    }

    /// `None` once it is over.
    pub fn find(&self, task: TaskId) -> Option<TaskIndex> {
        let found = self.table.get(task.index.0)?;
        (found.id == task.id).then_some(task.index)
    }

    /// The task in this place of the table, if any. `None` past the last place.
    pub fn at(&self, place: u32) -> Option<Option<TaskIndex>> {
        (place < self.table.end()).then(|| self.table.get(place).map(|_| TaskIndex(place)))
    }

    #[inline]
    pub fn get(&mut self, index: TaskIndex) -> &mut Task<W> {
        &mut self.table[index.0]
    }

    #[inline]
    pub fn prefetch(&self, index: TaskIndex) {
        self.table.prefetch(index.0);
    }

    /// Removes the task if nothing of it is left to run.
    #[inline]
    pub fn remove_if_over(&mut self, index: TaskIndex) -> Option<Task<W>> {
        let task = &self.table[index.0];
        if task.state == TaskState::Live || task.waiting > 0 || task.running {
            return None;
        }
        debug_assert!(task.planned.is_none());
        self.tight -= usize::from(task.is_tight());
        Some(self.table.remove(index.0))
    }
}
