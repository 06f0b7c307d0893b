//! When each release of a periodic task or a future comes about, and when its task is over.
//!
//! An idle periodic task has its next release in the timetable, unless it is paused. An idle future
//! waits for a wake, and has the end of its sleep there if it has one. `proceed` brings that about
//! whenever a task becomes idle, and removes a task that has no release left.

mod planning;
mod runs;

use super::entry::{JobSpec, TaskIndex};
use super::grid::{Grid, Series};
use super::parts::Jobs;
use super::queues::Place;
use super::request::{PollLimit, Wake};
use super::task::{Phase, Source, Stage, Task};
use super::timetable::Timetable;
use crate::engine::host::Host;
use crate::schedule::slab::{Chunk, ChunkNumber, Slab};
use crate::schedule::{JobId, JobKey, Span, StreamId, Time};

/// Finds a task again, for as long as it lasts.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TaskId {
    index: TaskIndex,
    pub id: JobId,
    /// From a release or a wake to its deadline.
    pub(super) window: Span,
}

impl TaskId {
    pub(super) fn new(index: TaskIndex, id: JobId, window: Span) -> Self {
        Self { index, id, window }
    }
}

/// A future that waits for a wake.
pub(super) struct IdleFuture {
    pub index: TaskIndex,
    pub spec: JobSpec,
    pub limit: PollLimit,
    pub longest_run: Option<Span>,
}

/// The last release that found no room.
#[derive(Clone, Copy)]
struct Overload {
    at: Time,
    stream: StreamId,
}

/// A task has at most one entry in the timetable. Jobs that were spawned for later wait there too.
pub(in crate::engine) struct Tasks<H: Host> {
    timetable: Timetable<H::Work>,
    table: Slab<Task<H>>,
    /// How many tasks cannot wait for a thread to start.
    tight: usize,
    phase: Phase,
    /// How many places of the table the present phase of a shutdown has gone through.
    swept: u32,
    overloaded: Option<Overload>,
}

impl<H: Host> Tasks<H> {
    pub fn new(processors: usize) -> Self {
        Self {
            timetable: Timetable::new(processors),
            table: Slab::new(),
            tight: 0,
            phase: Phase::Open,
            swept: 0,
            overloaded: None,
        }
    }

    pub fn shortage(&self) -> Option<ChunkNumber> {
        self.table.shortage(1)
    }

    pub fn restock(&mut self, chunk: &mut Option<Chunk<Task<H>>>) {
        self.table.extend(chunk);
    }

    pub fn timetable(&self) -> &Timetable<H::Work> {
        &self.timetable
    }

    pub fn timetable_mut(&mut self) -> &mut Timetable<H::Work> {
        &mut self.timetable
    }

    pub fn phase(&self) -> Phase {
        self.phase
    }

    pub fn is_empty(&self) -> bool {
        self.table.len() == 0 && self.timetable.first_arrival() == Time::NEVER
    }

    pub fn any_tight(&self) -> bool {
        self.tight > 0
    }

    pub(super) fn prefetch(&self, index: TaskIndex) {
        self.table.prefetch(index.0);
    }

    pub(super) fn start(&mut self, jobs: &mut Jobs<H>, task: Task<H>) -> TaskId {
        self.tight += usize::from(task.is_tight());
        let id = task.id;
        let window = task.window;
        let index = TaskIndex(self.table.insert(task));
        self.table[index.0].index = index;
        self.proceed(jobs, index);
        TaskId::new(index, id, window)
    }

    /// Ends a task, and cancels its releases that have arrived.
    pub fn cancel(&mut self, jobs: &mut Jobs<H>, id: TaskId) {
        if self.exists(id) {
            self.cancel_at(jobs, id.index);
        }
    }

    /// Takes back a job whose time has not come.
    pub fn cancel_job(&mut self, jobs: &mut Jobs<H>, key: JobKey) -> Option<H::Work> {
        let planned = self.timetable.remove(key)?;
        let now = jobs.now();
        jobs.accounts.cancelled(key, &planned.entry.spec, now);
        Some(planned.entry.into_closure())
    }

