//! An engine that refused everything, or put it off for ever, would miss no deadline.

use std::collections::{HashMap, VecDeque};

use super::complaints::Complaints;
use super::evidence::Evidence;
use super::job::{Fate, Form, Job, Run};
use crate::engine::{Config, Refusal};
use crate::schedule::{JobId, Span, Time};
use crate::sim::machine::journal::Fact;
use crate::sim::machine::tests::units::{long, ms, us, when};

/// What "at once" allows for: the turns of a lane or two, beside the start of a thread.
const AT_ONCE: Span = ms(1);
/// For each job of a crowd that arrives together, accepted or not.
const ADMISSION: Span = us(10);
/// How long after a stall the engine may still refuse jobs for it.
const AFTER_A_STALL: Span = ms(5);
/// No estimate of what a wake-up costs is as long as this.
const LONGEST_WAKE_COST: Span = ms(4);
/// How long a chore may wait with none ahead of it, and the most that one ahead may add to that.
const CHORE_WAIT: Span = ms(15);

pub fn check(evidence: &Evidence, config: &Config, complaints: &mut Complaints) {
    let share = config.max_queued / 2 / config.settings.streams;
    let may_be_full = evidence.jobs.len() >= share;
    let for_later = evidence.jobs.iter().filter(|job| job.was_for_later);
    let for_later: Vec<_> = for_later.map(|job| job.arrival).collect();
    let mut first_starts = HashMap::new();
    for job in evidence.jobs.iter().filter(|job| job.is_learned()) {
        let first = first_starts.entry(job.kind).or_insert(Time::NEVER);
        *first = job.run().map_or(*first, |run| run.start.min(*first));
    }
    for job in evidence.jobs {
        check_reason(job, complaints);
        match job.fate {
            Fate::Ran(ref run) => {
                let is_first = first_starts.get(&job.kind) == Some(&run.start);
                check_start(evidence, job, run, is_first, complaints);
                check_end(evidence, job, run, complaints);
            }
            Fate::Refused(Refusal::QueueFull { .. }) => {
                check_queue_was_full(evidence, job, &for_later, config, complaints);
            }
            Fate::Lost if may_be_full => {}
            Fate::Refused(Refusal::ShuttingDown) if job.ready >= evidence.conditions.shutdown() => {
            }
            Fate::Refused(_) | Fate::Lost => check_refusal(evidence, job, complaints),
            Fate::Cancelled(_) => {}
        }
    }
}

/// A stream can use all of `max_queued` that is not kept for other streams. `for_later` has the
/// arrivals of the jobs that were spawned ahead of their time, and wait from then on.
fn check_queue_was_full(
    evidence: &Evidence,
    job: &Job,
    for_later: &[Time],
    config: &Config,
    complaints: &mut Complaints,
) {
    if job.was_for_later {
        return;
    }
    // A batch's jobs keep their places until it is reclaimed.
    let lately = job.arrival - AT_ONCE.times(2)..job.arrival;
    let yet_to_arrive = for_later.len() - for_later.partition_point(|at| *at < lately.start);
    let waiting = evidence.room.present(&lately).0 + yet_to_arrive;
    let streams = config.settings.streams;
    let kept_for_each = (config.max_queued / streams).div_ceil(2);
    let least = config.max_queued - kept_for_each * (streams - 1);
    let is_hindered = evidence.conditions.taken(&lately) > Span::ZERO;
    complaints.require(waiting >= least || is_hindered, "queue not full", || {
        format!("{job}, though at most {waiting} jobs were waiting")
    });
}

/// A refusal blames other jobs only if the job could have been on time without them, and blames the
/// deadline only if that is close.
fn check_reason(job: &Job, complaints: &mut Complaints) {
    if job.is_learned() || job.was_for_later || job.form != Form::Spawn {
        return;
    }
    let slack = job.deadline - job.arrival - job.script.budget;
    let is_right = match job.fate {
        Fate::Refused(Refusal::Overloaded { .. }) => slack > Span::ZERO,
        Fate::Refused(Refusal::DeadlineTooClose { .. }) => slack < LONGEST_WAKE_COST,
        _ => true,
    };
    complaints.require(is_right, "wrong reason", || job.to_string());
}

fn check_refusal(evidence: &Evidence, job: &Job, complaints: &mut Complaints) {
    let Evidence {
        conditions, room, ..
    } = evidence;
    let (window, to_spare) = (job.window(), room.to_spare(job, conditions));
    let meets_idle_executor = job.is_learned()
        && job.form == Form::Spawn
        && window.end - window.start > LONGEST_WAKE_COST + conditions.most_jitter()
        && room.present(&window).0 == 0;
    if to_spare.is_none() && !meets_idle_executor {
        return;
    }
    let lately = window.start - AFTER_A_STALL..window.end;
    // Without priorities, a lane that others keep from its core is as good as stalled.
    let is_hindered = conditions.outages(&lately).next().is_some()
        || (!conditions.is_real_time(window.end) && conditions.has_rivals(&lately));
    if is_hindered || !conditions.is_whole(&lately) {
        return;
    }
    let (count, claims) = room.present(&window);
    let rule = match job.fate {
        _ if to_spare.is_none() => "refused on a guess",
        Fate::Lost => "release lost with room",
        _ => "refused with room",
    };
    complaints.add(rule, || {
        format!(
            "{job}. In all its window, {count} jobs claimed {}",
            long(claims)
        )
    });
}

