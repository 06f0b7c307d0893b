//! Results by stream.

use super::counts::{JobCounts, MissCauses};
use super::latency::Latencies;

/// One stream's share of a [`Report`](super::Report).
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct StreamReport {
    /// The stream's name.
    pub name: String,
    /// What became of its jobs.
    pub jobs: JobCounts,
    /// Why its deadlines were missed.
    pub miss_causes: MissCauses,
    /// Its jobs' latencies.
    pub latency: Latencies,
}

impl StreamReport {
    pub(crate) fn new(name: String) -> Self {
        Self {
            name,
            jobs: JobCounts::default(),
            miss_causes: MissCauses::default(),
            latency: Latencies::growing(),
        }
    }

    pub(crate) fn absorb(&mut self, other: &Self) {
        self.jobs.absorb(&other.jobs);
        self.miss_causes.absorb(&other.miss_causes);
        self.latency.absorb(&other.latency);
    }
}
