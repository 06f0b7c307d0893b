//! The ways into the engine: submitting a job or a task, and releasing what the timetable holds.
//!
//! A job that arrives now meets admission at once. A job for later waits in the timetable, with no
//! promise yet, and meets admission in the first step after its arrival. Each job is counted as
//! submitted once, and then as refused, cancelled or run.

use super::accounts::Fate;
use super::admission::{Arrival, Rejected, Via, admit_to_background};
use super::entry::{Content, Entry, JobSpec};
use super::kinds::Kinds;
use super::parts::Jobs;
use super::queues::Place;
use super::request::{Due, Label, ReleasePattern, Request, Ticket};
use super::task::{Phase, Task};
use super::tasks::{TaskId, Tasks};
use super::timetable::{Planned, ReleaseSpec};
use crate::engine::host::Host;
use crate::engine::refusal::Refusal;
use crate::engine::tuning::{ALLOWANCE, SHORTEST_PERIOD, SLICE};
use crate::report::MissCause;
use crate::schedule::{JobKey, ProcessorId, Span, Time};

/// A refusal hands the closure back.
pub type Verdict<T, H> = Result<T, (Refusal, <H as Host>::Work)>;

/// The release timer's wake-up, for the releases that it was set for.
#[derive(Clone, Copy)]
pub struct Wakeup {
    /// The processor that it was for. That one starts its releases without further delay.
    pub processor: ProcessorId,
    pub due: Time,
    /// When the first step after that came.
    pub answered: Time,
}

impl Wakeup {
    /// How much of its lateness a job has had to bear that arrived at `arrival`.
    fn late_for(self, arrival: Time) -> Span {
        (self.answered - self.due.max(arrival)).or_zero()
    }
}

/// Accepts a job or refuses it.
pub fn submit<H: Host>(
    jobs: &mut Jobs<H>,
    tasks: &mut Tasks<H>,
    request: &Request,
    mut work: H::Work,
) -> Verdict<Ticket, H> {
    let now = jobs.now();
    let spec = jobs.accounts.spec_for(request);
    let key = request.key(now);
    let ticket = Ticket {
        entry: key,
        id: key.id,
    };
    let has_arrived = key.arrival <= now;
    let open = jobs.check_open(&spec);
    // A check of descriptors stands for events that have yet to come, and so gains from waiting.
    if open.is_ok() && (has_arrived || matches!(request.origin.label, Label::Look)) {
        tasks.timetable_mut().observe_spawn(key.deadline - now, now);
    }
    if open.is_ok() && has_arrived {
        work = match jobs.open_group(request, spec, work) {
            Ok(()) => return Ok(ticket),
            Err(work) => work,
        };
    }
    jobs.accounts.submitted(&spec, 1);
    let start_by = key.arrival + request.start_within;
    let verdict = match open {
        Err(reason) => Err((reason, work)),
        Ok(()) if has_arrived => admit_spawn(jobs, key, spec, start_by, work),
        Ok(()) => plan_for_later(jobs, tasks, key, spec, start_by, work),
    };
    match &verdict {
        Ok(()) => jobs.accounts.accepted(&spec, 1),
        Err((reason, _)) => jobs.accounts.refused(key, &spec, *reason, now),
    }
    verdict.map(|()| ticket)
}

#[inline]
fn admit_spawn<H: Host>(
    jobs: &mut Jobs<H>,
    key: JobKey,
    spec: JobSpec,
    start_by: Time,
    work: H::Work,
) -> Verdict<(), H> {
    let mut arrival = Arrival::new(key, Entry::new(Content::Job(work), spec), start_by);
    arrival.via = Via::Spawn;
    arrival.since = jobs.now();
    match jobs.admit(arrival) {
        Ok(_) => Ok(()),
        Err(Rejected { reason, job }) => Err((reason, job.data.into_closure())),
    }
}

#[inline]
fn plan_for_later<H: Host>(
    jobs: &Jobs<H>,
    tasks: &mut Tasks<H>,
    key: JobKey,
    spec: JobSpec,
    start_by: Time,
    work: H::Work,
) -> Verdict<(), H> {
    if let Err(reason) = check_window(key, &spec) {
        return Err((reason, work));
    }
    let entry = Entry::new(Content::Job(work), spec);
    let planned = Planned::new(
        &jobs.queues,
        jobs.accounts.kinds(),
        key,
        entry,
        ReleaseSpec::once(start_by),
        1,
    );
    tasks.timetable_mut().insert(planned);
    Ok(())
}

/// Starts a periodic task, or a future with its first poll.
pub fn submit_task<H: Host>(
    jobs: &mut Jobs<H>,
    tasks: &mut Tasks<H>,
    request: &Request,
    pattern: ReleasePattern,
    work: H::Work,
) -> Verdict<TaskId, H> {
    let mut spec = jobs.accounts.spec_for(request);
    if let Err(reason) = check_task(jobs, request, pattern, &spec) {
        return Err((reason, work));
    }
    match pattern {
        ReleasePattern::Periodic { .. } => jobs
            .accounts
            .kinds_mut()
            .set_apart(request.origin, &mut spec),
        ReleasePattern::Future => spec.set_poll(),
    }
    let task = Task::new(request, jobs.now(), spec, pattern, work);
    Ok(tasks.start(jobs, task))
}

