//! Handing the chosen entry to a lane, alone or as the first of a batch.
//!
//! The closure leaves the queue here, and an entry stays behind to reserve the job's time.

use super::controller::Controller;
use super::finish::LaneReport;
use super::lanes::{Class, Lanes, Run};
use crate::engine::host::Host;
use crate::engine::jobs::batch::{self, Started};
use crate::engine::jobs::{Assignment, Content, Jobs, Place, Start, TaskIndex, Tasks};
use crate::engine::tuning::{LONG_RUN, RUN_LIMIT_EXTRA_PART, UNWATCHED_PART};
use crate::schedule::{ProcessorId, Span, Time};

/// A job that a lane has taken.
pub(super) struct Taken<W> {
    /// The engine's record of it.
    pub run: Run,
    pub work: W,
    pub job: Assignment,
}

/// The class in which a lane can run `job`, or `None` if the lane must sleep first.
///
/// The kernel kills a process whose real-time thread runs for `RLIMIT_RTTIME` without blocking. So a
/// job keeps its priority for at most half of that, and one with a larger budget starts without.
pub(super) fn class_under_run_limit(
    class: Class,
    job: &mut Start,
    lane: &LaneReport,
    now: Time,
) -> Option<Class> {
    let awake = now - lane.awake_since;
    if class == Class::Normal || awake + job.allowed <= LONG_RUN {
        return Some(class);
    }
    let Some(limit) = (lane.run_limit)() else {
        return Some(class);
    };
    let half = limit.halved();
    job.allowed = job.allowed.min(job.spec.budget.max(half));
    if job.allowed > half {
        return Some(Class::Normal);
    }
    let longest_awake = half + half.divided_by(RUN_LIMIT_EXTRA_PART);
    (awake + job.allowed <= longest_awake).then_some(class)
}

/// Takes the priority from the jobs that are preempted `until` then, if they could come near
/// `RLIMIT_RTTIME`. Such a job runs unwatched whenever the one above it blocks. It gets its priority
/// back once it is on top again.
pub(super) fn lower_preempted<H: Host>(
    preempted: &[Run],
    lanes: &mut Lanes<H>,
    lane: &LaneReport,
    until: Time,
) {
    let at_risk = |run: &&Run| run.class != Class::Normal && until - run.awake_since > LONG_RUN;
    let mut runs = preempted.iter().filter(at_risk).peekable();
    if runs.peek().is_none() {
        return;
    }
    let Some(limit) = (lane.run_limit)() else {
        return;
    };
    for run in runs.filter(|run| until - run.awake_since > limit.divided_by(UNWATCHED_PART)) {
        lanes.set_class(run.lane, Class::Normal);
    }
}

/// Takes the chosen entry from its queue, and those behind it if they are short enough for a batch.
pub(super) fn take_entry<H: Host>(
    controller: &Controller,
    jobs: &mut Jobs<H>,
    tasks: &mut Tasks<H>,
    lanes: &Lanes<H>,
    report: &LaneReport,
    start: Start,
    class: Class,
) -> Taken<H::Work> {
    let id = lanes.processor(report.lane);
    let now = jobs.now();
    let budget = jobs.accounts.kinds().budget(&start.spec);
    let (started, task) = if batch::starts_a_batch(jobs, tasks, id, &start) {
        let status = controller.status(now);
        let recent = controller.running().recent_futures();
        let filled = lanes.with_batch(report.lane, |batch| {
            batch::fill(batch, jobs, tasks, &start, &status, recent)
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
        spec: start.spec,
        task,
        is_batch: started.job.is_batch,
        is_disturbed: false,
        budget,
        has_overrun: false,
        allowed: started.allowed,
        awake_since: report.awake_since,
        cpu_before: report.cpu,
        start: now,
        on_top: Span::ZERO,
        since: now,
        inspect_after: now,
        cpu_seen: None,
        demotion: None,
        joining_since: None,
        joined: Span::ZERO,
        paused: Span::ZERO,
    };
    Taken {
        run,
        work: started.work,
        job: started.job,
    }
}

/// Starts a job that shares no batch. Returns its task too, if it has one.
fn start_alone<H: Host>(
    jobs: &mut Jobs<H>,
    tasks: &mut Tasks<H>,
    id: ProcessorId,
    start: &Start,
    budget: Option<Span>,
) -> (Started<H::Work>, Option<TaskIndex>) {
    let Start {
        key,
        spec,
        allowed,
        unreserved,
        ..
    } = *start;
    let queues = &mut jobs.queues;
    let mut entry = key;
    let content = if start.place(id) == Place::Background {
        let taken = queues.take_for_lane(Place::Background, key);
        entry = queues.run_background(id, key, spec, allowed);
        taken.data.content
    } else {
        queues.start(id).expect("it is first")
    };
    if unreserved > Span::ZERO {
        queues.reserve_more(id, entry, unreserved);
    }
    jobs.accounts.dequeued(&spec, 1);
    let mut job = Assignment {
        key,
        budget: budget.map_or(allowed, |budget| budget.min(allowed)),
        stream: spec.stream(),
        skipped: 0,
        is_batch: false,
    };
    let (work, task) = match content {
        Content::Job(work) => (work, None),
        Content::Release(task) => {
            let run = tasks.handle_run_start(task);
            job.skipped = run.skipped;
            (run.work, Some(task))
        }
        Content::Group(_) | Content::Credit(_) | Content::Started => {
            unreachable!("it was chosen to start alone")
        }
    };
    (
        Started {
            entry,
            allowed,
            work,
            job,
        },
        task,
    )
}
