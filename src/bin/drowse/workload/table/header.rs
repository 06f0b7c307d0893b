//! A table's header.

use super::heading::Heading;
use super::records::Section;
use super::role::{Certainty, Role};
use crate::workload::error::Fault;
use crate::workload::text::{list, quoted};

/// A table needs one of these, to say when its work comes.
const RELEASES: &[Role] = &[Role::Period, Role::Rate, Role::Arrival];

#[derive(Clone)]
pub(super) struct Header<'a> {
    pub line: u64,
    pub headings: Vec<Heading>,
    /// Whether it is a schedule-abstraction job set, whose columns count by position.
    pub positional: bool,
    /// The index of the first column. It is 1 in a Markdown table, whose rows open with a `|`.
    pub first_column: usize,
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
        self.headings[self.first_column].text == Heading::numbered(0).text
    }

    /// The number by which the user knows the column at `index`, counting from 1.
    pub fn place(&self, index: usize) -> usize {
        index + 1 - self.first_column
    }

    pub fn has(&self, roles: &[Role], least: Certainty) -> bool {
        self.headings.iter().any(|heading| heading.is(roles, least))
    }

    /// Whether it has the columns that no table can do without.
    pub fn is_complete(&self, least: Certainty) -> bool {
        self.has(&[Role::Wcet], least) && self.has(RELEASES, least)
    }

    /// Gives a role to the headings that get one only if the table needs it. Beside real times,
    /// columns in ticks are extras, and so is a `WCET max` beside a `WCET`.
    pub fn completed(mut self) -> Self {
        if !self.is_complete(Certainty::Guess) {
            self.headings.iter_mut().for_each(Heading::accept_ticks);
        }
        let lacks_only_wcet =
            self.has(RELEASES, Certainty::Guess) && !self.has(&[Role::Wcet], Certainty::Guess);
        let mut qualified = self
            .headings
            .iter_mut()
            .filter(|heading| heading.is_qualified_wcet);
        // Between two such columns, the user must choose.
        if lacks_only_wcet && let (Some(only), None) = (qualified.next(), qualified.next()) {
            only.role = Some(Role::Wcet);
            only.certainty = Certainty::Guess;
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

    /// Why it is not complete. The remedy leaves the unit to the file, and the choice to the user.
    pub fn what_is_missing(&self) -> Fault {
        let (roles, what, flag) = if self.has(&[Role::Wcet], Certainty::Guess) {
            (
                RELEASES,
                "period or arrival",
                "period=COLUMN or arrival=COLUMN",
            )
        } else {
            (&[Role::Wcet][..], "execution time", "wcet=COLUMN")
        };
        let is_open =
            |heading: &Heading| heading.role.is_none() && heading.certainty != Certainty::Chosen;
        let comes_close = |heading: &Heading| {
            let begins_so = heading
                .start
                .is_some_and(|start| roles.contains(&start.role));
            begins_so || (heading.is_qualified_wcet && roles.contains(&Role::Wcet))
        };
        let close = self.described(|heading| is_open(heading) && comes_close(heading));
        let unknown = self.described(|heading| is_open(heading) && !heading.text.is_empty());
        let cause = match (close, unknown) {
            (Some(close), _) => format!("no column is surely the {what}, though it may be {close}"),
            (None, Some(unknown)) => {
                format!("the header has no {what} column, and does not explain {unknown}")
            }
            (None, None) => format!("the header has no {what} column"),
        };
        let remedy = format!("name its column by header or number, with --columns {flag}");
        Fault::at(self.line, cause, remedy)
    }

    /// The two ways to settle whether the column at `index` has `meaning`.
    pub fn read_or_leave_out(&self, index: usize, meaning: &str) -> String {
        let place = self.place(index);
        format!(
            "pass --columns {meaning}={place} to read it, or --columns -={place} to leave it out"
        )
    }

    /// Lists the chosen headings with their places, if there are any.
    fn described(&self, is_chosen: impl Fn(&Heading) -> bool) -> Option<String> {
        let mut chosen = Vec::new();
        for (index, heading) in self.headings.iter().enumerate() {
            if is_chosen(heading) {
                chosen.push(format!(
                    "{} (column {})",
                    quoted(&heading.text),
                    self.place(index)
                ));
            }
        }
        (!chosen.is_empty()).then(|| list(chosen.into_iter()))
    }
}
