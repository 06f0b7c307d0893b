//! What one cell of a header means.

use crate::workload::time::Unit;

/// What a column holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Name,
    /// Stands in for a name where there is none.
    Id,
    Stream,
    Period,
    Rate,
    /// Relative in a task table, absolute in a job list.
    Deadline,
    RelativeDeadline,
    AbsoluteDeadline,
    Wcet,
    Offset,
    Arrival,
}

impl Role {
    /// `stem` is in lower case, with nothing between its words.
    fn named(stem: &str) -> Option<Self> {
        Some(match stem {
            "task" | "name" | "taskname" | "job" | "jobname" | "label" | "thread" => Self::Name,
            "id" | "taskid" | "jobid" => Self::Id,
            "stream" | "streamname" | "streamid" => Self::Stream,
            "period" | "interval" | "cycletime" | "t" => Self::Period,
            "rate" | "frequency" | "freq" => Self::Rate,
            "deadline" | "due" | "dl" | "d" => Self::Deadline,
            "relativedeadline" | "reldeadline" | "deadlinerelative" | "deadlinerel" => {
                Self::RelativeDeadline
            }
            "absolutedeadline" | "absdeadline" | "deadlineabsolute" | "deadlineabs" => {
                Self::AbsoluteDeadline
            }
            "wcet"
            | "budget"
            | "cost"
            | "duration"
            | "runtime"
            | "exec"
            | "exectime"
            | "execution"
            | "executiontime"
            | "worstcaseexecutiontime"
            | "computationtime"
            | "bursttime"
            | "c" => Self::Wcet,
            "offset" | "phase" => Self::Offset,
            "arrival" | "arrivaltime" | "release" | "releasetime" | "start" | "starttime" => {
                Self::Arrival
            }
            _ => return None,
        })
    }

    pub fn is_time(self) -> bool {
        !matches!(self, Self::Name | Self::Id | Self::Stream)
    }
}

/// A cell of a header.
#[derive(Clone, Debug)]
pub(super) struct Heading {
    pub text: String,
    /// The text in lower case, without its unit and with nothing between its words.
    pub stem: String,
    pub role: Option<Role>,
    pub unit: Option<Unit>,
}

impl Heading {
    pub fn new(text: &str) -> Self {
        let lower = text.to_lowercase();
        let (stem, unit) = split_unit(&words(&lower));
        Self {
            text: text.to_owned(),
            role: Role::named(&stem).filter(|role| role.is_time() || unit.is_none()),
            stem,
            unit,
        }
    }

    /// Whether it is `name`, in any letter case and spacing.
    pub fn is_called(&self, name: &str) -> bool {
        let squashed = |text: &str| words(&text.to_lowercase()).concat();
        !self.text.is_empty() && squashed(&self.text) == squashed(name)
    }

    /// Whether it could be `word` misspelled, or `word` with a unit that is not known.
    pub fn resembles(&self, word: &str) -> bool {
        let slips = if word.len() >= 8 { 2 } else { 1 };
        self.stem.starts_with(word)
            || self.stem.ends_with(word)
            || strsim::osa_distance(&self.stem, word) <= slips
    }
}

fn words(text: &str) -> Vec<&str> {
    let pieces = text.split(|c: char| !c.is_alphanumeric());
    pieces.filter(|word| !word.is_empty()).collect()
}

fn split_unit(words: &[&str]) -> (String, Option<Unit>) {
    // In a header, "min" more often means the least than minutes.
    if let [stem @ .., last] = words
        && *last != "min"
        && let Some(unit) = Unit::named(last)
    {
        return (
            stem.strip_suffix(&["in"]).unwrap_or(stem).concat(),
            Some(unit),
        );
    }
    let whole = words.concat();
    // As in `periodMs`. A lone "s" is a plural, and "dns" is no deadline in nanoseconds.
    for suffix in [
        "ns", "us", "ms", "hz", "nanos", "micros", "millis", "sec", "seconds",
    ] {
        if let Some(stem) = whole.strip_suffix(suffix)
            && stem.len() > 1
            && Role::named(stem).is_some()
        {
            return (stem.to_owned(), Unit::named(suffix));
        }
    }
    (whole, None)
}
