//! Taking requests or refusing them, and releasing each job to admission when its time has come.

use super::admission::{Admission, Arrival};
use super::books::{Fate, SLICE};
use super::entry::{Content, Entry, Terms};
use super::queues::Place;
use super::request::{Due, Label, Request, Rhythm, Ticket};
use super::task::{Phase, Task};
use super::tasks::{TaskId, Tasks};
use super::timetable::{Planned, Wish};
use crate::engine::host::Host;
use crate::engine::refusal::Refusal;
use crate::engine::tuning::ALLOWANCE;
use crate::report::MissCause;
use crate::schedule::{JobKey, ProcessorId, Span, Time};

/// `Refusal::PeriodTooShort` says so.
const SHORTEST_PERIOD: Span = Span::from_micros(10);

/// A refusal hands the closure back.
pub type Verdict<T, H> = Result<T, (Refusal, <H as Host>::Work)>;

/// Accepts a job or refuses it. One for a later time meets admission when that time comes.
pub fn submit<H: Host>(
    jobs: &mut Admission<H>,
    tasks: &mut Tasks<H>,
    request: &Request,
    mut work: H::Work,
) -> Verdict<Ticket, H> {
    let (now, terms) = (jobs.now(), jobs.books_mut().terms_for(request));
    let (key, open) = (request.key(now), jobs.check_open(&terms));
    let (is_later, start_by) = (key.arrival > now, key.arrival + request.start_within);
    let (timetable, entry, id) = (tasks.timetable_mut(), key, key.id);
    let ticket = Ticket { entry, id };
    // A look stands for events that have yet to come, and so gains from waiting.
    if open.is_ok() && (!is_later || matches!(request.origin.label, Label::Look)) {
        timetable.observe_unforeseen(key.deadline - now, now);
    }
    if open.is_ok() && !is_later {
        work = match jobs.open_group(request, terms, work) {
            Some(work) => work,
            None => return Ok(ticket),
        };
    }
    jobs.books_mut().submitted(&terms, 1);
    let entry = Entry::new(Content::Job(work), terms);
    let refused = if let Err(reason) = open {
        Some((reason, entry))
    } else if !is_later {
        let mut arrival = Arrival::new(key, entry, start_by);
        (arrival.since, arrival.is_spawn) = (now, true);
        jobs.admit(arrival).err().map(|(why, job)| (why, job.data))
    } else if let Err(reason) = check_window(key, &terms) {
        Some((reason, entry))
    } else {
        timetable.insert(Planned::new(jobs, key, entry, Wish::once(start_by), 1));
        None
    };
    if let Some((reason, entry)) = refused {
        jobs.books_mut().refused(key, &terms, reason, now);
        return Err((reason, entry.into_closure()));
    }
    jobs.books_mut().accepted(&terms, 1);
    Ok(ticket)
}

/// Starts a periodic task, or a future with its first poll.
pub fn submit_task<H: Host>(
    jobs: &mut Admission<H>,
    tasks: &mut Tasks<H>,
    request: &Request,
    rhythm: Rhythm,
    work: H::Work,
) -> Verdict<TaskId, H> {
    let (now, mut terms) = (jobs.now(), jobs.books_mut().terms_for(request));
    let valid = match (request.due, rhythm) {
        (Due::At(_), _) => Err(Refusal::FixedDeadline),
        (_, Rhythm::Periodic { period, .. }) => check_period(period),
        (_, Rhythm::Future) => Ok(()),
    };
    let open = valid.and_then(|()| jobs.check_open(&terms));
    if let Err(reason) = open.and(check_window(request.key(now), &terms)) {
        return Err((reason, work));
    }
    let kinds = jobs.books_mut().kinds_mut();
    match rhythm {
        Rhythm::Periodic { .. } => kinds.set_apart(request.origin, &mut terms),
        Rhythm::Future => terms.set_poll(),
    }
    Ok(tasks.start(jobs, Task::new(request, now, terms, rhythm, work)))
}

