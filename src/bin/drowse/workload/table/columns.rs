//! Decides which column supplies what.

use super::header::Header;
use super::heading::{Heading, Role};
use crate::workload::{Fault, Options, quoted};

/// Indices into a row.
pub(super) struct Columns {
    pub kind: Kind,
    pub wcet: usize,
    pub deadline: Option<usize>,
    pub name: Option<usize>,
    pub stream: Option<usize>,
}

#[derive(Clone, Copy)]
pub(super) enum Kind {
    Tasks {
        period: usize,
        offset: Option<usize>,
    },
    Jobs {
        arrival: usize,
        relative: bool,
    },
    JobSet,
}

/// Where a schedule-abstraction job set keeps what. The eighth column is a priority.
pub(super) mod job_set {
    pub const TASK: usize = 0;
    pub const JOB: usize = 1;
    pub const EARLIEST_ARRIVAL: usize = 2;
    pub const LATEST_ARRIVAL: usize = 3;
    pub const LEAST_COST: usize = 4;
    pub const LARGEST_COST: usize = 5;
    pub const DEADLINE: usize = 6;
}

const DEADLINES: &[Role] = &[
    Role::Deadline,
    Role::RelativeDeadline,
    Role::AbsoluteDeadline,
];

impl Columns {
    pub fn choose(
        header: &Header,
        options: &Options,
        notes: &mut Vec<String>,
    ) -> Result<Self, Fault> {
        let stream = match &options.stream_column {
            Some(name) => Some(header.called(name)?),
            None => header.only(&[Role::Stream])?,
        };
        if header.positional {
            notes.push(
                "read as a schedule-abstraction job set: latest arrivals, largest costs, \
                 no priorities"
                    .into(),
            );
            return Ok(Self {
                kind: Kind::JobSet,
                wcet: job_set::LARGEST_COST,
                deadline: Some(job_set::DEADLINE),
                name: None,
                stream,
            });
        }
        let deadline = header.only(DEADLINES)?;
        let deadline_role = deadline.and_then(|index| header.headings[index].role);
        let period = header
            .only(&[Role::Period])?
            .or(header.only(&[Role::Rate])?);
        let kind = match period {
            Some(_) if deadline_role == Some(Role::AbsoluteDeadline) => {
                let cause = "a periodic task cannot have an absolute deadline";
                return Err(Fault::at(
                    header.line,
                    cause,
                    "count deadlines from each release",
                ));
            }
            Some(period) => Kind::Tasks {
                period,
                offset: header.only(&[Role::Offset, Role::Arrival])?,
            },
            None => Kind::Jobs {
                arrival: header.required(Role::Arrival)?,
                relative: deadline_role == Some(Role::RelativeDeadline),
            },
        };
        let columns = Self {
            kind,
            wcet: header.required(Role::Wcet)?,
            deadline,
            name: header
                .with(&[Role::Name])
                .chain(header.with(&[Role::Id]))
                .next(),
            stream,
        };
        columns.account_for_the_rest(header, options, notes)?;
        Ok(columns)
    }

    /// The column that says when a row's work is released: its period or its arrival.
    pub fn release(&self) -> usize {
        match self.kind {
            Kind::Tasks { period, .. } => period,
            Kind::Jobs { arrival, .. } => arrival,
            Kind::JobSet => job_set::LATEST_ARRIVAL,
        }
    }

    pub fn times(&self) -> impl Iterator<Item = usize> + use<> {
        let offset = match self.kind {
            Kind::Tasks { offset, .. } => offset,
            Kind::Jobs { .. } | Kind::JobSet => None,
        };
        [Some(self.release()), Some(self.wcet), self.deadline, offset]
            .into_iter()
            .flatten()
    }

    pub fn used(&self) -> impl Iterator<Item = usize> + use<> {
        self.times().chain(self.name).chain(self.stream)
    }

    /// Names the unused columns, and refuses one that looks meant to replace a default.
    fn account_for_the_rest(
        &self,
        header: &Header,
        options: &Options,
        notes: &mut Vec<String>,
    ) -> Result<(), Fault> {
        let defaulted = [
            (
                "deadline",
                self.deadline.is_none() && options.deadline.is_none(),
            ),
            (
                "offset",
                matches!(self.kind, Kind::Tasks { offset: None, .. }),
            ),
            ("period", matches!(self.kind, Kind::Jobs { .. })),
        ];
        let mut unused = Vec::new();
        for (index, heading) in header.headings.iter().enumerate() {
            if heading.text.is_empty() || self.used().any(|used| used == index) {
                continue;
            }
            let text = quoted(&heading.text);
            let meant = |&&(word, absent): &&(&str, bool)| absent && heading.resembles(word);
            if let Some((word, _)) = defaulted.iter().find(meant) {
                return Err(Fault::at(
                    header.line,
                    format!("column {text} is not recognized, but looks like the {word}"),
                    format!("head it {word}_us, {word}_ms or the like, or remove it"),
                ));
            }
            unused.push(text);
        }
        if !unused.is_empty() {
            let hint = match self.stream {
                None => "; --stream-column takes streams from a column",
                Some(_) => "",
            };
            notes.push(format!("columns not used: {}{hint}", list(unused)));
        }
        Ok(())
    }
}

impl Header<'_> {
    fn with(&self, roles: &[Role]) -> impl Iterator<Item = usize> {
        let matches = |heading: &Heading| heading.role.is_some_and(|role| roles.contains(&role));
        (0..self.headings.len()).filter(move |&index| matches(&self.headings[index]))
    }

    fn only(&self, roles: &[Role]) -> Result<Option<usize>, Fault> {
        let mut found = self.with(roles);
        match (found.next(), found.next()) {
            (Some(first), Some(second)) => {
                let [first, second] = [first, second].map(|i| quoted(&self.headings[i].text));
                let cause = format!("columns {first} and {second} give the same thing");
                Err(Fault::at(self.line, cause, "remove or rename one of them"))
            }
            (first, _) => Ok(first),
        }
    }

    fn required(&self, role: Role) -> Result<usize, Fault> {
        Ok(self
            .only(&[role])?
            .expect("a header is recognized by this column"))
    }

    fn called(&self, name: &str) -> Result<usize, Fault> {
        let found = self
            .headings
            .iter()
            .position(|heading| heading.is_called(name));
        found.ok_or_else(|| {
            let all = self.headings.iter().map(|heading| quoted(&heading.text));
            Fault::at(
                self.line,
                format!("there is no column {}", quoted(name)),
                format!("give --stream-column one of {}", list(all.collect())),
            )
        })
    }
}

fn list(mut items: Vec<String>) -> String {
    const SHOWN: usize = 10;
    if items.len() > SHOWN {
        let more = items.split_off(SHOWN).len();
        items.push(format!("and {more} more"));
    }
    items.join(", ")
}