    /// Sets the time from a task's next release to the one after, and so on. A period that is too
    /// long for another release pauses it, and it goes on once it is given a shorter one.
    pub fn set_period(&mut self, jobs: &mut Jobs<H>, id: TaskId, period: Span) {
        let now = jobs.now();
        self.change(jobs, id, |old| {
            let is_paused = old.first > Time::HORIZON;
            if is_paused {
                let last_release = old.first - old.period;
                Series::new(now.max(last_release + period), period, old.count)
            } else {
                Series { period, ..old }
            }
        });
    }

    /// Has `how` remake the releases that a periodic task has yet to get.
    pub fn change(&mut self, jobs: &mut Jobs<H>, id: TaskId, how: impl Fn(Series) -> Series) {
        if !self.exists(id) || self.phase > Phase::Open {
            return;
        }
        let task = &mut self.table[id.index.0];
        let now = jobs.now();
        let Some(grid) = task.grid() else { return };
        let lost = grid.change_after(now, how);
        let is_behind = grid.is_behind();
        if let Some(lost) = lost {
            task.skip(&mut jobs.accounts, lost, now);
        }
        self.unplan(id.index);
        if !is_behind {
            return self.proceed(jobs, id.index);
        }
        // A grid has room for few changes, so such a backlog is worked off without delay.
        self.resume(jobs, id.index);
        if let Some(task) = self.table.get(id.index.0)
            && let Stage::Waiting(arrival) = task.stage
        {
            jobs.queues.hasten(task.key(arrival), now);
        }
    }

    /// Wakes a future. Returns where its poll waits.
    pub fn wake(&mut self, jobs: &mut Jobs<H>, id: TaskId, wake: Wake) -> Option<Place> {
        let task = self.exists(id).then(|| &mut self.table[id.index.0])?;
        let place = task.release_poll(jobs, wake, Time::NEVER, self.phase)?;
        if !wake.is_undelayed {
            self.timetable.observe_spawn(task.window, jobs.now());
        }
        Some(place)
    }

    /// Moves a shutdown on `to` a phase, in the next place of the table. Returns false past the last.
    pub(super) fn wind_down(&mut self, jobs: &mut Jobs<H>, to: Phase, closed: Time) -> bool {
        if self.phase < to {
            self.phase = to;
            self.swept = 0;
        }
        let index = TaskIndex(self.swept);
        if index.0 >= self.table.end() {
            return false;
        }
        self.swept += 1;
        if self.table.get(index.0).is_some() {
            self.unplan(index);
            let none = |later| Series { count: 0, ..later };
            match &mut self.table[index.0].source {
                Source::Grid(grid) => {
                    grid.change_after(closed, none);
                }
                source if self.phase > Phase::Closed => *source = Source::Grid(Grid::default()),
                _ => {}
            }
            match self.phase {
                Phase::Cancelling => self.cancel_at(jobs, index),
                _ => self.resume(jobs, index),
            }
        }
        true
    }

    /// Notes that a waiting release was cancelled without its task.
    pub fn handle_dropped_release(&mut self, jobs: &mut Jobs<H>, index: TaskIndex) {
        let task = &mut self.table[index.0];
        task.handle_dropped_release();
        // A future that loses a poll has lost a wake, and might wait for ever.
        if task.spec.is_poll() || self.phase > Phase::Open {
            self.cancel_at(jobs, index);
        } else {
            self.proceed(jobs, index);
        }
    }

    /// Skips the releases that would be late if they started `at`. Returns whether there were any.
    pub fn skip_hopeless(&mut self, jobs: &mut Jobs<H>, index: TaskIndex, at: Time) -> bool {
        self.table[index.0].skip_hopeless(jobs, at)
    }

    fn cancel_at(&mut self, jobs: &mut Jobs<H>, index: TaskIndex) {
        self.unplan(index);
        self.table[index.0].cancel(jobs);
        self.proceed(jobs, index);
    }

    fn exists(&self, id: TaskId) -> bool {
        self.table
            .get(id.index.0)
            .is_some_and(|task| task.id == id.id)
    }

    fn remove(&mut self, jobs: &mut Jobs<H>, index: TaskIndex) -> Option<H::Work> {
        let task = self.table.remove(index.0);
        jobs.accounts.kinds_mut().handle_task_end(&task.spec);
        debug_assert!(task.stage == Stage::Idle && task.planned.is_none());
        self.tight -= usize::from(task.is_tight());
        task.work
    }
}
