//! Once a light and steady load has had time to get over a fault, it runs as if there had been none.

use std::collections::HashMap;
use std::ops::Range;

use super::complaints::Complaints;
use super::conditions::LEAST_MARGIN;
use super::evidence::Evidence;
use super::job::Job;
use crate::engine::Config;
use crate::schedule::{Span, Time};
use crate::sim::machine::journal::Fact;
use crate::sim::machine::tests::units::{long, us, when};
use crate::sim::{self, Simulation, Workload};

/// For the bundles at either end of the time that is judged, and the threads' own comings and goings.
const SPARE_WAKEUPS: u64 = 4;

pub fn check(
    evidence: &Evidence,
    facts: &[(Time, Fact)],
    config: &Config,
    during: &Range<Time>,
    complaints: &mut Complaints,
) {
    let jobs = evidence.jobs.iter();
    let jobs: Vec<_> = jobs.filter(|job| during.contains(&job.arrival)).collect();
    assert!(!jobs.is_empty(), "the scenario has no job left to judge");
    for job in jobs.iter().filter(|job| job.has_failed()) {
        complaints.add("no recovery", || format!("{job}, long after any fault"));
    }
    check_budgets(evidence, &jobs, complaints);
    let found = wakeups(facts, config.settings.break_even, during);
    let ideal = ideal_wakeups(evidence, &jobs, config);
    let most = ideal + ideal / 2 + SPARE_WAKEUPS;
    complaints.require(found <= most, "too many wake-ups", || {
        let (from, to) = (when(during.start), when(during.end));
        format!("{found} from {from} to {to}, where the ideal simulator has {ideal}")
    });
}

/// A learned budget covers the usual cost, and little is left in it of an outlier.
fn check_budgets(evidence: &Evidence, jobs: &[&Job], complaints: &mut Complaints) {
    let learned = jobs.iter().filter(|job| job.is_learned());
    let last: HashMap<_, _> =
        (learned.filter_map(|job| Some((job.kind, (job, job.run()?))))).collect();
    for (kind, (job, run)) in last {
        let cost = job.script.compute;
        let most = cost.times(4) + us(50) + (evidence.room.dearest(kind) - cost).divided_by(4);
        let budget = run.told.budget;
        complaints.require((cost..=most).contains(&budget), "not learned", || {
            format!("{job}, with a budget of {}", long(budget))
        });
    }
}

/// How often lanes woke. Those within the break-even time of the first on their core count as one.
fn wakeups(facts: &[(Time, Fact)], break_even: Span, during: &Range<Time>) -> u64 {
    let (mut cores, mut on_until, mut count) = (HashMap::new(), HashMap::new(), 0);
    for (now, fact) in facts {
        match fact {
            Fact::LaneStarted(lane, core) => _ = cores.insert(lane.index(), core.0),
            Fact::LaneWoke(lane) => {
                let on_until = on_until.entry(cores[&lane.index()]).or_insert(Time::ZERO);
                if *now >= *on_until {
                    *on_until = *now + break_even;
                    count += u64::from(during.contains(now));
                }
            }
            _ => {}
        }
    }
    count
}

/// The ideal simulator is given each job due as much sooner as the live executor is to end it.
fn ideal_wakeups(evidence: &Evidence, jobs: &[&Job], config: &Config) -> u64 {
    let ever = Time::ZERO..Time::HORIZON;
    let outages = evidence.conditions.outages(&ever).map(|it| it.0);
    let shown = outages.fold(LEAST_MARGIN, Span::max);
    let ideal = jobs.iter().map(|job| {
        let margin = (config.margin).unwrap_or(job.slack().divided_by(5).max(shown));
        let work = job.script.budget.max(job.script.compute);
        let start = (job.deadline - margin - work).min(job.latest_start);
        let [arrival, deadline] = [job.arrival, start.max(job.arrival) + work];
        let [arrival, deadline] = [arrival, deadline].map(|it| it.since_start().duration());
        sim::Job::new(arrival, deadline, work.duration()).stream(job.script.origin.stream.0)
    });
    let settings = config.settings;
    let report = Simulation::new()
        .policy(settings.policy)
        .processors(settings.processors.expect("a machine has so many"))
        .break_even(settings.break_even.duration())
        .run(&Workload::jobs(ideal.collect()));
    let processors = report.expect("the jobs are valid").processors;
    processors.iter().map(|it| it.wakeups).sum()
}
