//! Taking requests, and releasing each job to admission when its time has come.

use super::admission::{Admission, Arrival};
use super::books::{Fate, SLICE};
use super::entry::{Content, Entry, TaskIndex, Terms};
use super::request::{Due, Request, Ticket};
use super::tasks::{Rhythm, Task, TaskId, TaskState, Tasks};
use super::timetable::{Planned, Timetable, TimetableStock};
use crate::engine::costs::ALLOWANCE;
use crate::engine::host::Host;
use crate::engine::refusal::Refusal;
use crate::engine::slab::{Chunk, ChunkNumber};
use crate::report::MissCause;
use crate::schedule::{JobKey, ProcessorId, Span, Time};

const SHORTEST_PERIOD: Span = Span::from_micros(10);

/// What a future wants after a poll.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sequel {
    /// Also what every closure says.
    Done,
    /// Another poll at a wake, or at this time if it sleeps.
    Pending(Option<Time>),
}

pub(in crate::engine) struct Releases<H: Host> {
    timetable: Timetable<H::Work>,
    tasks: Tasks<H::Work>,
    /// When the executor stopped taking requests.
    closed_at: Option<Time>,
    /// How many places of the task table a shutdown has gone through.
    swept: u32,
    /// Where the last release went.
    last_placed: ProcessorId,
}

impl<H: Host> Releases<H> {
    pub fn new() -> Self {
        Self {
            timetable: Timetable::new(),
            tasks: Tasks::new(),
            closed_at: None,
            swept: 0,
            last_placed: ProcessorId(0),
        }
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
        self.tasks.shortage()
    }

    pub fn restock_tasks(&mut self, chunk: &mut Option<Chunk<Task<H::Work>>>) {
        self.tasks.restock(chunk);
    }

    pub fn is_open(&self) -> bool {
        self.closed_at.is_none()
    }

    pub fn is_empty(&self) -> bool {
        self.tasks.is_empty() && self.timetable.first_arrival() == Time::NEVER
    }

    pub fn has_tight_task(&self) -> bool {
        self.tasks.any_tight()
    }

    pub fn last_placed(&self) -> ProcessorId {
        self.last_placed
    }

    /// Accepts a job or refuses it. One for a later time meets admission when that time comes.
    #[inline]
    pub fn submit(
        &mut self,
        jobs: &mut Admission<H>,
        request: &Request,
        mut work: H::Work,
    ) -> Result<Ticket, (Refusal, H::Work)> {
        let (now, terms) = (jobs.now(), jobs.terms_for(request));
        let (key, open) = (request.key(now), self.check_open(jobs, &terms));
        if open.is_ok() {
            work = match jobs.open_batch(request, terms, work) {
                Ok(ticket) => return Ok(ticket),
                Err(work) => work,
            };
        }
        jobs.books_mut().submitted(&terms, 1);
        let (content, is_later) = (Content::Job(work), key.arrival > now);
        let verdict = match open.and_then(|()| {
            if is_later {
                possible(key, &terms)
            } else {
                Ok(())
            }
        }) {
            Err(reason) => Err((reason, content)),
            Ok(()) if is_later => {
                jobs.books_mut().sites_mut().enter(terms.site);
                self.plan(jobs, key, Entry { content, terms }, 1);
                Ok(())
            }
            Ok(()) => match jobs.admit(arrival(key, terms, content), now) {
                Ok(_) => Ok(()),
                Err((reason, arrival)) => Err((reason, arrival.content)),
            },
        };
        if let Err((reason, content)) = verdict {
            jobs.books_mut().refused(key, &terms, reason, now);
            return Err((reason, closure_of(content)));
        }
        jobs.books_mut().room().take(terms.stream(), 1);
        Ok(Ticket {
            entry: key,
            id: key.id,
        })
    }

    /// Starts a periodic task, or a future with its first poll.
    pub fn submit_task(
        &mut self,
        jobs: &mut Admission<H>,
        request: &Request,
        rhythm: Rhythm,
        work: H::Work,
    ) -> Result<TaskId, (Refusal, H::Work)> {
        let (key, mut terms) = (request.key(jobs.now()), jobs.terms_for(request));
        let checked = match (request.due, rhythm) {
            (Due::At(_), _) => Err(Refusal::FixedDeadline),
            (_, Rhythm::Periodic { period, .. }) if period < SHORTEST_PERIOD => {
                Err(Refusal::PeriodTooShort)
            }
            _ => self.check_open(jobs, &terms).and(possible(key, &terms)),
        };
        if let Err(reason) = checked {
            return Err((reason, work));
        }
        let sites = jobs.books_mut().sites_mut();
        if rhythm != Rhythm::Future {
            terms.site = sites.find_for_task(request.origin);
        }
        sites.enter(terms.site);
        let task = Task::new(key.id, work, terms, key.deadline - key.arrival, rhythm);
        let (index, id) = self.tasks.insert(task);
        match rhythm {
            Rhythm::Future => self.release_poll(jobs, index, key.arrival),
            Rhythm::Periodic { .. } => self.plan_task(jobs, index, key.arrival),
        }
        Ok(id)
    }

