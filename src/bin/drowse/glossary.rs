//! The words that help and pages explain.

use drowse::Policy;

pub const TERMS: &str = "\
Terms:
  stream     Jobs that count on one core's worth of time between them, such as one subsystem's
             tasks. A workload's `stream` column names them; --streams N deals them out anew.
  packable   Said of a stream whose deadlines one core can meet: it is schedulable under EDF.
  processor  A core that jobs run on. It is busy, in standby (on, with no job running) or off.
  policy     Which processor a job goes to, how long it waits, and when processors turn off.
  refused    Said of a job that did not run, because its deadline could not be promised.
  missed     Said of a job that ran, and ended after its deadline.";

/// A policy in one line.
pub fn policy(policy: Policy) -> &'static str {
    match policy {
        Policy::Shared => "Bundles all streams' jobs on one core; each stream has a reserve core",
        Policy::Packed => "Like shared, but fills further cores one at a time; for heavy loads",
        Policy::Paired => "Two cores a stream: one bundles jobs, one takes those that do not fit",
        Policy::Unit => "Like paired, with a better energy bound, for jobs of one equal length",
        Policy::Grouped => "Splits the streams into groups, each run as shared is",
        Policy::Eager => "A core a stream, woken as each job arrives, as in an ordinary pool",
        Policy::AlwaysOn => "A core a stream, never turned off, as in a busy-polling system",
        Policy::Lazy => "Delays every job to its last moment; a bad example, only simulated",
        Policy::Optimum => "The least energy on one core, all jobs known ahead; only simulated",
        _ => "",
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_policy_is_explained() {
        for each in Policy::ALL {
            assert!(!policy(*each).is_empty(), "{each}");
        }
    }
}