fn check_task<H: Host>(
    jobs: &mut Jobs<H>,
    request: &Request,
    pattern: ReleasePattern,
    spec: &JobSpec,
) -> Result<(), Refusal> {
    if let Due::At(_) = request.due {
        return Err(Refusal::FixedDeadline);
    }
    if let ReleasePattern::Periodic { period, .. } = pattern {
        check_period(period)?;
    }
    jobs.check_open(spec)?;
    check_window(request.key(jobs.now()), spec)
}

/// Moves a shutdown on to `phase`, a slice at a time. Returns whether there is more to do.
///
/// The releases that had arrived when the executor closed are admitted first. Then the tasks are
/// wound down, and last the jobs for later are cancelled.
pub fn close<H: Host>(jobs: &mut Jobs<H>, tasks: &mut Tasks<H>, phase: Phase) -> bool {
    let closed_at = jobs.close();
    if tasks.timetable().first_arrival() <= closed_at {
        release(jobs, tasks, closed_at, SLICE, None);
        return true;
    }
    if tasks.phase() == Phase::Open {
        jobs.accounts.drain_mut().begin(closed_at);
    }
    for _ in 0..SLICE {
        if tasks.wind_down(jobs, phase, closed_at) {
            continue;
        }
        let Some(key) = tasks.timetable().first_key() else {
            return false;
        };
        let work = tasks.cancel_job(jobs, key).expect("only jobs are left");
        jobs.accounts.discard(work, Fate::Cancelled);
    }
    true
}

/// Hands admission at `most` so many of the releases that arrive by `until`. Returns where the last
/// of them went.
pub fn release<H: Host>(
    jobs: &mut Jobs<H>,
    tasks: &mut Tasks<H>,
    until: Time,
    most: usize,
    wakeup: Option<Wakeup>,
) -> Option<Place> {
    let mut last = None;
    let mut left = most;
    // A task whose release is refused may have another that has arrived too.
    while left > 0 && tasks.timetable().first_arrival() <= until {
        let mut arrived = tasks.timetable_mut().take_arrived(until, left);
        left -= arrived.len();
        for planned in &arrived {
            prefetch(jobs.accounts.kinds(), tasks, &planned.entry);
        }
        for planned in arrived.drain(..) {
            last = release_one(jobs, tasks, planned, wakeup).or(last);
        }
        tasks.timetable_mut().keep_list(arrived);
        tasks.timetable_mut().refresh();
    }
    last
}

#[inline]
fn release_one<H: Host>(
    jobs: &mut Jobs<H>,
    tasks: &mut Tasks<H>,
    planned: Planned<H::Work>,
    wakeup: Option<Wakeup>,
) -> Option<Place> {
    let stream = planned.entry.spec.stream();
    let starts_now = wakeup
        .is_some_and(|wakeup| wakeup.processor == jobs.queues.schedule().first_choice(stream));
    let place = if let Content::Release(task) = planned.entry.content {
        tasks.release(jobs, task, planned.release_spec.start_by)?
    } else {
        let late = wakeup.map_or(Span::ZERO, |wakeup| wakeup.late_for(planned.key.arrival));
        release_job(jobs, planned, late)?
    };
    if starts_now {
        jobs.queues.flush(place);
    }
    Some(place)
}

fn prefetch<H: Host>(kinds: &Kinds, tasks: &Tasks<H>, entry: &Entry<H::Work>) {
    kinds.prefetch(&entry.spec);
    match &entry.content {
        Content::Release(task) => tasks.prefetch(*task),
        Content::Job(work) => H::prefetch(work),
        _ => {}
    }
}

/// Admits a job that was spawned for later, in a step that is so `late`. If that lateness is what
/// has made the job hopeless, the job is not refused for it: it runs, and is reported as late.
fn release_job<H: Host>(
    jobs: &mut Jobs<H>,
    planned: Planned<H::Work>,
    late: Span,
) -> Option<Place> {
    let key = planned.key;
    let mut arrival = Arrival::new(key, planned.entry, planned.release_spec.start_by);
    arrival
        .entry
        .spec
        .set_cohort(jobs.accounts.drain().open_cohort());
    let spec = arrival.entry.spec;
    let Rejected { reason, job } = match jobs.admit(arrival) {
        Ok(place) => return Some(place),
        Err(rejected) => rejected,
    };
    let Jobs {
        queues, accounts, ..
    } = jobs;
    let slack = key.deadline - key.arrival - spec.budget;
    if late > ALLOWANCE.max(slack.halved()) {
        return Some(admit_to_background(
            queues,
            accounts,
            job,
            MissCause::LateWakeup,
        ));
    }
    accounts.dequeued(&spec, 1);
    accounts.refused(key, &spec, reason, queues.now());
    accounts.discard(job.data.into_closure(), Fate::Refused(reason));
    None
}

pub fn check_period(period: Span) -> Result<(), Refusal> {
    if period < SHORTEST_PERIOD {
        return Err(Refusal::PeriodTooShort);
    }
    Ok(())
}

/// Whether the job could be on time with a processor to itself from its arrival.
fn check_window(key: JobKey, spec: &JobSpec) -> Result<(), Refusal> {
    let short_by = key.arrival + spec.budget + Span::from_nanos(1) - key.deadline;
    if short_by <= Span::ZERO {
        return Ok(());
    }
    let short_by = short_by.duration();
    Err(Refusal::DeadlineTooClose { short_by })
}
