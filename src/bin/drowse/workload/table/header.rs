//! A table's header.

use super::heading::Heading;
use super::records::Section;
use super::role::{Certainty, Role};
use crate::workload::error::Fault;
use crate::workload::text::quoted;

#[derive(Clone)]
pub(super) struct Header<'a> {
    pub line: u64,
    pub headings: Vec<Heading>,
    /// Whether it is a schedule-abstraction job set, whose columns count by position.
    pub positional: bool,
    /// What lies below the header.
    pub body: Section<'a>,
}

impl Header<'_> {
    /// The headings up to the last one that holds anything.
    pub fn filled(&self) -> &[Heading] {
        let last = self.headings.iter().rposition(|it| !it.text.is_empty());
        &self.headings[..last.map_or(0, |last| last + 1)]
    }

    /// Whether the file has none, so that its columns are only numbered.
    pub fn is_absent(&self) -> bool {
        self.headings[0].text == Heading::numbered(0).text
    }

    pub fn has(&self, roles: &[Role], least: Certainty) -> bool {
        self.headings.iter().any(|heading| heading.is(roles, least))
    }

    /// Whether it has the columns that no table can do without.
    pub fn is_complete(&self, least: Certainty) -> bool {
        self.has(&[Role::Wcet], least)
            && self.has(&[Role::Period, Role::Rate, Role::Arrival], least)
    }

    /// Columns in ticks are read only if the table needs them. Beside real times, they are extras.
    pub fn with_ticks_if_needed(mut self) -> Self {
        if !self.is_complete(Certainty::Guess) {
            self.headings.iter_mut().for_each(Heading::accept_ticks);
        }
        self
    }

    /// Whether `column` may well hold something other than its heading suggests: it is a guess, or
    /// stands where names do, or adds to a table that is complete by surer names.
    pub fn could_do_without(&self, column: usize) -> bool {
        let heading = &self.headings[column];
        let is_doubtful = heading.certainty == Certainty::Guess
            || column == 0
            || self.is_complete(Certainty::Sure);
        is_doubtful && !heading.is_sure() && !self.positional
    }

    /// Why it is not complete.
    pub fn what_is_missing(&self) -> Fault {
        let (roles, column, remedy) = if self.has(&[Role::Wcet], Certainty::Guess) {
            (
                &[Role::Period, Role::Rate, Role::Arrival][..],
                "period or arrival",
                "head a column period_us or rate_hz for tasks, or arrival_us for jobs, \
                 or name it as in --columns period_us=2",
            )
        } else {
            (
                &[Role::Wcet][..],
                "execution time",
                "head a column wcet_us or the like, or name it as in --columns wcet_us=3",
            )
        };
        let nearly = (1..).zip(&self.headings).find_map(|(place, it)| {
            let role = it
                .start
                .map(|it| it.role)
                .filter(|role| roles.contains(role))?;
            (it.certainty != Certainty::Chosen).then_some((place, it, role))
        });
        if let Some((place, heading, role)) = nearly {
            let (text, what) = (quoted(&heading.text), role.in_words());
            let meaning = match role {
                Role::Wcet => "wcet_us",
                Role::Rate => "rate_hz",
                Role::Period => "period_us",
                _ => "arrival_us",
            };
            return Fault::at(
                self.line,
                format!("{text} begins like the {what}, but does not end in a known unit"),
                format!("to read it, name it with its unit, as in --columns {meaning}={place}"),
            );
        }
        let unknown = self
            .headings
            .iter()
            .filter(|it| it.role.is_none() && !it.text.is_empty());
        let unknown: Vec<_> = unknown.take(4).map(|it| quoted(&it.text)).collect();
        let mut cause = format!("the header has no {column} column");
        if !unknown.is_empty() {
            cause += &format!(" (not recognized: {})", unknown.join(", "));
        }
        Fault::at(self.line, cause, remedy)
    }
}
