//! Under overload, a kind that asks for more than there is delays itself, and not the others.
//!
//! The journal does not say which jobs had a promise. But when the system has taken no time, a job
//! that starts after its deadline had none. These rules judge the order of such jobs.

use std::collections::HashMap;
use std::ops::Range;

use super::complaints::Complaints;
use super::evidence::Evidence;
use super::job::{Form, Job, Run};
use crate::schedule::{JobId, Span, Time};
use crate::sim::machine::tests::scenario::Sufferers;
use crate::sim::machine::tests::units::{long, ms};

/// How often one future may overtake an overdue poll of an equal future. A batch or two can hold it.
const MOST_OVERTAKINGS: usize = 3;
/// How many of one kind's overdue jobs may start on each core while another kind waits for its turn.
const MOST_JOBS_A_TURN: usize = 3;
/// A kind's turn may take this long, however many short jobs that is.
const SHORTEST_TURN: Span = ms(5);

/// Behind more jobs of its own kind, a job mostly waits for those.
const LONGEST_JUDGED_BACKLOG: usize = 8;
const LONG_OVERDUE: Span = ms(20);

/// A job that ran.
#[derive(Clone, Copy)]
struct Started<'a> {
    job: &'a Job,
    run: &'a Run,
}

impl Started<'_> {
    fn is_overdue(&self) -> bool {
        self.run.start > self.job.deadline
    }

    /// Wrong guesses at the jobs ahead can make a promised job late, but not by this much.
    fn is_long_overdue(&self) -> bool {
        self.run.start > self.job.deadline + LONG_OVERDUE
    }
}

/// Of the jobs in order of their starts, those that started in the range.
fn within<'a, 'b>(jobs: &'b [Started<'a>], during: &Range<Time>) -> &'b [Started<'a>] {
    let jobs = &jobs[..jobs.partition_point(|started| started.run.start < during.end)];
    &jobs[jobs.partition_point(|started| started.run.start < during.start)..]
}

pub fn check(evidence: &Evidence, complaints: &mut Complaints) {
    let mut started = Vec::new();
    for job in evidence.jobs {
        started.extend(job.run().map(|run| Started { job, run }));
    }
    started.sort_by_key(|started| started.run.start);
    check_futures(evidence, &started, complaints);
    check_kinds(evidence, &started, complaints);
}

/// Whether a job may have waited so long, though it had a promise: its core had lost time.
fn may_have_been_held_up(evidence: &Evidence, waiter: Started) -> bool {
    let conditions = evidence.conditions;
    let since = evidence
        .overruns
        .busy_since(waiter.run.core, waiter.job.ready);
    let during = since..waiter.run.start;
    // A job that was sent last may have waited on another core than it ran on.
    let by_overruns = if evidence.room.is_honest(waiter.job.kind) {
        evidence.overruns.taken(waiter.run.core, &during)
    } else {
        evidence.overruns.taken_anywhere(&during)
    };
    let lost = conditions.taken(&during) + by_overruns;
    let shares_core = !conditions.is_real_time(during.end) && conditions.has_rivals(&during);
    waiter.run.start - waiter.job.deadline <= lost || shares_core || !conditions.is_whole(&during)
}

/// Whether the waiter's own core started a job with a later deadline while it was overdue, and was free
/// to choose. A job with a promise is never passed over so.
fn was_passed_over(evidence: &Evidence, waiter: Started, overdue: &Range<Time>) -> bool {
    let mut ahead = evidence.overruns.runs(waiter.run.core, overdue);
    ahead.any(|(job, _)| job.arrival > overdue.start)
        && !may_have_been_held_up(evidence, waiter)
        && !evidence.overruns.any_crowded(overdue)
}

