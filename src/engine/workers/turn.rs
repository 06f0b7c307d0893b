//! A lane's turn: it hands in the job that it ran, and gets its next action.

use super::finish::{LaneReport, record};
use super::lanes::{Class, Lanes, Run, Wait};
use super::pool::Came;
use super::release_timer::ReleaseTimer;
use super::worker::{TurnStart, Worker};
use crate::engine::host::Host;
use crate::engine::jobs::batch::{self, Started};
use crate::engine::jobs::{
    Admission, Assignment, Choice, Content, Phase, Place, SLICE, Start, TaskIndex, Tasks, choose,
};
use crate::engine::tuning::{ALLOWANCE, FEW_RELEASES, LONG_RUN, MOST_JOBS_TAKEN};
use crate::report::MissCause;
use crate::schedule::{ProcessorId, Span, Time};

/// Why the lane's finished job was late, if it was, and what the lane does next.
pub(crate) type Outcome<H> = (Option<MissCause>, NextAction<<H as Host>::Work>);

pub(crate) enum NextAction<W> {
    Run(W, Assignment),
    Wait(Wait),
    /// Take another turn.
    Again,
    /// Sleep for a moment, which restarts the count for `RLIMIT_RTTIME`, and take another turn.
    Sleep,
    Exit,
}

pub(super) fn take_turn<H: Host>(
    worker: &mut Worker,
    jobs: &mut Admission<H>,
    tasks: &mut Tasks<H>,
    lanes: &mut Lanes<H>,
    releases: &mut ReleaseTimer,
    report: &LaneReport,
    task_closure: Option<H::Work>,
) -> Outcome<H> {
    let (lane, now) = (report.lane, jobs.now());
    let (id, is_reniced) = (lanes.processor(lane), lanes.is_reniced(lane));
    let TurnStart { reason: came, late } = worker.begin_turn(jobs.queues_mut(), report, is_reniced);
    worker.running_mut().reclaim_batch(jobs, tasks, lanes);
    let missed = report.finished.as_ref().and_then(|job| {
        let mut run = worker.running_mut().end(jobs, lanes, lane, job.start);
        // A thread that is being started shares the core.
        run.is_disturbed |= worker.pool().has_starting();
        let missed = record(jobs, tasks, &run, job, worker.running_mut().losses_mut());
        if let Some(task) = run.task {
            tasks.handle_run_end(jobs, task, job.sequel, task_closure);
        }
        missed
    });
    let (mut more, mut follows) = (false, report.finished.map(|job| job.finish));
    let jobs_ended = worker.running_mut().take_jobs_ended() as usize;
    tasks.timetable_mut().refresh();
    if tasks.timetable().first_arrival() <= now && !is_reniced {
        // The jobs that are in have reserved a turn each, not the admission of a crowd.
        let is_pressed = jobs.queues().demand(id).guarded_start < now + ALLOWANCE;
        let most = if is_pressed {
            MOST_JOBS_TAKEN.min(jobs_ended + FEW_RELEASES)
        } else {
            MOST_JOBS_TAKEN
        };
        jobs.queues_mut().observe_loss(late);
        more = releases.release(jobs, tasks, now, most);
        follows = follows.filter(|_| is_pressed);
    }
    jobs.queues_mut().apply_policy();
    observe_wakeup(jobs, id, came, late);
    let may_start = !is_reniced && tasks.phase() < Phase::Cancelling;
    let choice = may_start.then(|| next_job(worker, jobs, id, came));
    let unasked = match choice.flatten() {
        Some((Choice::Start(mut start), class)) => {
            if let Some(class) = class_under_limit(class, &mut start, report, now) {
                let (run, next) = begin(worker, jobs, tasks, lanes, report, start, class);
                (worker.running_mut()).begin(jobs.queues_mut(), lanes, run, follows);
                worker.handle_job_start(now);
                return (missed, next);
            }
            lanes.set_class(lane, class);
            Some(NextAction::Sleep)
        }
        Some((Choice::Again, _)) => Some(NextAction::Again),
        _ => (more && worker.running().stack().is_empty()).then_some(NextAction::Again),
    };
    if let Some(next) = unasked.filter(|_| worker.pool_mut().expect_back(lane, now)) {
        return (missed, next);
    }
    // What this turn did may be what turns the processor off.
    jobs.queues_mut().apply_policy();
    let wait = worker.rest(jobs.queues(), tasks, lanes, report, came);
    (missed, wait.map_or(NextAction::Exit, NextAction::Wait))
}

/// `None` if no job can start, whatever is waiting.
fn next_job<H: Host>(
    worker: &mut Worker,
    jobs: &mut Admission<H>,
    id: ProcessorId,
    came: Came,
) -> Option<(Choice, Class)> {
    let (class, queues) = (worker.running().next_class()?, jobs.queues_mut());
    let has_work = queues.processor(id).due().is_some() || queues.background().head().is_some();
    if !has_work || worker.running_mut().paused_until(queues) > queues.now() {
        return None;
    }
    let mut here = worker.situation();
    here.lets_fill = came == Came::JobEnded && jobs.is_flooded() && worker.gather(jobs.queues());
    for _ in 0..SLICE {
        match choose(jobs, id, here) {
            Choice::Again => {}
            choice => return Some((choice, class)),
        }
    }
    Some((Choice::Again, class))
}

