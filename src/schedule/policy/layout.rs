//! Divides streams and processors among groups, each under its own rule.
//!
//! Stream i belongs to group i mod g. Processors are numbered so that those which do the most work
//! come first: every group's delaying processor, and then the reserves.

use super::eager::Eager;
use super::lazy::Lazy;
use super::name::Policy;
use super::packed::Packed;
use super::paired::Paired;
use super::rule::Rule;
use super::shared::Shared;
use super::unit::Unit;
use crate::schedule::job::{ProcessorId, StreamId};
use crate::schedule::processors::Processors;
use crate::schedule::settings::{Settings, SettingsError};

/// The most processors that `packed` pools unless told otherwise, and the most that it sets up
/// before they are needed. An input that is far from packable would take a processor for each job.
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
        // Every job passes here twice. The default policy has one group, and so needs no division.
        match self.groups.len() {
            1 => 0,
            groups => index % groups,
        }
    }
}

/// Makes the processors that `settings` ask for, and the rules that govern them.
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

    let anchor_lead = settings.break_even.scaled(lambda(settings)?);
    let mut processors = Processors::new(settings, anchor_lead);
    match policy {
        Policy::Optimum => return Err(SettingsError::SimulationOnly(policy)),
        Policy::Packed => return Ok(lay_out_packed(settings, processors)),
        _ => {}
    }

    let counts = Counts::of(policy, streams, allowed);
    if counts.never_delaying < streams {
        let noun = if policy.delays() {
            "reserve"
        } else {
            "processor"
        };
        notes.push(sharing_note(streams, counts.never_delaying, noun));
    }
    for _ in 0..counts.processors {
        let id = processors.add();
        if policy == Policy::AlwaysOn {
            processors.turn_on(id);
        }
    }
    let rule = |group| rule_for(group, policy, streams, counts, may_move);
    let layout = Layout {
        policy,
        groups: (0..counts.groups).map(rule).collect(),
        notes,
    };
    Ok((processors, layout))
}

/// How many groups and processors a policy has.
#[derive(Clone, Copy)]
struct Counts {
    groups: usize,
    /// The processors that never delay a job. Streams share them if there are fewer than streams.
    never_delaying: usize,
    /// All the processors that are there from the start.
    processors: usize,
}

impl Counts {
    /// For any policy but `packed` and `optimum`, with at most `allowed` processors.
    fn of(policy: Policy, streams: usize, allowed: usize) -> Self {
        // Each group has one processor that delays, beside its reserves.
        let with_reserves = |groups, reserves| Self {
            groups,
            never_delaying: reserves,
            processors: groups + reserves,
        };
        match policy {
            // `lazy` adds processors as it needs them, so its streams never have to share.
            Policy::Lazy => Self {
                groups: 1,
                never_delaying: streams,
                processors: 1,
            },
            Policy::Eager | Policy::AlwaysOn => {
                let processors = streams.min(allowed);
                Self {
                    groups: processors,
                    never_delaying: processors,
                    processors,
                }
            }
            Policy::Paired | Policy::Unit => {
                let pairs = streams.min(allowed / 2);
                with_reserves(pairs, pairs)
            }
            Policy::Grouped if allowed > streams => {
                with_reserves((allowed - streams).min(streams), streams)
            }
            _ => with_reserves(1, streams.min(allowed - 1)),
        }
    }
}

/// The rule of one group. With g groups, group i has the processors i, i + g, i + 2g and so on.
fn rule_for<T: Send + 'static>(
    group: usize,
    policy: Policy,
    streams: usize,
    counts: Counts,
    may_move: fn(&T) -> bool,
) -> Box<dyn Rule<T>> {
    let first = ProcessorId(group);
    let second = ProcessorId(group + counts.groups);
    match policy {
        Policy::Lazy => Box::new(Lazy::new()),
        Policy::Eager | Policy::AlwaysOn => Box::new(Eager {
            processor: first,
            stays_on: policy == Policy::AlwaysOn,
        }),
        Policy::Unit => Box::new(Unit::new(Paired::new(first, second), may_move)),
        Policy::Paired => Box::new(Paired::new(first, second)),
        // From h = 2k on, each stream has a pair of processors to itself.
        Policy::Grouped if counts.groups == streams => Box::new(Paired::new(first, second)),
        _ => {
            let reserves = (second.0..counts.processors).step_by(counts.groups);
            let reserves = reserves.map(ProcessorId).collect();
            Box::new(Shared::new(first, reserves, counts.groups))
        }
    }
}

fn lay_out_packed<T>(
    settings: &Settings,
    mut processors: Processors<T>,
) -> (Processors<T>, Layout<T>) {
    let streams = settings.streams;
    let has_room_for_all = settings.processors.is_none_or(|count| count > streams);
    let by_default = if has_room_for_all { streams } else { 1 };
    let asked = settings.reserves.unwrap_or(by_default);
    let reserves = asked.min(streams);
    let mut notes = Vec::new();
    if asked > streams {
        let plural = if reserves == 1 { "" } else { "s" };
        notes.push(format!(
            "keeping {reserves} reserve{plural} in place of {asked}: a stream uses only one"
        ));
    } else if reserves < streams && settings.processors.is_some() {
        notes.push(sharing_note(streams, reserves, "reserve"));
    }
    let most = settings.processors.unwrap_or(LARGEST_POOL + reserves);
    let present = settings
        .processors
        .map_or(1, |count| count.min(LARGEST_POOL));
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

/// The note for streams that share `count` processors, each of which is called a `noun`.
fn sharing_note(streams: usize, count: usize, noun: &str) -> String {
    let plural = if count == 1 { "" } else { "s" };
    format!(
        "{streams} streams share {count} {noun}{plural}: accepted jobs keep their deadlines, but a \
         packable stream may see refusals"
    )
}

/// The λ that was set, or else the one that the paper proves best for the policy.
fn lambda(settings: &Settings) -> Result<f64, SettingsError> {
    match settings.lambda {
        Some(lambda) if (0.0..=1.0).contains(&lambda) => Ok(lambda),
        Some(lambda) => Err(SettingsError::Lambda(lambda)),
        None if settings.policy == Policy::Unit => Ok(4.0 - 10f64.sqrt()),
        None => Ok(1.0),
    }
}