/// A future that has just been polled goes behind the equal ones whose polls are overdue.
fn check_futures(evidence: &Evidence, started: &[Started], complaints: &mut Complaints) {
    let mut equals = HashMap::<_, Vec<Started>>::new();
    for poll in started.iter().filter(|poll| poll.job.form == Form::Poll) {
        let job = poll.job;
        let window = job.deadline - job.arrival;
        let likeness = (job.kind, job.script.origin.stream.0, window.nanos());
        equals.entry(likeness).or_default().push(*poll);
    }
    for polls in equals.values() {
        for waiter in polls.iter().filter(|poll| poll.is_overdue()) {
            let overdue = waiter.job.deadline.max(waiter.job.ready)..waiter.run.start;
            let mut overtakings = HashMap::<JobId, usize>::new();
            for poll in within(polls, &overdue) {
                if poll.job.arrival > overdue.start {
                    *overtakings.entry(poll.job.id).or_default() += 1;
                }
            }
            let most = overtakings.into_values().max().unwrap_or(0);
            if most > MOST_OVERTAKINGS && was_passed_over(evidence, *waiter, &overdue) {
                let job = waiter.job;
                complaints.add("future starved", || {
                    format!("{job}. While it was overdue, an equal future was woken and polled {most} times")
                });
                break;
            }
        }
    }
}

/// Work without a promise is shared among kinds. So while a job waits, no other kind's overdue jobs get
/// much more time than its own kind has asked for.
fn check_kinds(evidence: &Evidence, started: &[Started], complaints: &mut Complaints) {
    let had_no_promise =
        |job: &&Started| job.is_long_overdue() && !may_have_been_held_up(evidence, **job);
    let overdue: Vec<_> = started.iter().filter(had_no_promise).copied().collect();
    let mut by_kind = HashMap::<_, Vec<Started>>::new();
    for job in started {
        by_kind.entry(job.job.kind).or_default().push(*job);
    }
    // A kind whose cost is hard to guess may be taken for one that asks for much.
    let of_steady_kind = |waiter: &&Started| evidence.room.is_steady(waiter.job.kind);
    for waiter in overdue.iter().filter(of_steady_kind) {
        let job = waiter.job;
        let waiting = job.ready..waiter.run.start;
        // Its kind may also have to make up for a job or two from before.
        let own_jobs = within(&by_kind[&job.kind], &waiting).len() + 2;
        if own_jobs > LONGEST_JUDGED_BACKLOG {
            continue;
        }
        let share = SHORTEST_TURN + evidence.room.dearest(job.kind).times(2 * own_jobs as u64);
        let Some((kind, time)) = longest_turn_among(evidence, within(&overdue, &waiting)) else {
            continue;
        };
        let is_fair = time <= share || evidence.overruns.any_crowded(&waiting);
        complaints.require(is_fair, "kind starved", || {
            let time = long(time);
            format!("{job}. Overdue jobs of kind {kind} had {time} beyond their turn meanwhile")
        });
    }
}

/// The kind that had the most time in these jobs, beyond its first few on each core, and that time.
fn longest_turn_among(evidence: &Evidence, jobs: &[Started]) -> Option<(usize, Span)> {
    let mut counts = HashMap::<_, usize>::new();
    let mut times = HashMap::<_, Span>::new();
    for Started { job, run } in jobs {
        let kind = (job.kind, job.script.origin.stream.0, job.task());
        let count = counts.entry((kind, run.core)).or_default();
        *count += 1;
        // Of a kind whose cost varies, no engine can know that a job will outrun its budget.
        let foreseeable = if evidence.room.is_steady(job.kind) {
            job.script.compute
        } else {
            job.script.compute.min(run.told.budget)
        };
        if *count > MOST_JOBS_A_TURN {
            *times.entry(kind).or_default() += foreseeable;
        }
    }
    let longest = times.into_iter().max_by_key(|&(kind, time)| (time, kind));
    longest.map(|((kind, ..), time)| (kind, time))
}

/// No job is late or refused, but for those that the scenario allows to suffer.
pub fn check_bystanders(evidence: &Evidence, sufferers: Sufferers, complaints: &mut Complaints) {
    for job in evidence.jobs.iter().filter(|job| job.has_failed()) {
        let may_suffer = sufferers == Sufferers::Any || sufferers == Sufferers::OnlyKind(job.kind);
        complaints.require(may_suffer, "bystander suffered", || job.to_string());
    }
}
