//! Deals streams and processors out to groups, each under its own rule.
//!
//! Stream i belongs to group i mod g. Processors are numbered so that those which do the most work
//! come first: every group's delaying processor, then the ones that relieve them.

use super::eager::Eager;
use super::lazy::Lazy;
use super::paired::Paired;
use super::shared::Shared;
use super::unit::Unit;
use super::{Bank, Policy, ProcessorId, Rule};
use crate::schedule::{Settings, SettingsError, StreamId};

pub(in crate::schedule) struct Layout<T> {
    pub policy: Policy,
    pub groups: Vec<Box<dyn Rule<T>>>,
    pub notes: Vec<String>,
}

impl<T> Layout<T> {
    pub fn group_of_stream(&self, stream: StreamId) -> usize {
        self.deal(stream.0)
    }

    pub fn group_of_processor(&self, processor: ProcessorId) -> usize {
        self.deal(processor.0)
    }

    fn deal(&self, index: usize) -> usize {
        // Every job passes here twice, and the default policy has one group: spare it the division.
        match self.groups.len() {
            1 => 0,
            groups => index % groups,
        }
    }
}

pub(in crate::schedule) fn lay_out<T: Send + 'static>(
    settings: &Settings,
    may_move: fn(&T) -> bool,
) -> Result<(Bank<T>, Layout<T>), SettingsError> {
    let streams = settings.streams;
    let allowed = settings.processors.unwrap_or(match settings.policy {
        Policy::Grouped => streams + 1,
        _ => usize::MAX,
    });
    if allowed == 0 {
        return Err(SettingsError::NoProcessors);
    }
    let mut notes = Vec::new();
    let mut policy = settings.policy;
    if allowed == 1 && policy.delays() && policy != Policy::Lazy {
        notes.push(format!(
            "running `eager` in place of `{policy}`: delaying is only safe with a second processor"
        ));
        policy = Policy::Eager;
    }

    // `homes` counts the processors on which a stream's jobs never wait.
    let (groups, homes) = match policy {
        Policy::Optimum => return Err(SettingsError::SimulationOnly(policy)),
        Policy::Lazy => (1, streams),
        Policy::Eager | Policy::AlwaysOn => (streams.min(allowed), streams.min(allowed)),
        Policy::Paired | Policy::Unit => (streams.min(allowed / 2), streams.min(allowed / 2)),
        Policy::Grouped if allowed > streams => ((allowed - streams).min(streams), streams),
        Policy::Shared | Policy::Grouped => (1, streams.min(allowed - 1)),
    };
    if homes < streams {
        notes.push(format!(
            "{streams} streams share {homes} dedicated processor{}: accepted jobs keep their \
             deadlines, but a packable stream may see refusals",
            if homes == 1 { "" } else { "s" }
        ));
    }

    let mut bank = Bank::new(settings, settings.break_even.scaled(lambda(settings)?));
    let processors = match policy {
        Policy::Lazy => 1,
        Policy::Eager | Policy::AlwaysOn => groups,
        _ => groups + homes,
    };
    for _ in 0..processors {
        let id = bank.add_processor();
        if policy == Policy::AlwaysOn {
            bank.turn_on(id);
        }
    }
    let rule = |group: usize| -> Box<dyn Rule<T>> {
        let first = ProcessorId(group);
        let pair = || Paired::new(first, ProcessorId(groups + group));
        match policy {
            Policy::Lazy => Box::new(Lazy::new()),
            Policy::Eager | Policy::AlwaysOn => Box::new(Eager {
                processor: first,
                stays_on: policy == Policy::AlwaysOn,
            }),
            Policy::Unit => Box::new(Unit::new(pair(), may_move)),
            Policy::Paired => Box::new(pair()),
            // From h = 2k on, each stream has a pair of processors to itself.
            Policy::Grouped if groups == streams => Box::new(pair()),
            _ => {
                let dedicated = (groups + group..processors).step_by(groups);
                Box::new(Shared::new(
                    first,
                    dedicated.map(ProcessorId).collect(),
                    groups,
                ))
            }
        }
    };
    let groups = (0..groups).map(rule).collect();
    Ok((
        bank,
        Layout {
            policy,
            groups,
            notes,
        },
    ))
}

fn lambda(settings: &Settings) -> Result<f64, SettingsError> {
    match settings.lambda {
        Some(lambda) if (0.0..=1.0).contains(&lambda) => Ok(lambda),
        Some(lambda) => Err(SettingsError::Lambda(lambda)),
        None if settings.policy == Policy::Unit => Ok(4.0 - 10f64.sqrt()),
        None => Ok(1.0),
    }
}
