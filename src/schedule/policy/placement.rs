//! Placing a job where a driver asks: for the polls that running jobs wake, and for crowds of releases.
//!
//! The paper has neither. A placement stays within the processors that the policy opens to the job, and
//! the policy's own rule takes over whenever the job does not fit there.

use crate::schedule::job::{Job, ProcessorId};
use crate::schedule::processors::Processors;
use crate::schedule::time::Span;

/// Where a driver would like a job to go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Placement {
    ByPolicy,
    /// On this processor, which is awake and has the job's data in its cache.
    On(ProcessorId),
    /// On the processor with the least work, among the first `among` that are open to it. `home`
    /// keeps it unless another has less by `by`.
    Spread {
        among: usize,
        home: ProcessorId,
        by: Span,
    },
}

impl Placement {
    /// The processor that it names among those `open` to the job, if that has a margin of slack.
    pub(super) fn choose<T>(
        self,
        processors: &mut Processors<T>,
        job: &Job<T>,
        mut open: impl Iterator<Item = ProcessorId>,
    ) -> Option<ProcessorId> {
        let chosen = match self {
            Self::ByPolicy => None,
            Self::On(home) => open.find(|id| *id == home),
            Self::Spread { among, home, by } => {
                let usable = open.filter(|id| !processors[*id].is_closed());
                usable.take(among).min_by_key(|id| {
                    let work = processors[*id].queue().demand().work;
                    if *id == home { work - by } else { work }
                })
            }
        }?;
        let enough = processors.conditions.margin.max(processors.kept_by(job));
        (processors.slack_with(chosen, job) >= enough).then_some(chosen)
    }
}
