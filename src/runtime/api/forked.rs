//! The report that a forked child gets from its parent's executor.

use crate::engine::Refusal;
use crate::report::{Mode, Parts, PowerModel, Report};
use crate::runtime::threads::Shared;
use crate::schedule::{Policy, Span};

/// The report is empty but for a note. The child must not take the executor's lock, and none of the
/// jobs recorded behind it are the child's.
pub(super) fn empty_report(shared: &Shared, policy: Policy) -> Report {
    Report::from(Parts {
        mode: match shared.setup.priorities {
            Some(_) => Mode::RealTime,
            None => Mode::BestEffort,
        },
        policy,
        elapsed: Span::ZERO,
        break_even: Span::ZERO,
        margin: Span::ZERO,
        power: PowerModel::default(),
        streams: Vec::new(),
        processors: Vec::new(),
        notes: vec![Refusal::Forked.to_string()],
    })
}
