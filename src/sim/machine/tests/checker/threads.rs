//! An executor has few more threads than jobs under way, and few jobs under way that only compute.

use std::collections::HashMap;

use super::complaints::Complaints;
use super::evidence::Evidence;
use super::job::Job;
use crate::engine::{Class, Config};
use crate::schedule::Time;
use crate::sim::machine::journal::Fact;
use crate::sim::machine::tests::units::when;

/// The lanes that a processor may have beside those in jobs: idle, starting or on their way out.
const MOST_FREE_LANES: usize = 6;
/// How many jobs of one kind may lose their priority before the engine has learned what they cost.
const MOST_WRONG_GUESSES: usize = 12;

pub fn check(
    evidence: &Evidence,
    facts: &[(Time, Fact)],
    processors: usize,
    complaints: &mut Complaints,
) {
    check_free_lanes(facts, processors, complaints);
    check_wrong_guesses(evidence, complaints);
}

/// No lane is given the supervisor's priority or a higher one, since nobody could then stop its job.
/// A new thread only inherits that priority.
pub fn check_priorities(facts: &[(Time, Fact)], config: &Config, complaints: &mut Complaints) {
    for pair in facts.windows(2) {
        if let [
            (_, before),
            (now, Fact::ClassSet(_, Class::RealTime(level))),
        ] = pair
            && !matches!(before, Fact::LaneStarted(..))
        {
            complaints.require(Some(*level) < config.levels, "priority too high", || {
                format!("a lane got level {level} at {}", when(*now))
            });
        }
    }
}

/// The engine numbers its lanes from zero, and uses a number again once its lane has gone.
fn check_free_lanes(facts: &[(Time, Fact)], processors: usize, complaints: &mut Complaints) {
    let mut under_way = 0;
    let mut most_under_way = 0;
    for (now, fact) in facts {
        match fact {
            Fact::Started { .. } => {
                under_way += 1;
                most_under_way = most_under_way.max(under_way);
            }
            Fact::Ended { .. } => under_way -= 1,
            Fact::LaneStarted(lane, _) => {
                let lanes = lane.index() + 1;
                let is_needed = lanes <= most_under_way + MOST_FREE_LANES * processors;
                complaints.require(is_needed, "idle threads", || {
                    let now = when(*now);
                    format!("{lanes} lanes by {now}, for at most {most_under_way} jobs at once")
                });
            }
            _ => {}
        }
    }
}

/// A learned budget is the engine's own guess. When that is wrong, the engine must correct it, and not
/// give each further job a thread of its own.
fn check_wrong_guesses(evidence: &Evidence, complaints: &mut Complaints) {
    let mut demoted = HashMap::<_, Vec<&Job>>::new();
    for job in evidence.jobs {
        let Some(run) = job.run() else { continue };
        let was_demoted = run.lowered_at.is_some_and(|at| at > run.start);
        if was_demoted && job.is_learned() && !job.blocks() {
            let kind = (job.kind, job.script.origin.stream.0, job.task());
            demoted.entry((kind, run.core)).or_default().push(job);
        }
    }
    for jobs in demoted.values_mut() {
        jobs.sort_by_key(|job| job.run().map(|run| run.start));
        let mut ends = Vec::new();
        for job in jobs {
            let run = job.run().expect("it was demoted");
            ends.retain(|end| *end > run.start);
            ends.push(run.end);
            let count = ends.len();
            complaints.require(count <= MOST_WRONG_GUESSES, "a thread a job", || {
                format!("{job}. That made {count} demoted jobs of its kind on that core")
            });
        }
    }
}
