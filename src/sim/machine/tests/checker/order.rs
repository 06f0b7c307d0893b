//! What a job with a promise is given: its turn by deadline, its budget, and real-time priority.

use std::collections::BTreeSet;

use super::complaints::Complaints;
use super::evidence::Evidence;
use super::job::{Form, Job, Run};
use crate::engine::Config;
use crate::schedule::{Span, Time};
use crate::sim::machine::tests::units::{long, ms, us, when};

/// Jobs that run in one batch or group can be this far out of the order of their deadlines, and a job
/// can wait this long for one to end.
const MOST_DISORDER: Span = ms(2);
/// A job this short may join a group, and then runs as early as the first member does.
const LARGEST_GROUPED: Span = us(60);
/// A job this short cannot fill its core by itself, and so make it pause.
const LONGEST_UNBROKEN: Span = ms(1);
/// A core that has been busy for longer may have to pause, with whatever job it runs.
const LONGEST_BURST: Span = ms(100);

pub fn check(evidence: &Evidence, config: &Config, processors: usize, complaints: &mut Complaints) {
    for core in 0..processors {
        let runs = evidence.overruns.runs(core, &(Time::ZERO..Time::NEVER));
        let promised: Vec<_> = runs.filter(|(job, _)| is_promised(evidence, job)).collect();
        if !evidence.conditions.moves_jobs() {
            check_turns(evidence, &promised, complaints);
        }
        for (job, run) in promised {
            check_terms(evidence, job, run, complaints);
        }
    }
    check_queue_limit(evidence, config, complaints);
}

/// Whether nothing can have sent the job to the background.
fn is_promised(evidence: &Evidence, job: &Job) -> bool {
    // Without priorities and without the kernel's word, a job that waits for its core looks blocked.
    let conditions = evidence.conditions;
    let is_judged_fairly = conditions.is_real_time(job.deadline) || conditions.has_proc();
    is_judged_fairly
        && job.form == Form::Spawn
        && !job.is_learned()
        && evidence.room.is_honest(job.kind)
        && !job.is_late()
}

/// No job starts while one that is plainly more urgent has long been waiting for the same core.
fn check_turns(evidence: &Evidence, runs: &[(&Job, &Run)], complaints: &mut Complaints) {
    let mut by_arrival: Vec<_> = (0..runs.len()).collect();
    by_arrival.sort_by_key(|place| runs[*place].0.arrival);
    let mut by_arrival = by_arrival.into_iter().peekable();
    let mut waiting = BTreeSet::new();
    for (place, (job, run)) in runs.iter().enumerate() {
        // A job for a later time is admitted only when the executor next looks.
        let has_waited = |other: &usize| runs[*other].0.arrival + MOST_DISORDER < run.start;
        while let Some(other) = by_arrival.next_if(has_waited) {
            if other > place && !runs[other].0.was_for_later {
                waiting.insert((runs[other].0.deadline, other));
            }
        }
        waiting.remove(&(job.deadline, place));
        let Some(&(deadline, urgent)) = waiting.first() else {
            continue;
        };
        if job.script.budget <= LARGEST_GROUPED {
            continue;
        }
        let disorder = MOST_DISORDER + (job.deadline - job.arrival).divided_by(8);
        let is_in_turn = job.deadline <= deadline + disorder;
        let is_hindered = !evidence.conditions.is_whole(&(job.arrival..run.start));
        complaints.require(is_in_turn || is_hindered, "out of turn", || {
            format!("{job}, ahead of {}", runs[urgent].0)
        });
    }
}

fn check_terms(evidence: &Evidence, job: &Job, run: &Run, complaints: &mut Complaints) {
    let conditions = evidence.conditions;
    let told = run.told;
    let is_as_declared = told.arrival == job.arrival && told.budget == job.script.budget;
    complaints.require(is_as_declared || job.was_for_later, "told wrongly", || {
        let (arrival, budget) = (when(told.arrival), long(told.budget));
        format!("{job}. It was told that it had arrived at {arrival}, with a budget of {budget}")
    });
    let is_owed_priority = conditions.is_real_time(run.end)
        && conditions.is_whole(&(run.start..run.end))
        && job.script.budget <= LONGEST_UNBROKEN;
    // The pause can wait for the end of a short job, unless other jobs are under way too.
    let may_pause = || {
        let overruns = &evidence.overruns;
        let busy_for = run.start - overruns.busy_since(run.core, run.start);
        let is_due = busy_for > LONGEST_BURST || overruns.pause(run.core, run.start) > Span::ZERO;
        is_due && !overruns.was_alone(run)
    };
    // A job that is too long for `RLIMIT_RTTIME` has no priority, so those that it preempts lose theirs.
    let has_made_way = || {
        let mut above = evidence.overruns.runs(run.core, &(run.start..run.end));
        above.any(|(other, its)| other.id != job.id && its.lowered_at == Some(its.start))
    };
    // Under that limit a preempted job may also run without priority, while the job above it blocks.
    let has_priority = run.lowered_at.is_none() || (run.saw_blocking && conditions.has_run_limit());
    complaints.require(
        has_priority || !is_owed_priority || may_pause() || has_made_way(),
        "priority withheld",
        || job.to_string(),
    );
}

/// No more closures wait than `max_queued` allows.
fn check_queue_limit(evidence: &Evidence, config: &Config, complaints: &mut Complaints) {
    let mut starts = BTreeSet::new();
    for job in evidence.jobs.iter().filter(|job| job.form == Form::Spawn) {
        let Some(run) = job.run() else { continue };
        starts.insert((run.start, job.id));
        while starts
            .first()
            .is_some_and(|(start, _)| *start <= job.arrival)
        {
            starts.pop_first();
        }
        complaints.require(starts.len() <= config.max_queued, "queue too long", || {
            format!("{job}. That made {} waiting jobs", starts.len())
        });
    }
}
