//! The default margin learns from late wake-ups, and from nothing else. A margin that is set stays.

use super::complaints::Complaints;
use super::conditions::LEAST_MARGIN;
use super::evidence::Evidence;
use crate::engine::Config;
use crate::report::Report;
use crate::schedule::{Span, Time};
use crate::sim::machine::journal::Fact;
use crate::sim::machine::tests::units::{long, ms, us, when};

/// One late wake-up raises the least margin to at most this.
const FIRST_RISE: Span = ms(8);
/// A late wake-up is still remembered after so many more.
const WAKEUPS_REMEMBERED: usize = 16;
/// From a lane's wake-up to the start of its job, with room for a thread's start.
const WAKING: Span = us(400);
/// What the checker cannot account for: the executor's own costs, and timers that are set early.
const INEXACTNESS: Span = ms(1);

pub fn check(
    evidence: &Evidence,
    facts: &[(Time, Fact)],
    config: &Config,
    report: &Report,
    complaints: &mut Complaints,
) {
    let reported = Span::from_nanos(report.margin_ns as i64);
    let latest = Span::from(report.latency.wakeup_lateness.max());
    let allowed = match config.margin {
        Some(exact) => exact..=exact,
        None => LEAST_MARGIN..=LEAST_MARGIN.max(latest.scaled(1.3)),
    };
    complaints.require(allowed.contains(&reported), "margin made up", || {
        let (reported, latest) = (long(reported), long(latest));
        format!("it is {reported}, and the latest wake-up was {latest} late")
    });
    if config.margin.is_some() {
        return;
    }
    for (place, (now, fact)) in facts.iter().enumerate() {
        if let Fact::WakeHeld(core, late) = *fact {
            let woke = *now + late;
            let mut first = evidence.overruns.runs(core.0, &(*now..woke + WAKING));
            let kept_job_waiting = first
                .next()
                .is_some_and(|(job, run)| job.arrival <= *now && run.start >= woke);
            if kept_job_waiting && is_only_fault(evidence, *now, woke) {
                let remembered = woke + WAKING..forgotten_at(&facts[place..]);
                check_lesson(evidence, late, remembered, complaints);
            }
        }
    }
}

fn is_only_fault(evidence: &Evidence, from: Time, to: Time) -> bool {
    let conditions = evidence.conditions;
    conditions.is_whole(&(from..to)) && conditions.outages(&(from..to)).count() == 1
}

fn forgotten_at(facts: &[(Time, Fact)]) -> Time {
    let mut wakeups = (facts.iter()).filter(|(_, fact)| matches!(fact, Fact::LaneWoke(_)));
    wakeups
        .nth(WAKEUPS_REMEMBERED)
        .map_or(Time::NEVER, |(at, _)| *at)
}

/// The jobs that come while a wake-up that was `late` is remembered could bear another like it.
fn check_lesson(
    evidence: &Evidence,
    late: Span,
    remembered: std::ops::Range<Time>,
    complaints: &mut Complaints,
) {
    let Evidence {
        conditions, room, ..
    } = evidence;
    let owed = late.min(FIRST_RISE).scaled(0.85) - INEXACTNESS;
    for job in evidence.jobs.iter() {
        let Some(run) = job.run().filter(|_| remembered.contains(&job.arrival)) else {
            continue;
        };
        let during = job.arrival..run.end;
        let is_undisturbed = conditions.taken(&during) == Span::ZERO
            && conditions.is_whole(&during)
            && !conditions.has_rivals(&during);
        let has_room = room.to_spare(job, conditions) >= Some(owed);
        if is_undisturbed && has_room && room.is_steady(job.kind) && !job.is_learned() {
            complaints.require(job.deadline - run.end >= owed, "margin not learned", || {
                let (late, at) = (long(late), when(remembered.start));
                format!("{job}, though a wake-up had been {late} late just before {at}")
            });
        }
    }
}
