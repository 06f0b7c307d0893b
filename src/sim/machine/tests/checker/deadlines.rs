//! Who is owed a deadline, and what may excuse a miss.

use std::collections::HashMap;
use std::ops::Range;

use super::complaints::Complaints;
use super::evidence::Evidence;
use super::job::{Form, Job, Run};
use crate::schedule::{JobId, Span, Time};
use crate::sim::machine::tests::units::{long, ms, us, when};

/// A kind's budget is learned once so many of its jobs have ended.
const RUNS_TO_LEARN: usize = 10;
/// An overrun of this much is no accident of the clocks, so the engine knows its kind for a culprit.
const PLAIN_OVERRUN: Span = ms(1);
/// A batch that has started goes on for a little without the engine, which also reckons with costs.
const UNSEEN_LOSS: Span = us(500);

/// From the end of a late wake-up to the first job of the stretch that it begins.
const WAKING: Span = us(300);

/// The jobs that an engine may learn from together. It may keep streams, and tasks, apart.
type Group = (usize, usize, Option<JobId>);

fn group(job: &Job) -> Group {
    (job.kind, job.script.origin.stream.0, job.task())
}

pub fn check(evidence: &Evidence, complaints: &mut Complaints) {
    let mut ends = HashMap::<Group, Vec<Time>>::new();
    for job in evidence.jobs.iter().filter(|job| job.is_learned()) {
        (ends.entry(group(job)).or_default()).extend(job.run().map(|run| run.end));
    }
    for ends in ends.values_mut() {
        ends.sort_unstable();
    }
    let is_known = |job: &Job| {
        let tenth = ends[&group(job)].get(RUNS_TO_LEARN - 1);
        evidence.room.is_steady(job.kind) && tenth.is_some_and(|end| *end < job.arrival)
    };
    for job in evidence.jobs {
        let Some(run) = job.run() else { continue };
        complaints.require(job.is_late() == run.missed.is_some(), "miscounted", || {
            format!("{job}, but the engine's word on a miss is {:?}", run.missed)
        });
        let is_hopeless = job.form == Form::Release && job.ready > job.deadline;
        complaints.require(!is_hopeless, "hopeless release run", || job.to_string());
        if job.is_late() && job.is_honest() && (!job.is_learned() || is_known(job)) {
            judge(evidence, job, run, complaints);
        }
    }
}

/// The slack that an accepted job keeps, whatever is accepted after it: the margin, or a part of what
/// it has if its deadline is too close for that. A millisecond goes to waking and to reserved costs.
fn kept_slack(job: &Job, margin: Span) -> Span {
    let slack = (job.slack() - ms(1)).or_zero();
    (slack.divided_by(4).max(slack - margin - ms(2))).min(margin)
}

/// The part of its core's busy stretch in which lost time can have made the job late.
fn exposure(evidence: &Evidence, job: &Job, run: &Run) -> Range<Time> {
    let Evidence { overruns, room, .. } = evidence;
    let mut since = overruns.busy_since(run.core, job.ready);
    // Admission saw what had been lost by then. Only a kind that overran answers for older losses.
    if room.is_honest(job.kind) {
        since = since.max(job.ready - (job.deadline - job.arrival));
    } else {
        since = overruns.any_busy_since(job.ready);
    }
    since.min(overruns.held_since(run.core, job.ready)) - WAKING..run.end
}

fn judge(evidence: &Evidence, job: &Job, run: &Run, complaints: &mut Complaints) {
    let Evidence {
        conditions,
        overruns,
        room,
        ..
    } = evidence;
    let during = exposure(evidence, job, run);
    if !conditions.is_whole(&during) || conditions.framed(run.core, &(run.start..run.end)) {
        return;
    }
    let is_real_time = conditions.is_real_time(run.end);
    let rule = match job.form {
        _ if !is_real_time => "late without privilege",
        _ if job.is_learned() => "learned job late",
        Form::Poll => "poll late",
        _ if room.is_honest(job.kind) => "late",
        _ => "late for its kind",
    };
    let is_promised = is_real_time && !job.is_learned() && job.form != Form::Poll;
    if !is_promised && room.to_spare(job, conditions).is_none() {
        return;
    }
    if !is_real_time && is_crowded(evidence, &during, run.core) {
        return;
    }
    let kept = kept_slack(job, conditions.margin());
    let by_system = conditions.taken(&during);
    let may_go_last = !room.is_honest(job.kind);
    if may_go_last && overruns.any_crowded(&during) {
        return;
    }
    let by_overruns = match kept < conditions.margin() || may_go_last {
        // The one thread that replaces overrunning lanes on any core also starts this job's. And a
        // job that was sent last may have waited on another core than it ran on.
        true => overruns.taken_anywhere(&during),
        false => Span::ZERO,
    };
    let by_overruns = by_overruns.max(overruns.taken(run.core, &during));
    if by_system + by_overruns <= kept {
        complaints.add(rule, || {
            format!(
                "{job}. It was owed {} of slack. Since {} the system took {}, and overruns {}",
                long(kept),
                when(during.start),
                long(by_system),
                long(by_overruns),
            )
        });
    } else if is_promised && by_system <= kept && room.is_honest(job.kind) {
        check_who_paid(evidence, job, run, complaints);
    }
}

/// Without priorities, a job shares its core with other threads, and with jobs that overran.
fn is_crowded(evidence: &Evidence, during: &Range<Time>, core: usize) -> bool {
    let mut earlier = evidence.overruns.runs(core, &(Time::ZERO..during.end));
    evidence.conditions.has_rivals(during)
        || earlier.any(|(job, run)| run.end >= during.start && !evidence.room.is_steady(job.kind))
}

/// Overruns have made the job late. Once that was certain, no job of a kind that had been caught
/// may have gone ahead of it: it can be late by no more than was lost from that one's start on.
fn check_who_paid(evidence: &Evidence, job: &Job, run: &Run, complaints: &mut Complaints) {
    let mut caught = HashMap::new();
    let mut last = None;
    for (other, its) in evidence.overruns.runs(run.core, &(job.ready..run.start)) {
        let is_culprit = caught.get(&group(other)).is_some_and(|at| *at < its.start);
        if is_culprit && its.held_until() > its.start {
            last = Some((other, its.start));
        }
        // If a job with a later deadline went first, this one had yet to be moved here.
        if evidence.conditions.moves_jobs() && other.deadline > job.deadline {
            last = None;
        }
        if !other.is_learned() && other.script.compute >= other.script.budget + PLAIN_OVERRUN {
            caught.entry(group(other)).or_insert(its.held_until());
        }
    }
    let Some((culprit, start)) = last else { return };
    let since = evidence.overruns.held_since(run.core, start)..run.end;
    let lost = evidence.conditions.taken(&since) + evidence.overruns.taken(run.core, &since);
    let is_fair = run.end - job.deadline <= lost + UNSEEN_LOSS;
    complaints.require(is_fair, "the wrong kind paid", || {
        let lost = long(lost);
        format!("{job}. Though its kind had overrun, {culprit}. From then on only {lost} was lost")
    });
}
