//! What a drain waits for and how long that takes, and what a shutdown lets run.

use std::collections::VecDeque;
use std::ops::Range;

use super::complaints::Complaints;
use super::evidence::Evidence;
use super::job::{Fate, Form, Job};
use crate::engine::Phase;
use crate::schedule::{Span, Time};
use crate::sim::machine::journal::Fact;
use crate::sim::machine::tests::units::{long, ms, when};

/// How long a drain follows wakes once its own work has ended, as docs/async.md says.
const TAIL: Span = ms(250);
/// Waking the processors, and a pause for the kernel's limit on real-time work.
const SETTING_OUT: Span = ms(12);

pub fn check(evidence: &Evidence, facts: &[(Time, Fact)], complaints: &mut Complaints) {
    check_stop(facts, complaints);
    let mut began = None;
    for (now, fact) in facts {
        match fact {
            Fact::DrainBegan => began = Some(*now),
            Fact::DrainEnded => {
                let drain = began.take().expect("it had begun")..*now;
                check_drain(evidence, &drain, complaints);
            }
            Fact::ShutDown(phase) => {
                check_shutdown(evidence, *phase, *now, complaints);
                // A shutdown takes the place of a drain.
                return;
            }
            _ => {}
        }
    }
}

/// A shutdown is not complete while a chore is under way, since that runs the application's code.
fn check_stop(facts: &[(Time, Fact)], complaints: &mut Complaints) {
    let mut waiting = VecDeque::new();
    let mut last_end = Time::ZERO;
    for (now, fact) in facts {
        match fact {
            Fact::ChoreLeft(_, takes) => waiting.push_back(*takes),
            Fact::ChoreTaken => {
                let takes = waiting.pop_front().expect("it had been left");
                last_end = last_end.max(*now + takes);
            }
            Fact::Stopped => complaints.require(last_end <= *now, "stopped too soon", || {
                format!("at {}, with a chore until {}", when(*now), when(last_end))
            }),
            _ => {}
        }
    }
}

fn end_of(job: &Job) -> Option<Time> {
    job.run().map(|run| run.end)
}

fn check_drain(evidence: &Evidence, drain: &Range<Time>, complaints: &mut Complaints) {
    let jobs = evidence.jobs;
    let arrived_before = |time| &jobs[..jobs.partition_point(|job| job.arrival < time)];
    let own_work = arrived_before(drain.start);
    // A poll that is asked for during another is not there to be waited for until that one ends.
    let was_there = own_work.iter().filter(|job| job.ready < drain.start);
    let own_end = was_there.filter_map(end_of).fold(drain.start, Time::max);
    let is_followed = |job: &&Job| job.form == Form::Poll && job.is_woken;
    let followed = arrived_before(own_end).iter().filter(is_followed);
    for job in own_work.iter().chain(followed) {
        let may_be_tail = job.form == Form::Poll && job.ready >= own_end + TAIL;
        let has_ended = end_of(job).is_none_or(|end| end <= drain.end);
        complaints.require(has_ended || may_be_tail, "drain ended early", || {
            let (from, to) = (when(drain.start), when(drain.end));
            format!("{job}, but a drain from {from} ended at {to}")
        });
    }

    let conditions = evidence.conditions;
    let allowed = evidence.room.time_for_all(drain) + conditions.taken(drain) + SETTING_OUT;
    let is_hindered = !conditions.is_whole(drain) || conditions.has_rivals(drain);
    let is_prompt = drain.end - drain.start <= allowed;
    complaints.require(is_prompt || is_hindered, "drain took long", || {
        let (from, to) = (when(drain.start), when(drain.end));
        format!(
            "from {from} to {to}, where its work explains {}",
            long(allowed)
        )
    });
}

fn check_shutdown(evidence: &Evidence, phase: Phase, at: Time, complaints: &mut Complaints) {
    for job in evidence.jobs {
        match job.fate {
            Fate::Ran(run) if run.start > at => {
                let had_arrived = job.arrival <= at || job.form == Form::Poll;
                let may_run = had_arrived && phase < Phase::Cancelling;
                complaints.require(may_run, "ran after the shutdown", || {
                    format!("{job}, though {phase:?} came at {}", when(at))
                });
            }
            Fate::Cancelled(cancelled) if job.form == Form::Spawn && job.arrival <= at => {
                let may_be_cancelled = cancelled < at
                    || job.is_withdrawn
                    || phase == Phase::Cancelling
                    || !evidence.conditions.is_whole(&(at..cancelled));
                complaints.require(may_be_cancelled, "dropped by the shutdown", || {
                    format!("{job}, though {phase:?} at {} was to run it", when(at))
                });
            }
            _ => {}
        }
    }
}