/// The kernel kills a process whose real-time thread runs for `RLIMIT_RTTIME` on end. This is the
/// class for a job on a lane that has been awake so long, or `None` if the lane must sleep first.
fn class_under_limit(class: Class, job: &mut Start, lane: &LaneReport, now: Time) -> Option<Class> {
    let awake = now - lane.awake_since;
    let may_matter = class != Class::Normal && awake + job.allowed > LONG_RUN;
    let Some(half) = may_matter.then(lane.run_limit).flatten().map(Span::halved) else {
        return Some(class);
    };
    job.allowed = job.allowed.min(job.terms.budget.max(half));
    match job.allowed > half {
        true => Some(Class::Normal),
        false => (awake + job.allowed <= half + half.divided_by(4)).then_some(class),
    }
}

/// Takes the chosen entry from its queue, and those behind it if they are short enough for a batch.
fn begin<H: Host>(
    worker: &Worker,
    jobs: &mut Admission<H>,
    tasks: &mut Tasks<H>,
    lanes: &Lanes<H>,
    report: &LaneReport,
    start: Start,
    class: Class,
) -> (Run, NextAction<H::Work>) {
    let (id, now) = (lanes.processor(report.lane), jobs.now());
    let budget = jobs.books().kinds().budget(&start.terms);
    let (started, task) = if batch::starts_a_batch(jobs, tasks, id, &start) {
        let (situation, recent) = (worker.situation(), worker.running().recent_futures());
        let filled = lanes.with_batch(report.lane, |batch| {
            batch::fill(batch, jobs, tasks, &start, &situation, recent)
        });
        (filled, None)
    } else {
        start_alone(jobs, tasks, id, &start, budget)
    };
    let run = Run {
        lane: report.lane,
        processor: id,
        class,
        entry: started.entry,
        key: start.key,
        terms: start.terms,
        task,
        is_batch: started.job.is_batch,
        is_disturbed: false,
        budget,
        has_overrun: false,
        allowed: started.allowed,
        awake_since: report.awake_since,
        cpu_before: report.cpu,
        start: now,
        held: Span::ZERO,
        since: now,
        look_after: now,
        cpu_seen: None,
        demotion: None,
        joining_since: None,
        joined: Span::ZERO,
        paused: Span::ZERO,
    };
    (run, NextAction::Run(started.work, started.job))
}

/// Starts a job that shares no batch. Returns its task too, if it has one.
fn start_alone<H: Host>(
    jobs: &mut Admission<H>,
    tasks: &mut Tasks<H>,
    id: ProcessorId,
    start: &Start,
    budget: Option<Span>,
) -> (Started<H::Work>, Option<TaskIndex>) {
    let (key, terms, allowed) = (start.key, start.terms, start.allowed);
    let queues = jobs.queues_mut();
    let (entry, content) = if start.place(id) == Place::Background {
        let taken = queues.take_for_lane(Place::Background, key);
        (
            queues.run_background(id, key, terms, allowed),
            taken.data.content,
        )
    } else {
        (key, queues.start(id).expect("it is first"))
    };
    if start.unreserved > Span::ZERO {
        queues.reserve_more(id, entry, start.unreserved);
    }
    jobs.books_mut().dequeued(&terms, 1);
    let (work, task, skipped) = match content {
        Content::Job(work) => (work, None, 0),
        Content::Release(task) => {
            let run = tasks.handle_run_start(task);
            (run.work, Some(task), run.skipped)
        }
        Content::Group(_) | Content::Credit(_) | Content::Started => {
            unreachable!("it was chosen to start alone")
        }
    };
    let job = Assignment {
        key,
        budget: budget.map_or(allowed, |budget| budget.min(allowed)),
        stream: terms.stream(),
        skipped,
        is_batch: false,
    };
    let started = Started {
        entry,
        allowed,
        work,
        job,
    };
    (started, task)
}

/// If the lane has slept and a job waits for it, records how `late` it is.
fn observe_wakeup<H: Host>(jobs: &mut Admission<H>, id: ProcessorId, came: Came, late: Span) {
    let has_slept = !matches!(came, Came::JobEnded | Came::Again);
    let (now, queues) = (jobs.now(), jobs.queues_mut());
    if has_slept && let Some(terms) = queues.next_for(id).map(|job| job.data.terms) {
        match came {
            Came::Unparked { since } => queues.costs_mut().observe_unpark(now - since),
            Came::Started { since } => queues.costs_mut().observe_start(now - since),
            _ => {}
        }
        queues.observe_wakeup(late);
        jobs.books_mut().woke(&terms, late);
    }
}
