//! Taking requests, and releasing each job to admission when its time has come.

use super::admission::{Admission, Arrival};
use super::books::{Fate, SLICE};
use super::entry::{Content, Entry, Terms};
use super::request::{Due, Request, Ticket};
use super::task_table::{Rhythm, TaskId};
use super::tasks::{SHORTEST_PERIOD, Tasks};
use super::timetable::{Planned, Timetable};
use crate::engine::costs::ALLOWANCE;
use crate::engine::host::Host;
use crate::engine::refusal::Refusal;
use crate::report::MissCause;
use crate::schedule::{JobKey, ProcessorId, Span, Time};

pub(in crate::engine) struct Releases<H: Host> {
    tasks: Tasks<H>,
    /// When the executor stopped taking requests.
    closed_at: Option<Time>,
    /// Where the last release went.
    last_placed: ProcessorId,
}

impl<H: Host> Releases<H> {
    pub fn new() -> Self {
        Self {
            tasks: Tasks::new(),
            closed_at: None,
            last_placed: ProcessorId(0),
        }
    }

    #[inline]
    pub fn timetable(&self) -> &Timetable<H::Work> {
        self.tasks.timetable()
    }

    #[inline]
    pub fn tasks(&mut self) -> &mut Tasks<H> {
        &mut self.tasks
    }

    #[inline]
    pub fn has_tight_task(&self) -> bool {
        self.tasks.has_tight_task()
    }

    pub fn is_open(&self) -> bool {
        self.closed_at.is_none()
    }

    pub fn is_empty(&self) -> bool {
        self.tasks.is_empty() && self.timetable().first_arrival() == Time::NEVER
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
                self.tasks.plan(jobs, key, Entry { content, terms }, 1);
                Ok(())
            }
            Ok(()) => match jobs.admit(Arrival::new(key, terms, content), now) {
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
        let (key, terms) = (request.key(jobs.now()), jobs.terms_for(request));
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
        Ok(self.tasks.start(jobs, request, terms, rhythm, work))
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
            let Some(planned) = self.tasks.timetable_mut().pop_arrived(until) else {
                break;
            };
            if let Some(next) = self.timetable().next_arrived(until) {
                jobs.books().sites().prefetch(next.terms.site);
                match &next.content {
                    Content::Release { task, .. } => self.tasks.prefetch(*task),
                    Content::Job(work) => H::prefetch(work),
                    _ => {}
                }
            }
            let placed = match planned.content {
                Content::Release { task, .. } => self.tasks.release_task(jobs, task, planned.key),
                content => {
                    let job = Arrival::new(planned.key, planned.terms, content);
                    release_job(jobs, job, late.unwrap_or_default())
                }
            };
            self.last_placed = placed.unwrap_or(self.last_placed);
            if let Some(id) = placed.filter(|_| late.is_some()) {
                jobs.queues_mut().schedule_mut().handle_flush(id);
            }
        }
        jobs.queues_mut().schedule_mut().set_lateness(Span::ZERO);
        self.timetable().first_arrival() <= until
    }

    /// Takes back a job whose time has not come.
    pub fn cancel(&mut self, jobs: &mut Admission<H>, ticket: Ticket) -> Option<H::Work> {
        let planned = self.tasks.timetable_mut().remove(ticket.entry)?;
        Some(cancel_planned(jobs, planned))
    }

    /// Refuses all further requests, releases what has arrived, and ends a slice of what has not.
    /// Returns whether there is more to end.
    pub fn close(&mut self, jobs: &mut Admission<H>) -> bool {
        let closed_at = *self.closed_at.get_or_insert(jobs.now());
        if self.release(jobs, closed_at, SLICE, None) {
            return true;
        }
        for _ in 0..SLICE {
            if let Some(planned) = self.tasks.timetable_mut().pop_arrived(Time::NEVER) {
                if let Content::Release { task, .. } = planned.content {
                    self.tasks.end_unplanned(jobs, task);
                } else {
                    let work = cancel_planned(jobs, planned);
                    jobs.books_mut().discard(work, Fate::Cancelled);
                }
            } else if !self.tasks.sweep(jobs) {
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
