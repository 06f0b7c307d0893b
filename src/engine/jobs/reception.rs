//! Taking requests or refusing them, and releasing each job to admission when its time has come.

use super::admission::{Admission, Arrival};
use super::books::{Fate, SLICE};
use super::entry::{Content, Entry, Terms};
use super::grid::Series;
use super::queues::Place;
use super::request::{Due, Request, Rhythm, Ticket, Wake};
use super::task_table::TaskId;
use super::tasks::{Phase, Tasks};
use super::timetable::{Planned, Wish};
use crate::engine::host::Host;
use crate::engine::leeway::Unforeseen;
use crate::engine::refusal::Refusal;
use crate::engine::tuning::ALLOWANCE;
use crate::report::MissCause;
use crate::schedule::{JobKey, Span, Time};

/// `Refusal::PeriodTooShort` says so.
const SHORTEST_PERIOD: Span = Span::from_micros(10);

#[derive(Default)]
pub(in crate::engine) struct Reception {
    unforeseen: Unforeseen,
    /// When the executor stopped taking requests.
    closed_at: Option<Time>,
    /// How many places of the task table the present phase of a shutdown has gone through.
    swept: u32,
}

impl Reception {
    pub fn unforeseen(&self) -> &Unforeseen {
        &self.unforeseen
    }

    /// Accepts a job or refuses it. One for a later time meets admission when that time comes.
    pub fn submit<H: Host>(
        &mut self,
        jobs: &mut Admission<H>,
        tasks: &mut Tasks<H>,
        request: &Request,
        mut work: H::Work,
    ) -> Result<Ticket, (Refusal, H::Work)> {
        let (now, terms) = (jobs.now(), jobs.books_mut().terms_for(request));
        let (key, open) = (request.key(now), self.check_open(jobs, &terms));
        let (is_later, start_by) = (key.arrival > now, key.arrival + request.start_within);
        // A look stands for events that have yet to come, and so gains from waiting.
        if open.is_ok() && (!is_later || terms.is_look) {
            self.unforeseen.observe(key.deadline - now, now);
        }
        if open.is_ok() && !is_later {
            work = match jobs.open_batch(request, terms, work) {
                Ok(ticket) => return Ok(ticket),
                Err(work) => work,
            };
        }
        jobs.books_mut().submitted(&terms, 1);
        let entry = Entry {
            content: Content::Job(work),
            terms,
        };
        let verdict = match open.and_then(|()| {
            if is_later {
                possible(key, &terms)
            } else {
                Ok(())
            }
        }) {
            Err(reason) => Err((reason, entry)),
            Ok(()) if is_later => {
                let (wish, need) = (
                    Wish {
                        start_by,
                        period: Span::HORIZON,
                    },
                    jobs.need(&terms, key),
                );
                let planned = Planned::new(key, entry, wish, need, 1, jobs.queues());
                tasks.timetable_mut().insert(planned);
                Ok(())
            }
            Ok(()) => match jobs.admit(Arrival {
                since: now,
                ..Arrival::new(key, entry, start_by)
            }) {
                Ok(_) => Ok(()),
                Err((reason, job)) => Err((reason, job.data)),
            },
        };
        if let Err((reason, entry)) = verdict {
            jobs.books_mut().refused(key, &terms, reason, now);
            return Err((reason, closure_of(entry)));
        }
        jobs.books_mut().room().take(terms.stream(), 1);
        Ok(Ticket {
            entry: key,
            id: key.id,
        })
    }

    /// Starts a periodic task, or a future with its first poll.
    pub fn submit_task<H: Host>(
        &mut self,
        jobs: &mut Admission<H>,
        tasks: &mut Tasks<H>,
        request: &Request,
        rhythm: Rhythm,
        work: H::Work,
    ) -> Result<TaskId, (Refusal, H::Work)> {
        let (key, terms) = (request.key(jobs.now()), jobs.books_mut().terms_for(request));
        let checked = match (request.due, rhythm) {
            (Due::At(_), _) => Err(Refusal::FixedDeadline),
            (_, Rhythm::Periodic { period, .. }) => check_period(period),
            (_, Rhythm::Future) => Ok(()),
        };
        match checked
            .and_then(|()| self.check_open(jobs, &terms))
            .and(possible(key, &terms))
        {
            Ok(()) => Ok(tasks.start(jobs, request, terms, rhythm, work)),
            Err(reason) => Err((reason, work)),
        }
    }

    /// Returns where the poll waits.
    pub fn wake<H: Host>(
        &mut self,
        jobs: &mut Admission<H>,
        tasks: &mut Tasks<H>,
        future: TaskId,
        wake: Wake,
    ) -> Option<Place> {
        let (place, window) = tasks.wake(jobs, future, wake)?;
        if !wake.is_inside {
            self.unforeseen.observe(window, jobs.now());
        }
        Some(place)
    }

    /// Moves a shutdown on to `phase`, a slice at a time. Returns whether there is more to do.
    pub fn close<H: Host>(
        &mut self,
        jobs: &mut Admission<H>,
        tasks: &mut Tasks<H>,
        phase: Phase,
    ) -> bool {
        let closed_at = *self.closed_at.get_or_insert(jobs.now());
        if tasks.timetable().first_arrival() <= closed_at {
            release(jobs, tasks, closed_at, SLICE, None);
            return true;
        }
        if tasks.phase() == Phase::Open {
            jobs.books_mut().drain_mut().begin(closed_at);
        }
        if tasks.phase() < phase {
            tasks.set_phase(phase);
            self.swept = 0;
        }
        for _ in 0..SLICE {
            if tasks.wind_down(jobs, self.swept, closed_at) {
                self.swept += 1;
            } else if let Some(key) = tasks.timetable().next_arrived(Time::NEVER).map(|it| it.key) {
                let work = cancel_planned(jobs, tasks, key).expect("only jobs are left");
                jobs.books_mut().discard(work, Fate::Cancelled);
            } else {
                return false;
            }
        }
        true
    }

