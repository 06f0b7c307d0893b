//! Overruns are caught, only they are, and a miss is put down to what caused it.

use super::complaints::Complaints;
use super::conditions::Outage;
use super::evidence::Evidence;
use super::job::{Form, Job};
use crate::engine::TOLERANCE;
use crate::report::{MissCause, Report};
use crate::schedule::{Span, Time};
use crate::sim::machine::journal::Fact;
use crate::sim::machine::tests::units::{long, us};

/// The longest grace, and the supervisor's wake-up and look.
const LONGEST_EXCESS: Span = us(1500);

/// `starts` is how long the supervisor takes to start a thread on every processor.
pub fn check_demotions(evidence: &Evidence, starts: Span, complaints: &mut Complaints) {
    let conditions = evidence.conditions;
    let most = LONGEST_EXCESS + conditions.most_jitter() + starts;
    for job in evidence.jobs.iter().filter(|job| !job.is_learned()) {
        let Some(run) = job.run().filter(|run| !run.saw_blocking) else {
            continue;
        };
        let excess = run.real_time - job.script.budget;
        let is_caught = excess <= most
            || !conditions.is_real_time(run.end)
            || !conditions.is_whole(&(run.start..run.end));
        complaints.require(is_caught, "overrun not caught", || {
            format!(
                "{job}. It had real-time priority for {} past its budget",
                long(excess)
            )
        });
    }
}

/// `overran` is the report's count.
pub fn check_accusations(evidence: &Evidence, overran: u64, complaints: &mut Complaints) {
    let Evidence {
        jobs, conditions, ..
    } = evidence;
    let ever = Time::ZERO..Time::HORIZON;
    // A job that shares its core stands still at times, and only the kernel knows that it could run.
    if !conditions.is_real_time(ever.end) && !conditions.has_proc() {
        return;
    }
    let may_overrun = |job: &&Job| {
        job.run().is_some_and(|run| {
            job.is_learned()
                || !job.is_honest()
                || conditions.framed(run.core, &(run.start..run.end))
        })
    };
    let most = jobs.iter().filter(may_overrun).count() as u64;
    complaints.require(overran <= most, "honest job accused", || {
        format!("the report has {overran} overruns, where at most {most} jobs can have overrun")
    });
}

/// No wake-up is reported later than it can have been. It may have followed a late one of the
/// supervisor's, and waited while that took `start` for each of a run of threads.
pub fn check_lateness(
    evidence: &Evidence,
    report: &Report,
    facts: &[(Time, Fact)],
    start: Span,
    to: &mut Complaints,
) {
    let (conditions, ever) = (evidence.conditions, Time::ZERO..Time::HORIZON);
    if !conditions.is_real_time(ever.end) || !conditions.is_whole(&ever) {
        return;
    }
    let (mut run, mut starts) = (Time::ZERO..Time::ZERO, Span::ZERO);
    for (at, _) in facts
        .iter()
        .filter(|it| matches!(it.1, Fact::LaneStarted(..)))
    {
        // A housekeeper's start may come in between.
        let is_next = *at < run.end + start.times(2);
        run = if is_next { run.start } else { *at }..*at + start;
        starts = starts.max(run.end - run.start);
    }
    let most = conditions.taken(&ever) + conditions.most_jitter() + starts + LONGEST_EXCESS;
    let reported = Span::from(report.latency.wakeup_lateness.max());
    to.require(reported <= most, "lateness made up", || {
        let (reported, most) = (long(reported), long(most));
        format!("the report has a wake-up {reported} late, where none was over {most}")
    });
}

/// Only a miss is judged before which just one kind of thing had gone wrong.
pub fn check_causes(evidence: &Evidence, complaints: &mut Complaints) {
    let Evidence {
        jobs, conditions, ..
    } = evidence;
    let first_start = |test: &dyn Fn(&Job) -> bool| {
        let runs = jobs.iter().filter(|job| test(job)).filter_map(Job::run);
        runs.map(|run| run.start).min().unwrap_or(Time::NEVER)
    };
    let first_overrun = first_start(&|job| !job.is_honest());
    let outruns_guess = |job: &Job| {
        let given = job.run().map_or(Span::ZERO, |run| run.told.budget);
        job.is_learned() && job.script.compute > given + TOLERANCE
    };
    let first_unclear = first_start(&|job| job.blocks() || outruns_guess(job));
    let is_promised = |job: &&Job| !job.is_learned() && job.form != Form::Poll;
    for job in jobs.iter().filter(is_promised) {
        let Some((run, cause)) = job.run().and_then(|run| Some((run, run.missed?))) else {
            continue;
        };
        let so_far = Time::ZERO..run.end;
        // A job that pauses within itself shares its core with ordinary threads meanwhile.
        if first_unclear <= run.end
            || run.real_time < run.cpu
            || !conditions.is_real_time(run.end)
            || !conditions.is_whole(&so_far)
        {
            continue;
        }
        let (mut woke_late, mut stalled) = (conditions.jitter(&so_far) > Span::ZERO, false);
        let mut overran = first_overrun <= run.end;
        for (_, outage) in conditions.outages(&so_far) {
            woke_late |= outage == Outage::HeldWake;
            stalled |= outage != Outage::HeldWake;
            overran |= conditions.looks_like_overrun(outage);
        }
        let (is_right, only) = match (overran, woke_late, stalled) {
            (true, false, false) => (cause == MissCause::Overrun, "overruns"),
            (false, true, false) => (cause == MissCause::LateWakeup, "late wake-ups"),
            // A stall that meets a wake-up makes that late.
            (false, _, true) => (cause != MissCause::Overrun, "the system's faults"),
            _ => continue,
        };
        complaints.require(is_right, "wrong cause", || {
            format!("{job}. The engine says \"{cause}\", but there had been only {only}")
        });
    }
}