/// A job is not delayed past its latest start, nor is the first of a learned kind on an idle
/// executor. It may still have to wait for every other job that is there.
fn check_start(evidence: &Evidence, job: &Job, run: &Run, is_first: bool, to: &mut Complaints) {
    let Evidence {
        conditions, room, ..
    } = evidence;
    let waiting = job.ready..run.start;
    let (rule, latest) = match is_first && room.present(&waiting).0 == 1 {
        true => ("first run delayed", job.ready),
        false => ("delayed too long", job.latest_start.max(job.ready)),
    };
    if run.start <= latest + AT_ONCE {
        return;
    }
    // The job itself is one of those that are there.
    let others = match room.present(&waiting).0 {
        1 => Span::ZERO,
        _ => room.time_for_all(&waiting),
    };
    let pause = evidence.overruns.pause(run.core, latest);
    let arrived = |by: Time| evidence.jobs.partition_point(|it| it.arrival <= by) as u64;
    let crowd = ADMISSION.times(arrived(run.start) - arrived(job.ready - AT_ONCE));
    let allowed = latest + AT_ONCE + others + pause + crowd + conditions.taken(&waiting);
    let is_hindered = !conditions.is_whole(&waiting)
        || (!conditions.is_real_time(run.start) && conditions.has_rivals(&waiting));
    // One that has no plain room may be in the background, behind jobs that are themselves delayed.
    let may_wait = others > Span::ZERO && room.to_spare(job, conditions).is_none();
    to.require(
        run.start <= allowed || is_hindered || may_wait,
        rule,
        || {
            let (latest, others) = (when(latest), long(others));
            format!("{job}. It was to start by {latest}, and other jobs explain {others}")
        },
    );
}

/// Whatever became of its promise, a job that is past its deadline is not left waiting by idle cores.
fn check_end(evidence: &Evidence, job: &Job, run: &Run, complaints: &mut Complaints) {
    let Evidence {
        conditions, room, ..
    } = evidence;
    if !job.is_late() {
        return;
    }
    let overdue = job.deadline.max(job.ready)..run.end;
    let pause = evidence.overruns.pause(run.core, overdue.start);
    let allowed = room.time_for_all(&overdue) + conditions.taken(&overdue) + pause + AT_ONCE;
    let is_hindered = !conditions.is_whole(&overdue) || conditions.has_rivals(&overdue);
    let is_in_time = overdue.end - overdue.start <= allowed;
    complaints.require(is_in_time || is_hindered, "left waiting", || {
        format!(
            "{job}. All that was there meanwhile explains {}",
            long(allowed)
        )
    });
}

/// A job's waker, or the dropping of its closure.
#[derive(Clone, Copy)]
struct Chore {
    job: JobId,
    left_at: Time,
    taken_at: Time,
    takes: Span,
}

/// In the order in which they were left, and taken up.
fn chores(facts: &[(Time, Fact)]) -> Vec<Chore> {
    let (mut waiting, mut chores) = (VecDeque::new(), Vec::new());
    for &(now, ref fact) in facts {
        match *fact {
            Fact::ChoreLeft(job, takes) => waiting.push_back((job, now, takes)),
            Fact::ChoreTaken => chores.extend(waiting.pop_front().map(|it| Chore {
                job: it.0,
                left_at: it.1,
                taken_at: now,
                takes: it.2,
            })),
            _ => {}
        }
    }
    chores
}

pub fn check_chores(evidence: &Evidence, facts: &[(Time, Fact)], complaints: &mut Complaints) {
    let (conditions, chores) = (evidence.conditions, chores(facts));
    let (mut oldest, mut ahead) = (0, Span::ZERO);
    for (place, chore) in chores.iter().enumerate() {
        while oldest < place && chores[oldest].taken_at + chores[oldest].takes < chore.left_at {
            ahead -= chores[oldest].takes.min(CHORE_WAIT);
            oldest += 1;
        }
        let (waiting, waited) = (
            chore.left_at..chore.taken_at,
            chore.taken_at - chore.left_at,
        );
        let is_in_time = waited <= CHORE_WAIT + ahead
            || waited <= CHORE_WAIT + ahead + conditions.taken(&waiting)
            || !conditions.is_whole(&waiting);
        complaints.require(is_in_time, "chore delayed", || {
            let (job, left_at, waited) = (chore.job, when(chore.left_at), long(waited));
            let ahead = long(ahead);
            format!(
                "job {job} left one at {left_at}, which waited {waited} behind {ahead} of others"
            )
        });
        ahead += chore.takes.min(CHORE_WAIT);
    }
}