    fn check_open<H: Host>(&self, jobs: &mut Admission<H>, terms: &Terms) -> Result<(), Refusal> {
        match self.closed_at {
            Some(_) => Err(Refusal::ShuttingDown),
            None => jobs.check_room(terms),
        }
    }
}

/// Sets the time from a task's next release to the one after, and so on. A period that is too long
/// for another release pauses it, and it goes on once it is given a shorter one.
pub(in crate::engine) fn set_period<H: Host>(
    jobs: &mut Admission<H>,
    tasks: &mut Tasks<H>,
    task: TaskId,
    period: Span,
) -> Result<(), Refusal> {
    let now = check_period(period).map(|()| jobs.now())?;
    tasks.change(jobs, task, |old| {
        let is_paused = old.first > Time::HORIZON;
        let first = if is_paused {
            now.max(old.first - old.period + period)
        } else {
            old.first
        };
        Series {
            first,
            period,
            ..old
        }
    });
    Ok(())
}

/// Gives a task `count` further releases, from `first` on.
pub(in crate::engine) fn reschedule<H: Host>(
    jobs: &mut Admission<H>,
    tasks: &mut Tasks<H>,
    task: TaskId,
    (first, period, count): (Time, Span, u64),
) -> Result<(), Refusal> {
    check_period(period).map(|()| {
        tasks.change(jobs, task, |_| Series {
            first,
            period,
            count,
        })
    })
}

/// Hands admission at `most` so many of the releases that arrive by `until`. If their timer has rung,
/// `late` is how late, and their processors wake. Returns where the last of them went.
pub(in crate::engine) fn release<H: Host>(
    jobs: &mut Admission<H>,
    tasks: &mut Tasks<H>,
    until: Time,
    most: usize,
    late: Option<Span>,
) -> Option<Place> {
    jobs.queues_mut().observe_loss(late.unwrap_or_default());
    let (mut next, mut last) = (tasks.timetable().next_arrived(until).map(|it| it.key), None);
    for _ in 0..most {
        let Some(planned) = next.and_then(|key| tasks.timetable_mut().remove(key)) else {
            break;
        };
        next = prefetch_next(jobs, tasks, until);
        let placed = match planned.entry.content {
            Content::Release(task) => tasks.release(jobs, task, planned.key.arrival, planned.wish),
            _ => release_job(jobs, planned, late.unwrap_or_default()),
        };
        if let Some(place) = placed.filter(|_| late.is_some()) {
            jobs.queues_mut().flush(place);
        }
        last = placed.or(last);
        next = next.or_else(|| prefetch_next(jobs, tasks, until));
    }
    last
}

/// Takes back a job whose time has not come.
pub(in crate::engine) fn cancel_planned<H: Host>(
    jobs: &mut Admission<H>,
    tasks: &mut Tasks<H>,
    key: JobKey,
) -> Option<H::Work> {
    let (planned, now) = (tasks.timetable_mut().remove(key)?, jobs.now());
    jobs.books_mut().cancelled(key, &planned.entry.terms, now);
    Some(closure_of(planned.entry))
}

fn prefetch_next<H: Host>(
    jobs: &Admission<H>,
    tasks: &mut Tasks<H>,
    until: Time,
) -> Option<JobKey> {
    let next = tasks.timetable().next_arrived(until)?;
    jobs.books().kinds().prefetch(&next.entry.terms);
    let key = next.key;
    match next.entry.content {
        Content::Release(task) => tasks.table().prefetch(task),
        Content::Job(ref work) => H::prefetch(work),
        _ => {}
    }
    Some(key)
}

/// A job that only our own lateness has made hopeless is not refused for it: it runs, late.
fn release_job<H: Host>(
    jobs: &mut Admission<H>,
    mut planned: Planned<H::Work>,
    late: Span,
) -> Option<Place> {
    planned.entry.terms.era = jobs.books().drain().era(false);
    let (key, terms, now) = (planned.key, planned.entry.terms, jobs.now());
    let arrival = Arrival {
        lost: jobs.queues().recent_loss(),
        ..Arrival::new(key, planned.entry, planned.wish.start_by)
    };
    let (reason, job) = match jobs.admit(arrival) {
        Ok(place) => return Some(place),
        Err(refused) => refused,
    };
    if late > ALLOWANCE.max((key.deadline - key.arrival - terms.budget).halved()) {
        return Some(jobs.admit_to_background(job, MissCause::LateWakeup));
    }
    let books = jobs.books_mut();
    books.room().free(terms.stream(), 1);
    books.refused(key, &terms, reason, now);
    books.discard(closure_of(job.data), Fate::Refused(reason));
    None
}

fn closure_of<W>(entry: Entry<W>) -> W {
    match entry.content {
        Content::Job(work) => work,
        _ => unreachable!("it was handed in as a job"),
    }
}

fn check_period(period: Span) -> Result<(), Refusal> {
    (period >= SHORTEST_PERIOD)
        .then_some(())
        .ok_or(Refusal::PeriodTooShort)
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