    /// Hands admission at `most` so many of the releases that arrive by `until`. If their timer has rung,
    /// `late` is how late, and their processors wake. Returns whether more have arrived.
    #[inline]
    pub fn release(
        &mut self,
        jobs: &mut Admission<H>,
        until: Time,
        most: usize,
        late: Option<Span>,
    ) -> bool {
        let until = self.closed_at.map_or(until, |closed| closed.min(until));
        let schedule = jobs.queues_mut().schedule_mut();
        schedule.set_lateness(late.unwrap_or_default().min(schedule.margin()));
        for _ in 0..most {
            let Some(planned) = self.timetable.pop_arrived(until) else {
                break;
            };
            if let Some(next) = self.timetable.next_arrived(until) {
                jobs.books().sites().prefetch(next.terms.site);
                match &next.content {
                    Content::Release { task, .. } => self.tasks.prefetch(*task),
                    Content::Job(work) => H::prefetch(work),
                    _ => {}
                }
            }
            let placed = match planned.content {
                Content::Release { task, .. } => self.release_task(jobs, task, planned.key),
                content => {
                    let job = arrival(planned.key, planned.terms, content);
                    release_job(jobs, job, late.unwrap_or_default())
                }
            };
            self.last_placed = placed.unwrap_or(self.last_placed);
            if let Some(id) = placed.filter(|_| late.is_some()) {
                jobs.queues_mut().schedule_mut().handle_flush(id);
            }
        }
        jobs.queues_mut().schedule_mut().set_lateness(Span::ZERO);
        self.timetable.first_arrival() <= until
    }

    /// Takes back a job whose time has not come.
    pub fn cancel(&mut self, jobs: &mut Admission<H>, ticket: Ticket) -> Option<H::Work> {
        let planned = self.timetable.remove(ticket.entry)?;
        Some(cancel_planned(jobs, planned))
    }

    /// Ends a task, and cancels a slice of its waiting releases. Returns whether more may wait.
    pub fn cancel_task(&mut self, jobs: &mut Admission<H>, id: TaskId) -> bool {
        let Some(index) = self.tasks.find(id) else {
            return false;
        };
        self.unplan(index);
        let task = self.tasks.get(index);
        task.state = TaskState::Cancelled;
        let mut cancelled = 0;
        while cancelled < SLICE.min(cancelled + task.waiting)
            && let Some(previous) = jobs.cancel_release(task.latest.0, task.key(task.latest.1))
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
        if let Some(index) = self.tasks.find(id)
            && let Some(next) = self.unplan(index)
        {
            if let Rhythm::Periodic { period, .. } = &mut self.tasks.get(index).rhythm {
                *period = to;
            }
            self.plan_task(jobs, index, next);
        }
        Ok(())
    }

