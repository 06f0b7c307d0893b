//! When each release of a periodic task or a future comes about, and when its task is over.
//!
//! An idle periodic task has its next release in the timetable, unless it is paused. An idle future
//! waits for a wake, and has the end of its sleep there if it has one. `proceed` brings that about
//! whenever a task becomes idle, and removes a task that has no release left.

use super::books::Fate;
use super::entry::{Content, Entry, TaskIndex, Terms};
use super::grid::{Grid, Series};
use super::parts::Jobs;
use super::queues::Place;
use super::request::{PollLimit, Sequel, Wake};
use super::task::{Phase, Source, Stage, Task, TaskRun};
use super::timetable::{Planned, Timetable, Wish};
use crate::engine::host::Host;
use crate::engine::refusal::Refusal;
use crate::engine::tuning::OVERLOAD_MEMORY;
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
    pub terms: Terms,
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
        jobs.books.cancelled(key, &planned.entry.terms, now);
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
            task.skip(&mut jobs.books, lost, now);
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
        if !wake.is_inside {
            self.timetable.observe_unforeseen(task.window, jobs.now());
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
        if task.terms.is_poll() || self.phase > Phase::Open {
            self.cancel_at(jobs, index);
        } else {
            self.proceed(jobs, index);
        }
    }

    /// Whether a lane has the task's closure.
    pub fn is_on_a_lane(&self, id: TaskId) -> bool {
        self.exists(id) && self.table[id.index.0].stage == Stage::Running
    }

    #[inline]
    pub(super) fn longest_recent_run(&self, index: TaskIndex) -> Option<Span> {
        self.table[index.0].longest_run
    }

    #[inline]
    pub fn observe_run(&mut self, index: TaskIndex, took: Span) {
        self.table[index.0].observe_run(took);
    }

    /// The earliest deadline that the job after the task's waiting one can have.
    #[inline]
    pub(super) fn next_deadline(&self, index: TaskIndex, now: Time) -> Time {
        let task = &self.table[index.0];
        match &task.source {
            Source::Wakes(_) => now + task.window,
            Source::Grid(grid) => grid
                .ahead()
                .map_or(Time::NEVER, |ahead| ahead.first + task.window),
        }
    }

    pub(super) fn idle_future(&self, id: TaskId) -> Option<IdleFuture> {
        let task = self.table.get(id.index.0).filter(|task| task.id == id.id)?;
        let is_idle = task.stage == Stage::Idle && matches!(task.source, Source::Wakes(None));
        is_idle.then_some(IdleFuture {
            index: id.index,
            terms: task.terms,
            limit: task.limit,
            longest_run: task.longest_run,
        })
    }

    #[inline]
    pub fn handle_run_start(&mut self, index: TaskIndex) -> TaskRun<H::Work> {
        self.table[index.0].handle_run_start()
    }

    /// Takes back a release that a lane has taken and not started.
    pub(super) fn handle_unstarted_run(
        &mut self,
        index: TaskIndex,
        work: H::Work,
        arrival: Time,
        skipped: u64,
    ) {
        self.table[index.0].handle_unstarted_run(work, arrival, skipped);
    }

    /// Takes back an idle future that a batch has held and not polled.
    pub(super) fn handle_unpolled_future(
        &mut self,
        jobs: &mut Jobs<H>,
        index: TaskIndex,
        work: H::Work,
    ) {
        let task = &mut self.table[index.0];
        task.stage = Stage::Idle;
        task.work = Some(work);
        self.proceed(jobs, index);
    }

    /// `work` is the task's closure. Only a future that is done may come back without it.
    #[inline]
    pub fn handle_run_end(
        &mut self,
        jobs: &mut Jobs<H>,
        index: TaskIndex,
        sequel: Sequel,
        work: Option<H::Work>,
    ) {
        let task = &mut self.table[index.0];
        task.stage = Stage::Idle;
        task.work = work;
        match (sequel, &task.source) {
            (Sequel::Done, _) if task.terms.is_poll() => {
                self.unplan(index);
                let work = self.remove(jobs, index);
                return jobs.books.keep(work);
            }
            (Sequel::Pending { sleep, limit }, Source::Wakes(woken)) => {
                // A poll that follows at once says again when its sleep ends.
                let sleep = sleep.filter(|_| woken.is_none() && self.phase == Phase::Open);
                self.unplan(index);
                self.table[index.0].limit = limit;
                if let Some(end) = sleep {
                    let arrival = end.at.min(Time::HORIZON);
                    self.plan(jobs, index, arrival, Wish::once(end.latest), 1);
                }
            }
            _ => {}
        }
        self.resume(jobs, index);
    }

    /// Skips the releases that would be late if they started `at`. Returns whether there were any.
    pub fn skip_hopeless(&mut self, jobs: &mut Jobs<H>, index: TaskIndex, at: Time) -> bool {
        self.table[index.0].skip_hopeless(jobs, at)
    }

    /// Releases a task that has no entry in the timetable any more. A poll is to start `by` then.
    pub fn release(&mut self, jobs: &mut Jobs<H>, at: TaskIndex, by: Time) -> Option<Place> {
        let task = &mut self.table[at.0];
        let planned = task.planned.take();
        if task.terms.is_poll() {
            return task.release_poll(jobs, Wake::from_outside(planned?), by, self.phase);
        }
        // A release that was never planned is from a backlog, and has waited until now for the last run.
        match task.release_run(jobs, planned.is_none().then(|| jobs.now())) {
            Some(Ok(place)) => return Some(place),
            Some(Err(Refusal::Overloaded { .. })) => {
                self.overloaded = Some(Overload {
                    at: jobs.now(),
                    stream: task.terms.stream(),
                });
            }
            _ => {}
        }
        self.proceed(jobs, at);
        None
    }

    /// Like `proceed`, but a backlog meets admission at once, and not in its turn.
    fn resume(&mut self, jobs: &mut Jobs<H>, index: TaskIndex) {
        let now = jobs.now();
        let task = &mut self.table[index.0];
        let ahead = task.grid().and_then(|grid| grid.ahead());
        let has_backlog = ahead.is_some_and(|ahead| ahead.first <= now);
        if task.stage == Stage::Idle && has_backlog {
            self.release(jobs, index, now);
        } else {
            self.proceed(jobs, index);
        }
    }

    /// Has an idle task go on: to its next poll, to the timetable, or to its end.
    fn proceed(&mut self, jobs: &mut Jobs<H>, index: TaskIndex) {
        let task = &mut self.table[index.0];
        if task.stage != Stage::Idle {
            return;
        }
        let ahead = match &mut task.source {
            Source::Wakes(woken) => {
                if let Some(wake) = woken.take() {
                    task.release_poll(jobs, wake, Time::NEVER, self.phase);
                }
                return;
            }
            Source::Grid(grid) => grid.ahead(),
        };
        let Some(ahead) = ahead else {
            let work = self
                .remove(jobs, index)
                .expect("an idle task has its closure");
            return jobs.books.discard(work, Fate::Cancelled);
        };
        if self.phase > Phase::Open {
            self.cancel_at(jobs, index);
        } else if ahead.first <= Time::HORIZON {
            self.plan_next_run(jobs, index, ahead);
        }
    }

    /// Enters the first of a periodic task's releases `ahead` in the timetable.
    #[inline]
    fn plan_next_run(&mut self, jobs: &Jobs<H>, index: TaskIndex, ahead: Series) {
        let task = &self.table[index.0];
        let period = ahead.period;
        let is_overloaded = self.overloaded.is_some_and(|last| {
            last.stream == task.terms.stream()
                && jobs.now() - last.at < period.times(OVERLOAD_MEMORY)
        });
        let held_back = if is_overloaded {
            task.hold_back(period)
        } else {
            Span::ZERO
        };
        // The entry's deadline is held back with it, so by the forecast alone it would wake too late.
        let longest_delay = if held_back > Span::ZERO {
            (task.window - task.terms.budget).halved()
        } else {
            Span::HORIZON
        };
        let start_by = ahead.first + task.start_within.min(longest_delay);
        let releases = task.overlap(period).min(ahead.count);
        self.plan(
            jobs,
            index,
            ahead.first + held_back,
            Wish { start_by, period },
            releases,
        );
    }

    fn cancel_at(&mut self, jobs: &mut Jobs<H>, index: TaskIndex) {
        self.unplan(index);
        self.table[index.0].cancel(jobs);
        self.proceed(jobs, index);
    }

    /// Enters a release that arrives `at`, and stands for `count` of them.
    fn plan(&mut self, jobs: &Jobs<H>, index: TaskIndex, at: Time, wish: Wish, count: u64) {
        let task = &mut self.table[index.0];
        task.planned = Some(at);
        let start_by = wish.start_by.min(task.start_by(at));
        let wish = Wish { start_by, ..wish };
        let entry = Entry::new(Content::Release(index), task.terms);
        let planned = Planned::new(
            &jobs.queues,
            jobs.books.kinds(),
            task.key(at),
            entry,
            wish,
            count,
        );
        self.timetable.insert(planned);
    }

    fn unplan(&mut self, index: TaskIndex) {
        let task = &mut self.table[index.0];
        if let Some(arrival) = task.planned.take() {
            self.timetable.remove(task.key(arrival));
        }
    }

    fn exists(&self, id: TaskId) -> bool {
        self.table
            .get(id.index.0)
            .is_some_and(|task| task.id == id.id)
    }

    fn remove(&mut self, jobs: &mut Jobs<H>, index: TaskIndex) -> Option<H::Work> {
        let task = self.table.remove(index.0);
        jobs.books.kinds_mut().handle_task_end(&task.terms);
        debug_assert!(task.stage == Stage::Idle && task.planned.is_none());
        self.tight -= usize::from(task.is_tight());
        task.work
    }
}
