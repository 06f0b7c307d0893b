//! Recording a job that has ended: how long it took, whether it overran, and why it was late.
//!
//! A job answers only for its own time. Whatever the executor, another job or the system took from it
//! counts as a loss of its processor, and teaches its kind nothing.

use super::lanes::{LaneId, Run};
use crate::engine::host::Host;
use crate::engine::jobs::{Accounts, Overrun, PollOutcome, Queues, Tasks};
use crate::engine::losses::Losses;
use crate::engine::tuning::{BLOCKED_LESSON_PART, FIRST_INSPECTION, TIMING_COST, TOLERANCE};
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
    pub poll_outcome: PollOutcome,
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
    /// The closure of the task whose run has ended. A future that is done need not come back.
    pub task: Option<W>,
    /// A closure that has run for the last time, for a spawner to free.
    pub spent: Option<W>,
}

/// How long a job took, by each of the measures that matter.
#[derive(Clone, Copy)]
struct Times {
    /// From its start to its end, less its waits for other jobs.
    elapsed: Span,
    /// The part of that for which it was on top of the stack, and not waiting for the executor's locks.
    on_top: Span,
    /// The job's CPU time, if the lane measured that. On a platform with no CPU clock the lane's figure
    /// includes the job's waits for other jobs, so the figure is capped at `elapsed`.
    cpu: Option<Span>,
    /// The best estimate of its own cost.
    execution: Span,
}

impl Times {
    #[inline]
    fn of(run: &Run, job: &Finished) -> Self {
        let elapsed = (job.finish - job.start - run.joined).or_zero();
        // A demoted job's clock stopped when it left the stack.
        let timed = if run.demotion.is_some() {
            elapsed
        } else {
            elapsed.min(run.on_top.or_zero())
        };
        let on_top = (timed - job.lock_wait).or_zero();
        let cpu = job.cpu.map(|cpu| cpu.min(elapsed));
        let execution = match cpu {
            // Waiting counts, but a long absence from the core is more likely somebody else's doing.
            Some(cpu) if on_top - cpu > FIRST_INSPECTION && !run.was_blocked() => cpu,
            Some(cpu) => on_top.max(cpu),
            None => on_top,
        };
        Self {
            elapsed,
            on_top,
            cpu,
            execution,
        }
    }
}

/// Records a job that has ended. Returns why it was late, if it was.
pub(super) fn record<H: Host>(
    queues: &mut Queues<H>,
    accounts: &mut Accounts<H::Work>,
    tasks: &mut Tasks<H>,
    run: &Run,
    job: &Finished,
    losses: &mut Losses,
) -> Option<MissCause> {
    let spec = &run.spec;
    let times = Times::of(run, job);
    count_losses(queues, losses, run, job, times);
    if let Some(sample) = sample_for_kind(run, times, queues.costs().overrun()) {
        accounts.kinds_mut().observe(spec, 1, sample, sample);
    }
    if let Some(task) = run.task {
        tasks.observe_run(task, times.execution);
    }
    let computed_past = computed_past_budget(run, times);
    if computed_past && !run.has_overrun {
        accounts.overran(
            run.key.id,
            spec,
            run.budget.unwrap_or_default(),
            Overrun::Computing,
        );
    }
    let mut key = run.key;
    if let Some(request_was_due) = job.missed_request {
        key.deadline = key.deadline.min(request_was_due);
    }
    let missed = (job.finish > key.deadline).then(|| cause_of_miss(run, job, times, *losses));
    let ran = Ran {
        key,
        stream: spec.stream(),
        processor: run.processor,
        start: job.start.max(run.key.arrival),
        finish: job.finish,
        missed,
        overran: computed_past || run.has_overrun,
        panicked: job.panicked,
    };
    // A job computes through a pause, unless other threads take its core.
    let with_pauses = (times.execution + run.paused).min(times.elapsed);
    accounts.ran(ran, spec, with_pauses.max(times.execution));
    missed
}

/// Adds what the processor has lost during the job to its `losses`.
#[inline]
fn count_losses<H: Host>(
    queues: &mut Queues<H>,
    losses: &mut Losses,
    run: &Run,
    job: &Finished,
    times: Times,
) {
    losses.taken += job.lock_wait;
    // The loss to a demoted job was counted at its demotion.
    let lost = times.on_top - run.allowed - TIMING_COST;
    if lost > Span::ZERO && run.demotion.is_none() {
        queues.observe_loss(lost);
        let is_overrun = match times.cpu {
            Some(cpu) => cpu > run.allowed + TOLERANCE,
            None => !run.is_disturbed,
        };
        if is_overrun {
            losses.overruns += lost;
        } else {
            losses.taken += lost;
        }
    }
    // The lane can also be stalled on its way to the job, or from it.
    losses.taken += (run.on_top - times.elapsed - TOLERANCE).or_zero();
}

/// What the job's kind should learn. For a learned budget that is the job's cost. For a declared one
/// it is the excess over the budget, up to the `most` that an overrun takes from others.
#[inline]
fn sample_for_kind(run: &Run, times: Times, most: Span) -> Option<Span> {
    if run.spec.is_learned() {
        if run.was_blocked() {
            let longest = run.window().or_zero().divided_by(BLOCKED_LESSON_PART);
            return Some(times.execution.min(longest));
        }
        return Some(times.execution);
    }
    if run.has_overrun {
        // The kind heard of this overrun at the demotion.
        return None;
    }
    // What the executor took from a job must not be held against its kind.
    let used = if run.is_disturbed || run.demotion.is_some() {
        times.cpu.unwrap_or_default()
    } else {
        times.execution
    };
    Some((used - run.spec.budget - TIMING_COST).clamp(Span::ZERO, most))
}

#[inline]
fn computed_past_budget(run: &Run, times: Times) -> bool {
    times
        .cpu
        .zip(run.budget)
        .is_some_and(|(cpu, budget)| cpu > budget + TOLERANCE)
}

fn cause_of_miss(run: &Run, job: &Finished, times: Times, losses: Losses) -> MissCause {
    if computed_past_budget(run, times) {
        return MissCause::Overrun;
    }
    if run.was_blocked() || run.joined > Span::ZERO {
        return MissCause::TimeTaken;
    }
    if let Some(cause) = run.spec.background {
        return cause;
    }
    if job.finish <= run.key.deadline {
        // The poll was on time, so its request lost the time in waiting for something else.
        return MissCause::TimeTaken;
    }
    if run.demotion.is_some() && (run.has_overrun || run.spec.is_learned()) {
        return MissCause::Overrun;
    }
    losses.cause(job.finish - run.key.deadline)
}
