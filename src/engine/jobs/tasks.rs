//! When each release of a periodic task or a future comes about, and when its task is over.

use super::admission::{Admission, Arrival};
use super::books::{Fate, SLICE};
use super::cancelling::cancel_release;
use super::entry::{Content, Entry, TaskIndex, Terms};
use super::migration::migrate;
use super::request::Request;
use super::task_table::{Rhythm, Task, TaskId, TaskState, TaskTable};
use super::timetable::{Planned, Timetable, TimetableStock};
use crate::engine::host::Host;
use crate::engine::refusal::Refusal;
use crate::engine::slab::{Chunk, ChunkNumber};
use crate::report::MissCause;
use crate::schedule::{JobKey, ProcessorId, Span, Time};

pub(super) const SHORTEST_PERIOD: Span = Span::from_micros(10);
/// A task that is refused with so many releases arrived loses them all at once.
const FAR_BEHIND: u64 = 10_000;

/// What a future wants after a poll.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sequel {
    /// Also what every closure says.
    Done,
    /// Another poll at a wake, or at the end of its first sleep.
    Pending(Option<SleepEnd>),
}

/// When a sleeping future wants its next poll.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SleepEnd {
    pub at: Time,
    /// The poll is not delayed past this.
    pub latest: Time,
}

/// A task has at most one entry in the timetable, which jobs for later share with them.
pub(in crate::engine) struct Tasks<H: Host> {
    timetable: Timetable<H::Work>,
    table: TaskTable<H::Work>,
    /// How many places of the table a shutdown has gone through.
    swept: u32,
    /// When a task last tried another processor. One does so in a step, to keep that short.
    migrated_at: Time,
}

