//! Placing a job where a driver asks. The engine does so for polls that running jobs wake, and for periodic
//! releases that need several cores.
//!
//! The paper has neither. A placement chooses only among the processors that the policy allows the job. If
//! the job does not fit there, the policy's own rule takes over.

use crate::schedule::job::{Job, ProcessorId};
use crate::schedule::processors::Processors;
use crate::schedule::time::Span;

/// Where a driver would like a job to go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Placement {
    ByPolicy,
    /// On the processor with the least work, among the first `among` that the policy allows. The job stays
    /// on `home` unless another processor has at least `least_gain` less work.
    Spread {
        among: usize,
        home: ProcessorId,
        least_gain: Span,
    },
}

impl Placement {
    /// Picks one of the `allowed` processors. Returns `None` if the placement names none of them, or if the job
    /// would not leave a margin of slack there.
    pub(super) fn choose<T>(
        self,
        processors: &mut Processors<T>,
        job: &Job<T>,
        allowed: impl Iterator<Item = ProcessorId>,
    ) -> Option<ProcessorId> {
        let chosen = match self {
            Self::ByPolicy => return None,
            Self::Spread {
                among,
                home,
                least_gain,
            } => {
                let usable = allowed.filter(|id| !processors[*id].is_closed());
                usable.take(among).min_by_key(|id| {
                    let work = processors[*id].queue().demand().work;
                    if *id == home { work - least_gain } else { work }
                })?
            }
        };
        let preferred_slack = processors.preferred_slack(job);
        let enough = processors.conditions.margin.max(preferred_slack);
        (processors.slack_with(chosen, job) >= enough).then_some(chosen)
    }
}
