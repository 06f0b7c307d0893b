//! Recording a job that has ended: how long it took, whether it overran, and why it was late.

use super::lanes::{Demotion, LaneId, Run};
use crate::engine::host::Host;
use crate::engine::jobs::{Admission, Sequel, Tasks};
use crate::engine::losses::Losses;
use crate::engine::tuning::{FIRST_LOOK, TIMING_COST, TOLERANCE};
use crate::report::{MissCause, Ran};
use crate::schedule::{Span, Time};

/// A job that has run, as its lane saw it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Finished {
    pub start: Time,
    pub finish: Time,
    /// The least CPU time that it can have used. Read only if it seemed to overrun.
    pub cpu: Option<Span>,
    /// How long it waited for the executor's own locks. That is no part of its cost.
    pub lock_wait: Span,
    pub panicked: bool,
    pub sequel: Sequel,
    /// If the job was the last poll of a request that ended late: when that request was due.
    pub missed_request: Option<Time>,
}

/// What a lane brings to its turn.
pub(crate) struct LaneReport<'a> {
    pub lane: LaneId,
    pub finished: Option<Finished>,
    /// At least what its CPU clock reads.
    pub cpu: Span,
    /// When it last woke with real-time priority, which restarts the count for `RLIMIT_RTTIME`.
    pub awake_since: Time,
    /// Whether it has left chores since its last step.
    pub left_chores: bool,
    /// Reads `RLIMIT_RTTIME`.
    pub run_limit: &'a dyn Fn() -> Option<Span>,
}

/// The closures that a lane hands back in its turn.
pub(crate) struct Returned<W> {
    /// That of the task whose run has ended. A future that is done need not come back.
    pub task: Option<W>,
    /// One that has run for the last time, for a spawner to free.
    pub spent: Option<W>,
}

/// Returns why it was late, if it was.
pub(super) fn record<H: Host>(
    jobs: &mut Admission<H>,
    tasks: &mut Tasks<H>,
    run: &Run,
    job: &Finished,
    losses: &mut Losses,
) -> Option<MissCause> {
    let (terms, elapsed) = (&run.terms, (job.finish - job.start - run.joined).or_zero());
    let is_demoted = run.demotion.is_some();
    let was_blocked = run.demotion == Some(Demotion::Blocked);
    let on_top = match is_demoted {
        true => elapsed,
        false => elapsed.min(run.held.or_zero()),
    };
    let held = (on_top - job.lock_wait).or_zero();
    losses.taken += job.lock_wait;
    let execution = match job.cpu {
        // Waiting counts, but a long absence from the core is more likely somebody else's doing.
        Some(cpu) if held - cpu > FIRST_LOOK && !was_blocked => cpu,
        Some(cpu) => held.max(cpu),
        None => held,
    };
    let computed_past =
        (job.cpu.zip(run.budget)).is_some_and(|(cpu, budget)| cpu > budget + TOLERANCE);
    let lost = held - run.allowed - TIMING_COST;
    if lost > Span::ZERO && !is_demoted {
        jobs.queues_mut().observe_loss(lost);
        let is_over = |cpu| cpu > run.allowed + TOLERANCE;
        match job.cpu.map_or(!run.is_disturbed, is_over) {
            true => losses.overruns += lost,
            false => losses.taken += lost,
        }
    }
    // The lane can also be stalled on its way to the job, or from it.
    losses.taken += (run.held - elapsed - TOLERANCE).or_zero();
    let most = jobs.queues().costs().overrun();
    let excess = |used: Span| (used - terms.budget - TIMING_COST).clamp(Span::ZERO, most);
    let lesson = match terms.is_learned() {
        // It may have blocked on a job that its own budget kept waiting. Learning all of that wait
        // would make the budget grow without end.
        true if was_blocked => Some(execution.min(run.window().or_zero().divided_by(4))),
        true => Some(execution),
        // Its kind has heard of it already.
        false if run.has_overrun => None,
        // What the executor took from a job must not be held against its kind.
        false if run.is_disturbed || is_demoted => Some(excess(job.cpu.unwrap_or_default())),
        false => Some(excess(execution)),
    };
    if let Some(time) = lesson {
        jobs.books_mut().kinds_mut().observe(terms, 1, time, time);
    }
    if let Some(task) = run.task {
        tasks.observe_run(task, execution);
    }
    let books = jobs.books_mut();
    if computed_past && !run.has_overrun {
        books.overran(run.key.id, terms, run.budget.unwrap_or_default(), false);
    }
    let mut key = run.key;
    key.deadline = key.deadline.min(job.missed_request.unwrap_or(Time::NEVER));
    let missed = (job.finish > key.deadline).then(|| match terms.background {
        _ if computed_past => MissCause::Overrun,
        _ if was_blocked || run.joined > Span::ZERO => MissCause::TimeTaken,
        Some(cause) => cause,
        // The poll was on time, so the request lost its time in waiting for something else.
        None if job.finish <= run.key.deadline => MissCause::TimeTaken,
        None if is_demoted && (run.has_overrun || terms.is_learned()) => MissCause::Overrun,
        None => losses.cause(job.finish - run.key.deadline),
    });
    let ran = Ran {
        key,
        stream: terms.stream(),
        processor: run.processor,
        start: job.start.max(run.key.arrival),
        finish: job.finish,
        missed,
        overran: computed_past || run.has_overrun,
        panicked: job.panicked,
    };
    // A job computes through a pause, unless other threads take its core.
    let with_pauses = (execution + run.paused).min(elapsed).max(execution);
    books.ran(ran, terms, with_pauses);
    missed
}