impl<H: Host> Tasks<H> {
    pub(super) fn new() -> Self {
        Self {
            timetable: Timetable::new(),
            table: TaskTable::new(),
            swept: 0,
            migrated_at: Time::NEVER,
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.table.is_empty()
    }

    #[inline]
    pub(super) fn timetable_mut(&mut self) -> &mut Timetable<H::Work> {
        &mut self.timetable
    }

    #[inline]
    pub(super) fn prefetch(&self, index: TaskIndex) {
        self.table.prefetch(index);
    }

    pub(super) fn start(
        &mut self,
        jobs: &mut Admission<H>,
        request: &Request,
        mut terms: Terms,
        rhythm: Rhythm,
        work: H::Work,
    ) -> TaskId {
        let key = request.key(jobs.now());
        let sites = jobs.books_mut().sites_mut();
        if rhythm != Rhythm::Future {
            terms.site = sites.find_for_task(request.origin);
        }
        sites.enter(terms.site);
        let task = Task::new(key.id, work, terms, key.deadline - key.arrival, rhythm);
        let (index, id) = self.table.insert(task);
        match rhythm {
            Rhythm::Future => self.release_poll(jobs, index, key.arrival),
            Rhythm::Periodic { .. } => self.plan_task(jobs, index, key.arrival),
        }
        id
    }

    /// Ends a task whose entry has been taken from the timetable.
    pub(super) fn end_unplanned(&mut self, jobs: &mut Admission<H>, index: TaskIndex) {
        self.table.get(index).planned = None;
        self.end_task(jobs, index);
    }

    /// For a shutdown: ends the task in the table's next place. Returns false past the last.
    pub(super) fn sweep(&mut self, jobs: &mut Admission<H>) -> bool {
        let place = self.table.at(self.swept);
        self.swept += u32::from(place.is_some());
        place.flatten().inspect(|index| self.end_task(jobs, *index));
        place.is_some()
    }

    #[inline]
    pub fn timetable(&self) -> &Timetable<H::Work> {
        &self.timetable
    }

    #[inline]
    pub fn stock(&mut self) -> &mut TimetableStock<H::Work> {
        self.timetable.stock()
    }

    #[inline]
    pub fn task_shortage(&self) -> Option<ChunkNumber> {
        self.table.shortage()
    }

    pub fn restock_tasks(&mut self, chunk: &mut Option<Chunk<Task<H::Work>>>) {
        self.table.restock(chunk);
    }

    pub fn has_tight_task(&self) -> bool {
        self.table.any_tight()
    }

    /// Ends a task, and cancels a slice of its waiting releases. Returns whether more may wait.
    pub fn cancel_task(&mut self, jobs: &mut Admission<H>, id: TaskId) -> bool {
        let Some(index) = self.table.find(id) else {
            return false;
        };
        self.unplan(index);
        let task = self.table.get(index);
        task.state = TaskState::Cancelled;
        let mut cancelled = 0;
        while cancelled < SLICE.min(cancelled + task.waiting)
            && let Some(previous) = cancel_release(jobs, task.latest.0, task.key(task.latest.1))
        {
            (task.latest.1, task.waiting) = (previous, task.waiting - 1);
            cancelled += 1;
        }
        self.retire(jobs, index);
        cancelled == SLICE
    }

    /// Sets the time from the task's next release to the one after, and so on.
    pub fn set_period(
        &mut self,
        jobs: &mut Admission<H>,
        id: TaskId,
        to: Span,
    ) -> Result<(), Refusal> {
        if to < SHORTEST_PERIOD {
            return Err(Refusal::PeriodTooShort);
        }
        if let Some(index) = self.table.find(id)
            && let Some(next) = self.unplan(index)
        {
            if let Rhythm::Periodic { period, .. } = &mut self.table.get(index).rhythm {
                *period = to;
            }
            self.plan_task(jobs, index, next);
        }
        Ok(())
    }

    pub fn wake(&mut self, jobs: &mut Admission<H>, id: TaskId, since: Time) {
        if let Some(index) = self.table.find(id) {
            self.release_poll(jobs, index, since);
        }
    }

    /// If the processor's first entry is a release that must not run, takes it out and says so.
    #[inline]
    pub fn skip_head(&mut self, jobs: &mut Admission<H>, id: ProcessorId) -> bool {
        let Some(head) = jobs.queues().schedule().processor(id).due() else {
            return false;
        };
        let Content::Release { task: index, .. } = head.data.content else {
            return false;
        };
        let (key, terms, now) = (head.key, head.data.terms, jobs.now());
        let task = self.table.get(index);
        if task.state == TaskState::Cancelled {
            cancel_release(jobs, id, key);
        } else if task.running {
            // The last run still has the closure, and waiting for it would only tie up a lane.
            jobs.remove(id, key);
            let books = jobs.books_mut();
            books.room().free(terms.stream(), 1);
            books.refused(terms.own_key(key), &terms, Refusal::Skipped, now);
        } else {
            return false;
        }
        self.handle_dropped_release(jobs, index);
        true
    }

    /// Whether the entry can run out of turn: a release can if no other of its task needs the closure.
    pub fn may_run(&mut self, jobs: &Admission<H>, id: ProcessorId, entry: JobKey) -> bool {
        let queue = jobs.queues().schedule().processor(id).queue();
        let Some(Content::Release { task, .. }) = queue.get(entry).map(|it| &it.data.content)
        else {
            return true;
        };
        let task = self.table.get(*task);
        task.state != TaskState::Cancelled && !task.running && task.waiting == 1
    }

    /// Notes that a waiting release will not run.
    pub fn handle_dropped_release(&mut self, jobs: &mut Admission<H>, index: TaskIndex) {
        let task = self.table.get(index);
        task.waiting -= 1;
        // A future that loses a poll has lost a wake.
        if task.rhythm == Rhythm::Future {
            task.state = TaskState::Cancelled;
            self.unplan(index);
        }
        self.retire(jobs, index);
    }

    #[inline]
    pub fn handle_run_start(&mut self, index: TaskIndex) -> H::Work {
        let task = self.table.get(index);
        (task.waiting, task.running) = (task.waiting - 1, true);
        task.work.clone()
    }

    #[inline]
    pub fn handle_run_end(&mut self, jobs: &mut Admission<H>, index: TaskIndex, sequel: Sequel) {
        let task = self.table.get(index);
        task.running = false;
        if task.rhythm != Rhythm::Future {
            return self.retire(jobs, index);
        }
        let woken_at = task.woken_at.take();
        let Sequel::Pending(sleeps_until) = sequel else {
            task.state = TaskState::Ending;
            self.unplan(index);
            let task = self.remove_if_over(jobs, index);
            return jobs.books_mut().keep(task);
        };
        if task.state != TaskState::Live {
            return self.retire(jobs, index);
        }
        let sleeps_until = sleeps_until.map(|end| end.at.min(Time::HORIZON));
        if task.planned != sleeps_until {
            self.unplan(index);
            sleeps_until.inspect(|time| self.plan_task(jobs, index, *time));
        }
        woken_at.inspect(|time| self.release_poll(jobs, index, *time));
    }

    #[inline]
    pub(super) fn plan(
        &mut self,
        jobs: &Admission<H>,
        key: JobKey,
        entry: Entry<H::Work>,
        overlap: u64,
    ) {
        let need = (jobs.reserve(entry.terms, key)).map(|terms| terms.budget + terms.padding);
        let planned = Planned::new(key, entry, need, overlap, jobs.queues());
        self.timetable.insert(planned);
    }

    /// Plans the task's next release, or ends it if it has none.
    #[inline]
    fn plan_task(&mut self, jobs: &mut Admission<H>, index: TaskIndex, arrival: Time) {
        let task = self.table.get(index);
        let overlap = match task.rhythm {
            Rhythm::Periodic { period, left } if task.window > period => {
                task.window.nanos().div_ceil(period.nanos()).min(left)
            }
            Rhythm::Periodic { left, .. } => left.min(1),
            Rhythm::Future => 1,
        };
        if overlap == 0 || arrival > Time::HORIZON {
            return self.end_task(jobs, index);
        }
        task.planned = Some(arrival);
        let (key, terms) = (task.key(arrival), task.terms);
        let content = Content::Release {
            task: index,
            previous: Time::NEVER,
        };
        self.plan(jobs, key, Entry { content, terms }, overlap);
    }

    fn unplan(&mut self, index: TaskIndex) -> Option<Time> {
        let task = self.table.get(index);
        let arrival = task.planned.take()?;
        self.timetable.remove(task.key(arrival));
        Some(arrival)
    }

    #[inline]
    pub(super) fn release_task(
        &mut self,
        jobs: &mut Admission<H>,
        index: TaskIndex,
        key: JobKey,
    ) -> Option<ProcessorId> {
        let task = self.table.get(index);
        task.planned = None;
        H::prefetch(&task.work);
        let Rhythm::Periodic { period, left } = task.rhythm else {
            self.release_poll(jobs, index, key.arrival);
            let task = self.table.get(index);
            return (task.waiting > 0).then_some(task.latest.0);
        };
        let (terms, now) = (task.terms, jobs.now());
        jobs.books_mut().submitted(&terms, 1);
        let too_late_by = now + terms.budget - key.deadline;
        let verdict = match too_late_by > Span::ZERO {
            true => Err(Refusal::Skipped),
            false => jobs.check_room(&terms),
        };
        let admit = |jobs: &mut Admission<H>, task: &Task<H::Work>| {
            let release = next_release(jobs, task, index, key);
            jobs.admit(release, key.arrival).map_err(|it| it.0)
        };
        let mut verdict = verdict.and_then(|()| admit(jobs, task));
        if matches!(verdict, Err(Refusal::Overloaded { .. }))
            && task.waiting > 0
            && !task.running
            && std::mem::replace(&mut self.migrated_at, now) != now
            && let Some(to) = migrate(jobs.queues_mut(), task.latest, task.waiting, |it| {
                task.key(it)
            })
        {
            task.latest.0 = to;
            verdict = admit(jobs, task);
        }
        match verdict {
            Ok(processor) => note_admitted(jobs, task, processor, key),
            Err(reason) => jobs.books_mut().refused(key, &terms, reason, now),
        }
        // After a long stop, the other hopeless releases go at once.
        let mut steps = 1;
        let behind = match verdict {
            Err(Refusal::QueueFull { .. } | Refusal::Overloaded { .. })
                if now - key.arrival > period.times(FAR_BEHIND) =>
            {
                now - key.arrival
            }
            _ => too_late_by,
        };
        if behind >= period {
            let hopeless = (behind.nanos() / period.nanos()).min(left - 1);
            steps += u64::from(jobs.books_mut().skip_untraced(&terms, hopeless)) * hopeless;
        }
        let left = left - steps;
        task.rhythm = Rhythm::Periodic { period, left };
        self.plan_task(jobs, index, key.arrival + period.times(steps));
        verdict.ok()
    }

    /// A wake is never refused: a poll that does not fit runs with no promise.
    fn release_poll(&mut self, jobs: &mut Admission<H>, index: TaskIndex, woken_at: Time) {
        let task = self.table.get(index);
        if task.running {
            task.woken_at.get_or_insert(woken_at);
        } else if task.waiting == 0 && task.state == TaskState::Live {
            let key = task.key(woken_at);
            jobs.books_mut().submitted(&task.terms, 1);
            let poll = next_release(jobs, task, index, key);
            let processor = (jobs.admit(poll, woken_at))
                .unwrap_or_else(|(_, poll)| jobs.admit_unpromised(poll, MissCause::TimeTaken));
            note_admitted(jobs, task, processor, key);
        }
    }

    fn end_task(&mut self, jobs: &mut Admission<H>, index: TaskIndex) {
        self.unplan(index);
        let task = self.table.get(index);
        if task.state == TaskState::Live {
            task.state = TaskState::Ending;
        }
        self.retire(jobs, index);
    }

    /// Discards the task's closure, if the task is over.
    #[inline]
    fn retire(&mut self, jobs: &mut Admission<H>, index: TaskIndex) {
        if let Some(work) = self.remove_if_over(jobs, index) {
            jobs.books_mut().discard(work, Fate::Cancelled);
        }
    }

    #[inline]
    fn remove_if_over(&mut self, jobs: &mut Admission<H>, index: TaskIndex) -> Option<H::Work> {
        let task = self.table.remove_if_over(index)?;
        jobs.books_mut().sites_mut().leave(task.terms.site);
        Some(task.work)
    }
}

/// Releases share a closure, so one goes where an unfinished one is, or nowhere.
#[inline]
fn next_release<H: Host>(
    jobs: &Admission<H>,
    task: &Task<H::Work>,
    index: TaskIndex,
    key: JobKey,
) -> Arrival<H::Work> {
    let (processor, previous) = task.latest;
    let is_there = (task.waiting > 0 || task.running)
        && !jobs.queues().schedule().processor(processor).is_empty();
    let content = Content::Release {
        task: index,
        previous,
    };
    Arrival {
        beside: is_there.then_some(processor),
        ..Arrival::new(key, task.terms, content)
    }
}

#[inline]
fn note_admitted<H: Host>(
    jobs: &mut Admission<H>,
    task: &mut Task<H::Work>,
    processor: ProcessorId,
    key: JobKey,
) {
    (task.waiting, task.latest) = (task.waiting + 1, (processor, key.arrival));
    jobs.books_mut().room().take(task.terms.stream(), 1);
}
