//! The time that a processor has lost, which explains why a job that kept to its budget was late.

use crate::report::MissCause;
use crate::schedule::Span;

/// What a processor has lost since it last idled or paused.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Losses {
    /// To lanes that woke late.
    pub woke_late: Span,
    /// To jobs that ran past their budgets.
    pub overruns: Span,
    /// To other threads, interrupts and the hypervisor.
    pub taken: Span,
}

impl Losses {
    /// The largest cause of a job's lateness.
    ///
    /// Admission left room for every budget, so a late job that kept to its own has lost time to one
    /// of the three. All time on the core is watched, so what they do not explain was spent waiting
    /// for some lane to wake.
    pub fn cause(self, late_by: Span) -> MissCause {
        let woke_late = self.woke_late.max(late_by - self.overruns - self.taken);
        if self.overruns > woke_late.max(self.taken) {
            MissCause::Overrun
        } else if woke_late > self.taken {
            MissCause::LateWakeup
        } else {
            MissCause::TimeTaken
        }
    }
}
