//! What a forked child gets from an executor that is its parent's.

use crate::engine::Refusal;
use crate::report::{Mode, Parts, PowerModel, Report};
use crate::runtime::threads::Shared;
use crate::schedule::{Policy, Span};

/// The records lie behind a lock that the child must not take, and none of them is the child's.
pub(super) fn empty_report(shared: &Shared, policy: Policy) -> Report {
    Report::from(Parts {
        mode: match shared.setup.ladder {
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