/// Moves a shutdown on to `phase`, a slice at a time. Returns whether there is more to do.
pub fn close<H: Host>(jobs: &mut Admission<H>, tasks: &mut Tasks<H>, phase: Phase) -> bool {
    let closed_at = jobs.close();
    if tasks.timetable().first_arrival() <= closed_at {
        release(jobs, tasks, closed_at, SLICE, None);
        return true;
    }
    if tasks.phase() == Phase::Open {
        jobs.books_mut().drain_mut().begin(closed_at);
    }
    for _ in 0..SLICE {
        if tasks.wind_down(jobs, phase, closed_at) {
            continue;
        }
        let Some(key) = tasks.timetable().first_key() else {
            return false;
        };
        let work = tasks.cancel_job(jobs, key).expect("only jobs are left");
        jobs.books_mut().discard(work, Fate::Cancelled);
    }
    true
}

/// Hands admission at `most` so many of the releases that arrive by `until`. If their timer has
/// rung, `ring` is for which processor and how late, and that one's group wakes. Returns where the last of them went.
pub fn release<H: Host>(
    jobs: &mut Admission<H>,
    tasks: &mut Tasks<H>,
    until: Time,
    most: usize,
    ring: Option<(ProcessorId, Span)>,
) -> Option<Place> {
    let mut last = None;
    let mut left = most;
    // A task whose release is refused may have another that has arrived too.
    while left > 0 && tasks.timetable().first_arrival() <= until {
        let mut arrived = tasks.timetable_mut().take_arrived(until, left);
        left -= arrived.len();
        for planned in &arrived {
            prefetch(jobs, tasks, &planned.entry);
        }
        for planned in arrived.drain(..) {
            last = release_one(jobs, tasks, planned, ring).or(last);
        }
        tasks.timetable_mut().keep_list(arrived);
        tasks.timetable_mut().refresh();
    }
    last
}

#[inline]
fn release_one<H: Host>(
    jobs: &mut Admission<H>,
    tasks: &mut Tasks<H>,
    planned: Planned<H::Work>,
    ring: Option<(ProcessorId, Span)>,
) -> Option<Place> {
    let stream = planned.entry.terms.stream();
    let wakes = ring.is_some_and(|it| it.0 == jobs.queues().schedule().first_choice(stream));
    let place = match planned.entry.content {
        Content::Release(task) => tasks.release(jobs, task, planned.wish.start_by),
        _ => admit_job(jobs, planned, ring.map_or(Span::ZERO, |it| it.1)),
    }?;
    if wakes {
        jobs.queues_mut().flush(place);
    }
    Some(place)
}

fn prefetch<H: Host>(jobs: &Admission<H>, tasks: &Tasks<H>, entry: &Entry<H::Work>) {
    jobs.books().kinds().prefetch(&entry.terms);
    match &entry.content {
        Content::Release(task) => tasks.prefetch(*task),
        Content::Job(work) => H::prefetch(work),
        _ => {}
    }
}

/// A job that only our own lateness has made hopeless is not refused for it: it runs, late.
fn admit_job<H: Host>(jobs: &mut Admission<H>, job: Planned<H::Work>, late: Span) -> Option<Place> {
    let mut arrival = Arrival::new(job.key, job.entry, job.wish.start_by);
    arrival.entry.terms.set_era(jobs.books().drain().era(false));
    let (key, terms, now) = (arrival.key, arrival.entry.terms, jobs.now());
    let (reason, job) = match jobs.admit(arrival) {
        Ok(place) => return Some(place),
        Err(refused) => refused,
    };
    if late > ALLOWANCE.max((key.deadline - key.arrival - terms.budget).halved()) {
        return Some(jobs.admit_to_background(job, MissCause::LateWakeup));
    }
    let books = jobs.books_mut();
    books.dequeued(&terms, 1);
    books.refused(key, &terms, reason, now);
    books.discard(job.data.into_closure(), Fate::Refused(reason));
    None
}

pub fn check_period(period: Span) -> Result<(), Refusal> {
    let is_enough = period >= SHORTEST_PERIOD;
    is_enough.then_some(()).ok_or(Refusal::PeriodTooShort)
}

/// Whether the job could be on time with a processor to itself from its arrival.
fn check_window(key: JobKey, terms: &Terms) -> Result<(), Refusal> {
    let short_by = key.arrival + terms.budget + Span::from_nanos(1) - key.deadline;
    if short_by <= Span::ZERO {
        return Ok(());
    }
    let short_by = short_by.duration();
    Err(Refusal::DeadlineTooClose { short_by })
}
