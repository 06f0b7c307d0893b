//! Divides streams and processors among groups, each under its own rule.
//!
//! Stream i belongs to group i mod g. Processors are numbered so that those which do the most work
//! come first: every group's delaying processor, then the ones that relieve them.

use super::eager::Eager;
use super::lazy::Lazy;
use super::name::Policy;
use super::packed::Packed;
use super::paired::Paired;
use super::rule::Rule;
use super::shared::Shared;
use super::unit::Unit;
use crate::schedule::job::ProcessorId;
use crate::schedule::job::StreamId;
use crate::schedule::processors::Processors;
use crate::schedule::settings::{Settings, SettingsError};

/// The most processors that `packed` pools unless told otherwise, and the most that it sets up
/// before they are needed. Input that is far from packable would take a processor a job.
const LARGEST_POOL: usize = 4096;

pub(in crate::schedule) struct Layout<T> {
    pub policy: Policy,
    pub groups: Vec<Box<dyn Rule<T>>>,
    pub notes: Vec<String>,
}

impl<T> Layout<T> {
    pub fn group_of_stream(&self, stream: StreamId) -> usize {
        self.group_of(stream.0)
    }

    pub fn group_of_processor(&self, processor: ProcessorId) -> usize {
        self.group_of(processor.0)
    }

    fn group_of(&self, index: usize) -> usize {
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
) -> Result<(Processors<T>, Layout<T>), SettingsError> {
    let streams = settings.streams;
    let allowed = settings.processors.unwrap_or(match settings.policy {
        Policy::Grouped => streams + 1,
        _ => usize::MAX,
    });
    if allowed == 0 {
        return Err(SettingsError::NoProcessors);
    }
    settings.validate_reserves()?;
    let mut notes = Vec::new();
    let mut policy = settings.policy;
    if allowed == 1 && policy.delays() && policy != Policy::Lazy {
        notes.push(format!(
            "running `eager` in place of `{policy}`: delaying is only safe with a second processor"
        ));
        policy = Policy::Eager;
    }

    let mut processors = Processors::new(settings, settings.break_even.scaled(lambda(settings)?));

    // `homes` counts the processors on which a stream's jobs never wait.
    let (groups, homes) = match policy {
        Policy::Optimum => return Err(SettingsError::SimulationOnly(policy)),
        Policy::Packed => return Ok(lay_out_packed(settings, processors)),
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

    let count = match policy {
        Policy::Lazy => 1,
        Policy::Eager | Policy::AlwaysOn => groups,
        _ => groups + homes,
    };
    for _ in 0..count {
        let id = processors.add();
        if policy == Policy::AlwaysOn {
            processors.turn_on(id);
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
                let dedicated = (groups + group..count).step_by(groups);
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
        processors,
        Layout {
            policy,
            groups,
            notes,
        },
    ))
}

fn lay_out_packed<T>(
    settings: &Settings,
    mut processors: Processors<T>,
) -> (Processors<T>, Layout<T>) {
    let streams = settings.streams;
    let one_each = settings.processors.is_none_or(|count| count > streams);
    let asked = settings
        .reserves
        .unwrap_or(if one_each { streams } else { 1 });
    let reserves = asked.min(streams);
    let plural = if reserves == 1 { "" } else { "s" };
    let mut notes = Vec::new();
    if asked > streams {
        notes.push(format!(
            "keeping {reserves} reserve{plural} in place of {asked}: a stream uses only one"
        ));
    } else if reserves < streams && settings.processors.is_some() {
        notes.push(format!(
            "{streams} streams share {reserves} reserve{plural}: accepted jobs keep their \
             deadlines, but a packable stream may see refusals"
        ));
    }
    let (present, most) = match settings.processors {
        Some(count) => (count.min(LARGEST_POOL), count),
        None => (1, LARGEST_POOL + reserves),
    };
    for _ in 0..present {
        processors.add();
    }
    let layout = Layout {
        policy: Policy::Packed,
        groups: vec![Box::new(Packed::new(present, most, reserves))],
        notes,
    };
    (processors, layout)
}

fn lambda(settings: &Settings) -> Result<f64, SettingsError> {
    match settings.lambda {
        Some(lambda) if (0.0..=1.0).contains(&lambda) => Ok(lambda),
        Some(lambda) => Err(SettingsError::Lambda(lambda)),
        None if settings.policy == Policy::Unit => Ok(4.0 - 10f64.sqrt()),
        None => Ok(1.0),
    }
}
