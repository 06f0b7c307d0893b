//! Judges a run from the machine's journal alone.
//!
//! First comes the evidence. `ledger.rs` lists the jobs, `conditions.rs` what the system did,
//! `overruns.rs` what jobs took from each other, and `room.rs` how full the executor was. Every other
//! file has the rules on one subject. No rule asks the engine why it did what it did.

mod blame;
mod complaints;
mod conditions;
mod counts;
mod deadlines;
mod drains;
mod evidence;
mod fairness;
mod grid;
mod job;
mod ledger;
mod margin;
mod order;
mod overruns;
mod progress;
mod room;
mod settled;
mod threads;

pub use complaints::Complaints;
pub use job::Job;

use super::scenario::Scenario;
use crate::report::Report;
use crate::schedule::Time;
use crate::sim::machine::journal::Fact;
use conditions::Conditions;
use evidence::Evidence;
use ledger::Ledger;

/// Returns the jobs in order of arrival.
pub fn check(
    scenario: &Scenario,
    facts: &[(Time, Fact)],
    report: &Report,
    complaints: &mut Complaints,
) -> Vec<Job> {
    let Scenario {
        config, hardware, ..
    } = scenario;
    let conditions = Conditions::new(facts, config, hardware);
    let may_give_up = |now| !conditions.is_whole(&(now..now));
    let ledger = Ledger::new(facts, &may_give_up, complaints);
    let processors = report.processors.len();
    let evidence = Evidence::new(&ledger.jobs, &conditions, processors);
    deadlines::check(&evidence, complaints);
    progress::check(&evidence, config, complaints);
    progress::check_chores(&evidence, facts, complaints);
    let starts = hardware.start.times(processors as u64);
    blame::check_demotions(&evidence, starts, complaints);
    blame::check_accusations(&evidence, report.jobs.overran, complaints);
    blame::check_causes(&evidence, complaints);
    blame::check_lateness(&evidence, report, facts, hardware.start, complaints);
    if let Some(during) = &scenario.settled {
        settled::check(&evidence, facts, config, during, complaints);
    }
    order::check(&evidence, config, processors, complaints);
    fairness::check(&evidence, complaints);
    fairness::check_bystanders(&evidence, scenario.sufferers, complaints);
    threads::check(&evidence, facts, processors, complaints);
    threads::check_priorities(facts, config, complaints);
    drains::check(&evidence, facts, complaints);
    margin::check(&evidence, facts, config, report, complaints);
    counts::check(&ledger, report, complaints);
    counts::check_interim_reports(facts, complaints);
    counts::check_events(&ledger.jobs, facts, report, complaints);
    ledger.jobs
}
