//! What a column may hold, and the names that it goes by.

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
    Jitter,
    Blocking,
}

/// How surely a heading has its role. Of two columns for one role, the surer is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Certainty {
    /// It often stands for something else, as `P` does for a priority.
    Guess,
    /// It has its role only if the column reads as times.
    Likely,
    Sure,
    /// `--columns` says so.
    Chosen,
}

/// The least time between the releases of a sporadic task.
const SEPARATIONS: &str = "mininterarrival mininterarrivaltime minimuminterarrival \
                           minimuminterarrivaltime minseparation minimumseparation mit miat";
const GAPS: &str = "interarrival interarrivaltime";

/// Stems, parted by spaces.
const NAMES: &[(Role, Certainty, &str)] = {
    use Certainty::{Guess, Likely, Sure};
    use Role::*;
    &[
        (Name, Sure, "task name taskname job jobname label thread"),
        (Id, Sure, "id taskid jobid"),
        (Stream, Sure, "stream streamname streamid"),
        (Period, Sure, "period interval cycletime t"),
        (Period, Likely, "ti"),
        (Period, Likely, SEPARATIONS),
        (Period, Guess, "p pi"),
        (Period, Guess, GAPS),
        (Rate, Sure, "rate frequency freq"),
        (Deadline, Sure, "deadline due dl d"),
        (Deadline, Likely, "di ddl dline"),
        (Wcet, Sure, "wcet budget cost duration runtime bursttime c"),
        (Wcet, Sure, "exec exectime execution executiontime"),
        (Wcet, Sure, "worstcaseexecutiontime computationtime"),
        (Wcet, Likely, "ci et wceti computation processingtime"),
        (Wcet, Guess, "ei"),
        (Offset, Sure, "offset phase"),
        (Offset, Likely, "o oi phi phii φ φi phasing"),
        (Offset, Likely, "initialoffset releaseoffset firstrelease"),
        (Arrival, Sure, "arrival arrivaltime release releasetime"),
        (Arrival, Sure, "start starttime"),
        (Arrival, Guess, "ai ri"),
        (Jitter, Likely, "jitter releasejitter maxjitter ji"),
        (Jitter, Guess, "j"),
        (Blocking, Likely, "blocking blockingtime blockingterm bi"),
        (Blocking, Likely, "maxblocking maxblockingtime"),
        (Blocking, Guess, "b"),
    ]
};

const DEADLINE_KINDS: [(&str, Role); 4] = [
    ("relative", Role::RelativeDeadline),
    ("rel", Role::RelativeDeadline),
    ("absolute", Role::AbsoluteDeadline),
    ("abs", Role::AbsoluteDeadline),
];

pub(super) const DEADLINES: &[Role] = &[
    Role::Deadline,
    Role::RelativeDeadline,
    Role::AbsoluteDeadline,
];
pub(super) const PERIODS: &[Role] = &[Role::Period, Role::Rate];

impl Role {
    /// `stem` is in lower case, with nothing between its words.
    pub fn named(stem: &str) -> Option<(Self, Certainty)> {
        Self::listed(stem).or_else(|| Self::kind_of_deadline(stem))
    }

    fn listed(stem: &str) -> Option<(Self, Certainty)> {
        let found = NAMES.iter().find(|(.., stems)| is_among(stem, stems));
        found.map(|&(role, certainty, _)| (role, certainty))
    }

    /// Any name of a deadline may say what it counts from, as `rel_dl` and `D_abs` do.
    fn kind_of_deadline(stem: &str) -> Option<(Self, Certainty)> {
        DEADLINE_KINDS.iter().find_map(|&(word, role)| {
            let name = stem.strip_prefix(word).or(stem.strip_suffix(word))?;
            let (named, certainty) = Self::listed(name)?;
            (named == Self::Deadline).then_some((role, certainty))
        })
    }

    pub fn is_time(self) -> bool {
        !matches!(self, Self::Name | Self::Id | Self::Stream)
    }

    /// Whether `stem` says the same again, as the `T` in `Period (T)` does.
    pub fn is_also_called(self, stem: &str) -> bool {
        let releases = [Self::Offset, Self::Arrival];
        match Self::named(stem) {
            Some((other, _)) => {
                other == self
                    || (other == Self::Deadline && DEADLINES.contains(&self))
                    || (releases.contains(&other) && releases.contains(&self))
            }
            None => releases.contains(&self) && matches!(stem, "a" | "r"),
        }
    }

    pub fn in_words(self) -> &'static str {
        match self {
            Self::Name | Self::Id => "name",
            Self::Stream => "stream",
            Self::Period => "period",
            Self::Rate => "rate",
            Self::Deadline | Self::RelativeDeadline | Self::AbsoluteDeadline => "deadline",
            Self::Wcet => "execution time",
            Self::Offset => "offset",
            Self::Arrival => "arrival",
            Self::Jitter => "release jitter",
            Self::Blocking => "blocking time",
        }
    }
}

/// Whether a period headed `stem` is only the least time between releases.
pub(super) fn is_sporadic(stem: &str) -> bool {
    is_among(stem, SEPARATIONS) || is_among(stem, GAPS)
}

/// Whether `stem` is one of `stems`, which are parted by spaces.
pub(super) fn is_among(stem: &str, stems: &str) -> bool {
    stems.split(' ').any(|known| known == stem)
}
