//! Decides which column supplies what.

use super::header::Header;
use super::heading::Heading;
use super::job_set;
use super::role::{Certainty, DEADLINES, PERIODS, Role};
use crate::workload::error::Fault;
use crate::workload::notes::Notes;
use crate::workload::options::Options;
use crate::workload::text::{list, quoted};

/// Indices into a row.
pub(super) struct Columns {
    pub kind: Kind,
    pub wcet: usize,
    pub deadline: Option<usize>,
    pub offset: Option<usize>,
    pub jitter: Option<usize>,
    pub blocking: Option<usize>,
    pub name: Option<usize>,
    pub stream: Option<usize>,
}

#[derive(Clone, Copy)]
pub(super) enum Kind {
    Tasks { period: usize },
    Jobs { arrival: usize, relative: bool },
    JobSet,
}

impl Columns {
    pub fn choose(header: &Header, options: &Options) -> Result<Self, Fault> {
        let surest = |roles: &[Role]| surest(header, roles, |_, _| true);
        let stream = match &options.stream_column {
            Some(name) => Some(called(header, name)?),
            None => surest(&[Role::Stream])?,
        };
        if header.positional {
            return Ok(Self {
                kind: Kind::JobSet,
                wcet: job_set::LARGEST_COST,
                deadline: Some(job_set::DEADLINE),
                offset: None,
                jitter: None,
                blocking: None,
                name: None,
                stream,
            });
        }
        let wcet = surest(&[Role::Wcet])?.ok_or_else(|| header.what_is_missing())?;
        let deadline = surest(DEADLINES)?;
        let kind = kind(header, deadline.and_then(|at| header.headings[at].role))?;
        let is_tasks = matches!(kind, Kind::Tasks { .. });
        // In a job list or a first column, J numbers the jobs. Beside a period, Ri is a response time.
        let is_jitter = |index, heading: &Heading| {
            (is_tasks && index > 0) || heading.stem.len() > 2 || heading.is_sure()
        };
        let is_offset = |_, heading: &Heading| heading.certainty > Certainty::Guess;
        let (offset, blocking) = match is_tasks {
            true => (
                self::surest(header, &[Role::Offset, Role::Arrival], is_offset)?,
                surest(&[Role::Blocking])?,
            ),
            false => (None, None),
        };
        let named = |role, least| header.headings.iter().position(|it| it.is(&[role], least));
        let name = [Certainty::Chosen, Certainty::Sure]
            .into_iter()
            .find_map(|least| named(Role::Name, least).or(named(Role::Id, least)));
        Ok(Self {
            kind,
            wcet,
            deadline,
            offset,
            jitter: self::surest(header, &[Role::Jitter], is_jitter)?,
            blocking,
            name,
            stream,
        })
    }

    /// The column that says when a row's work is released: its period or its arrival.
    pub fn release(&self) -> usize {
        match self.kind {
            Kind::Tasks { period } => period,
            Kind::Jobs { arrival, .. } => arrival,
            Kind::JobSet => job_set::LATEST_ARRIVAL,
        }
    }

    pub fn times(&self) -> impl Iterator<Item = usize> + use<> {
        let optional = [self.deadline, self.offset, self.jitter, self.blocking];
        [self.release(), self.wcet]
            .into_iter()
            .chain(optional.into_iter().flatten())
    }

    pub fn used(&self) -> impl Iterator<Item = usize> + use<> {
        self.times().chain(self.name).chain(self.stream)
    }

    /// Whether each task's deadline is taken to be its period, for want of any other.
    pub fn assumes_deadlines(&self, options: &Options) -> bool {
        let is_tasks = matches!(self.kind, Kind::Tasks { .. });
        is_tasks && self.deadline.is_none() && options.deadline.is_none()
    }