    pub fn wake(&mut self, jobs: &mut Admission<H>, id: TaskId) {
        if let Some(index) = self.tasks.find(id) {
            self.release_poll(jobs, index, jobs.now());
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
        let task = self.tasks.get(index);
        if task.state == TaskState::Cancelled {
            jobs.cancel_release(id, key);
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

    /// Notes that a waiting release will not run.
    pub fn handle_dropped_release(&mut self, jobs: &mut Admission<H>, index: TaskIndex) {
        let task = self.tasks.get(index);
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
        let task = self.tasks.get(index);
        (task.waiting, task.running) = (task.waiting - 1, true);
        task.work.clone()
    }

    #[inline]
    pub fn handle_run_end(&mut self, jobs: &mut Admission<H>, index: TaskIndex, sequel: Sequel) {
        let task = self.tasks.get(index);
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
        let sleeps_until = sleeps_until.map(|time| time.min(Time::HORIZON));
        if task.planned != sleeps_until {
            self.unplan(index);
            sleeps_until.inspect(|time| self.plan_task(jobs, index, *time));
        }
        woken_at.inspect(|time| self.release_poll(jobs, index, *time));
    }

    /// Refuses all further requests, releases what has arrived, and ends a slice of what has not.
    /// Returns whether there is more to end.
    pub fn close(&mut self, jobs: &mut Admission<H>) -> bool {
        let closed_at = *self.closed_at.get_or_insert(jobs.now());
        if self.release(jobs, closed_at, SLICE, None) {
            return true;
        }
        for _ in 0..SLICE {
            if let Some(planned) = self.timetable.pop_arrived(Time::NEVER) {
                if let Content::Release { task, .. } = planned.content {
                    self.tasks.get(task).planned = None;
                    self.end_task(jobs, task);
                } else {
                    let work = cancel_planned(jobs, planned);
                    jobs.books_mut().discard(work, Fate::Cancelled);
                }
            } else if let Some(place) = self.tasks.at(self.swept) {
                self.swept += 1;
                place.inspect(|index| self.end_task(jobs, *index));
            } else {
                return false;
            }
        }
        true
    }

    #[inline]
    fn check_open(&self, jobs: &mut Admission<H>, terms: &Terms) -> Result<(), Refusal> {
        match self.closed_at {
            Some(_) => Err(Refusal::ShuttingDown),
            None => jobs.check_room(terms),
        }
    }

    #[inline]
    fn plan(&mut self, jobs: &Admission<H>, key: JobKey, entry: Entry<H::Work>, overlap: u64) {
        let need = (jobs.reserve(entry.terms, key)).map(|terms| terms.budget + terms.padding);
        let planned = Planned::new(key, entry, need, overlap, jobs.queues());
        self.timetable.insert(planned);
    }

    /// Plans the task's next release, or ends it if it has none.
    #[inline]
    fn plan_task(&mut self, jobs: &mut Admission<H>, index: TaskIndex, arrival: Time) {
        let task = self.tasks.get(index);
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
        let task = self.tasks.get(index);
        let arrival = task.planned.take()?;
        self.timetable.remove(task.key(arrival));
        Some(arrival)
    }

    #[inline]
    fn release_task(
        &mut self,
        jobs: &mut Admission<H>,
        index: TaskIndex,
        key: JobKey,
    ) -> Option<ProcessorId> {
        let task = self.tasks.get(index);
        task.planned = None;
        H::prefetch(&task.work);
        let Rhythm::Periodic { period, left } = task.rhythm else {
            self.release_poll(jobs, index, key.arrival);
            let task = self.tasks.get(index);
            return (task.waiting > 0).then_some(task.latest.0);
        };
        let (terms, now) = (task.terms, jobs.now());
        jobs.books_mut().submitted(&terms, 1);
        let too_late_by = now + terms.budget - key.deadline;
        let verdict = match too_late_by > Span::ZERO {
            true => Err(Refusal::Skipped),
            false => jobs.check_room(&terms),
        };
        let release = next_release(jobs, task, index, key);
        let verdict = verdict.and_then(|()| jobs.admit(release, key.arrival).map_err(|it| it.0));
        match verdict {
            Ok(processor) => note_admitted(jobs, task, processor, key),
            Err(reason) => jobs.books_mut().refused(key, &terms, reason, now),
        }
        // After a long stop, the other hopeless releases go at once.
        let mut steps = 1;
        if too_late_by >= period {
            let hopeless = (too_late_by.nanos() / period.nanos()).min(left - 1);
            steps += u64::from(jobs.books_mut().skip_untraced(&terms, hopeless)) * hopeless;
        }
        let left = left - steps;
        task.rhythm = Rhythm::Periodic { period, left };
        self.plan_task(jobs, index, key.arrival + period.times(steps));
        verdict.ok()
    }

    /// A wake is never refused: a poll that does not fit runs with no promise.
    fn release_poll(&mut self, jobs: &mut Admission<H>, index: TaskIndex, woken_at: Time) {
        let task = self.tasks.get(index);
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
        let task = self.tasks.get(index);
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
        let task = self.tasks.remove_if_over(index)?;
        jobs.books_mut().sites_mut().leave(task.terms.site);
        Some(task.work)
    }
}

fn arrival<W>(key: JobKey, terms: Terms, content: Content<W>) -> Arrival<W> {
    Arrival {
        key,
        terms,
        content,
        beside: None,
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
        ..arrival(key, task.terms, content)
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

/// A job that only our own lateness has made hopeless is not refused for it: it runs, late.
fn release_job<H: Host>(
    jobs: &mut Admission<H>,
    job: Arrival<H::Work>,
    late: Span,
) -> Option<ProcessorId> {
    let (key, terms, now) = (job.key, job.terms, jobs.now());
    jobs.books_mut().sites_mut().leave(terms.site);
    let (reason, job) = match jobs.admit(job, key.arrival) {
        Ok(processor) => return Some(processor),
        Err(refused) => refused,
    };
    if late > ALLOWANCE.max((key.deadline - key.arrival - terms.budget).halved()) {
        return Some(jobs.admit_unpromised(job, MissCause::LateWakeup));
    }
    let books = jobs.books_mut();
    books.room().free(terms.stream(), 1);
    books.refused(key, &terms, reason, now);
    books.discard(closure_of(job.content), Fate::Refused(reason));
    None
}

fn cancel_planned<H: Host>(jobs: &mut Admission<H>, planned: Planned<H::Work>) -> H::Work {
    let now = jobs.now();
    let books = jobs.books_mut();
    books.sites_mut().leave(planned.terms.site);
    books.cancelled(planned.key, &planned.terms, now);
    closure_of(planned.content)
}

fn closure_of<W>(content: Content<W>) -> W {
    match content {
        Content::Job(work) => work,
        _ => unreachable!("it was handed in as a job"),
    }
}

/// Whether the job could be on time with a processor to itself from its arrival.
fn possible(key: JobKey, terms: &Terms) -> Result<(), Refusal> {
    let short_by = key.arrival + terms.budget + Span::from_nanos(1) - key.deadline;
    match short_by > Span::ZERO {
        true => Err(Refusal::DeadlineTooClose {
            short_by: short_by.duration(),
        }),
        false => Ok(()),
    }
}