    /// Names the guesses and the unused columns, and refuses one that looks meant to replace a
    /// default.
    pub fn account(
        &self,
        header: &Header,
        options: &Options,
        notes: &mut Notes,
    ) -> Result<(), Fault> {
        if header.positional {
            notes.push(
                "read as a schedule-abstraction job set: latest arrivals, largest costs, \
                 no priorities",
            );
            if !job_set::could_head(header.filled()) {
                notes.push(format!(
                    "the header's names are not followed: {}",
                    job_set::LAYOUT
                ));
            }
            if self.stream != Some(job_set::PRIORITY) {
                let priority = &header.headings[job_set::PRIORITY];
                notes.unused.push(priority.text.clone());
            }
            return Ok(());
        }
        let is_tasks = matches!(self.kind, Kind::Tasks { .. });
        let defaulted = [
            (
                "deadline",
                self.deadline.is_none() && options.deadline.is_none(),
            ),
            ("offset", is_tasks && self.offset.is_none()),
            ("period", !is_tasks),
        ];
        let mut unused = Vec::new();
        for (index, heading) in header.headings.iter().enumerate() {
            let text = quoted(&heading.text);
            if self.used().any(|used| used == index) {
                if let (Some(role), Certainty::Guess) = (heading.role, heading.certainty) {
                    let role = role.in_words();
                    notes.push(format!(
                        "{text} is read as the {role}; --columns can say otherwise"
                    ));
                }
                continue;
            }
            let meant = |&&(word, absent): &&(&str, bool)| {
                absent && heading.certainty != Certainty::Chosen && heading.resembles(word)
            };
            if let Some((word, _)) = defaulted.iter().find(meant) {
                let cause = format!("column {text} is not recognized, but looks like the {word}");
                return Err(Fault::at(
                    header.line,
                    cause,
                    header.read_or_leave_out(index, word),
                ));
            }
            unused.extend(Some(&*heading.text).filter(|text| !text.is_empty()));
        }
        let hint = match self.stream {
            None => "; --columns maps one, --stream-column takes streams from one",
            Some(_) => "",
        };
        notes.not_used("columns", &unused, hint);
        if self.assumes_deadlines(options) && !unused.is_empty() {
            notes.push(
                "no column is read as the deadline, so each task is due when its period ends",
            );
        }
        Ok(())
    }
}

fn kind(header: &Header, deadline: Option<Role>) -> Result<Kind, Fault> {
    let is_absolute = deadline == Some(Role::AbsoluteDeadline);
    let could_be_tasks = !is_absolute && !header.has(&[Role::Offset], Certainty::Sure);
    let has_arrival = header.has(&[Role::Arrival], Certainty::Sure);
    // Beside an arrival, a first column Ti numbers the tasks, and P is a priority.
    let is_period = |index, heading: &Heading| {
        !has_arrival
            || heading.is_sure()
            || (heading.certainty == Certainty::Likely && index > 0 && could_be_tasks)
    };
    let [period, rate] = [0, 1].map(|at| surest(header, &PERIODS[at..=at], is_period));
    let period = [rate?, period?].into_iter().flatten();
    match period.max_by_key(|at| header.headings[*at].certainty) {
        Some(_) if is_absolute => Err(Fault::at(
            header.line,
            "a periodic task cannot have an absolute deadline",
            "count deadlines from each release",
        )),
        Some(period) => Ok(Kind::Tasks { period }),
        None => Ok(Kind::Jobs {
            arrival: surest(header, &[Role::Arrival], |_, _| true)?
                .ok_or_else(|| header.what_is_missing())?,
            relative: deadline == Some(Role::RelativeDeadline),
        }),
    }
}

/// The column that most surely has one of `roles`, among those that `qualify`.
fn surest(
    header: &Header,
    roles: &[Role],
    qualify: impl Fn(usize, &Heading) -> bool,
) -> Result<Option<usize>, Fault> {
    let all = header.headings.iter().enumerate();
    let mut found: Vec<_> = all
        .filter(|&(index, it)| it.is(roles, Certainty::Guess) && qualify(index, it))
        .collect();
    found.sort_by_key(|(_, heading)| std::cmp::Reverse(heading.certainty));
    match found[..] {
        [(_, first), (_, second), ..] if first.is_sure() && first.certainty == second.certainty => {
            let [first, second] = [first, second].map(|heading| quoted(&heading.text));
            let cause = format!("columns {first} and {second} give the same thing");
            let remedy = "remove one of them, or choose one with --columns";
            Err(Fault::at(header.line, cause, remedy))
        }
        _ => Ok(found.first().map(|(index, _)| *index)),
    }
}

fn called(header: &Header, name: &str) -> Result<usize, Fault> {
    let found = header.headings.iter().position(|it| it.is_called(name));
    found.ok_or_else(|| {
        let all = header.headings.iter().map(|heading| quoted(&heading.text));
        Fault::at(
            header.line,
            format!("there is no column {}", quoted(name)),
            format!("give --stream-column one of {}", list(all)),
        )
    })
}
