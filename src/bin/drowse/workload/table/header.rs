//! Finds a table's header and its separator, below any title.

use super::heading::{Heading, Role};
use super::records::{Record, Section};
use crate::workload::{Fault, quoted, time};

const SEPARATORS: [u8; 4] = [b',', b';', b'\t', b'|'];
const MAX_LINES_ABOVE: usize = 1000;
const MAX_HEADER_BYTES: usize = 16 << 10;
const JOB_SET_COLUMNS: usize = 8;

const EXAMPLES: &str = "start with a header such as task,period_us,wcet_us for tasks, \
                        or arrival_us,deadline_us,wcet_us for jobs";

pub(super) struct Header<'a> {
    pub line: u64,
    pub headings: Vec<Heading>,
    /// Whether it is a schedule-abstraction job set, whose columns count by position.
    pub positional: bool,
    /// What lies below the header.
    pub body: Section<'a>,
}

/// A line read as a header with one of the separators.
struct Candidate<'a> {
    header: Header<'a>,
    /// What lies below the lines above it.
    section: Section<'a>,
    commented: bool,
    numbers: usize,
}

pub(super) fn find(text: &str) -> Result<Header<'_>, Fault> {
    if text.trim().is_empty() {
        return Err(Fault::at(1, "the file is empty", EXAMPLES));
    }
    let mut above: Vec<Candidate> = Vec::new();
    let mut rest = text;
    for (line, content) in (1..).zip(text.split_inclusive('\n')).take(MAX_LINES_ABOVE) {
        for separator in SEPARATORS
            .into_iter()
            .filter(|&s| content.contains(char::from(s)) || content.contains('"'))
        {
            let section = Section {
                text: rest,
                line,
                separator,
            };
            match Candidate::at(section) {
                Some(found) if found.is_complete() && !found.commented => {
                    return found.below(&above);
                }
                Some(other) => above.push(other),
                None => {}
            }
        }
        rest = &rest[content.len()..];
    }
    // Some exporters write the header itself as a comment.
    if let Some(index) = above.iter().rposition(Candidate::is_complete) {
        return above.swap_remove(index).below(&above[..index]);
    }
    job_set(above).map_err(|near_miss| {
        near_miss.unwrap_or_else(|| {
            let cause = "no header was found with commas, semicolons or tabs between its columns";
            Fault::at(1, cause, EXAMPLES)
        })
    })
}

/// The fallback for a table whose columns are not known by name: it may be known by its shape.
fn job_set(mut lines: Vec<Candidate<'_>>) -> Result<Header<'_>, Option<Fault>> {
    let best = lines.iter().rev().max_by_key(|line| line.known_columns());
    let has_period = best.is_some_and(|best| best.has(&[Role::Period, Role::Rate]));
    let first_row = lines
        .iter()
        .position(|line| !line.commented && line.is_row());
    let Some(first_row) = first_row.filter(|&row| !has_period && lines[row].is_job_set_row())
    else {
        let precedence = lines.iter().find(|line| line.is_precedence_list());
        return Err(precedence.or(best).and_then(Candidate::what_is_missing));
    };
    let row = lines.swap_remove(first_row);
    let names = lines[..first_row]
        .iter()
        .rev()
        .find(|line| line.width() == row.width());
    let (line, headings) = match names {
        Some(names) => (names.header.line, names.header.headings.clone()),
        None => {
            let numbered = (1..=row.width()).map(|n| Heading::new(&format!("column {n}")));
            (row.header.line, numbered.collect())
        }
    };
    Ok(Header {
        line,
        headings,
        positional: true,
        body: row.section,
    })
}

impl<'a> Candidate<'a> {
    fn at(section: Section<'a>) -> Option<Self> {
        // A quote that never closes would otherwise make every line as long as the file.
        let text = &section.text[..section.text.floor_char_boundary(MAX_HEADER_BYTES)];
        let mut records = Section { text, ..section }.records();
        let record = records.next_record()?;
        let cut_short = record.raw.len() == text.len() && text.len() < section.text.len();
        if record.width() < 2 || cut_short {
            return None;
        }
        let body = Section {
            text: &section.text[record.raw.len()..],
            line: section.line + record.raw.matches('\n').count() as u64,
            ..section
        };
        Some(Self {
            header: Header {
                line: section.line,
                headings: record.cells().map(Heading::new).collect(),
                positional: false,
                body,
            },
            section,
            commented: record.is_comment(),
            numbers: count_numbers(record),
        })
    }

    /// Accepts the header, unless taking the lines `above` for a title would lose rows.
    fn below(mut self, above: &[Self]) -> Result<Header<'a>, Fault> {
        let is_lost =
            |line: &&Self| !line.commented && line.is_row() && line.width() == self.width();
        if let Some(row) = above.iter().find(is_lost) {
            let cause = format!(
                "this row lies above the header on line {}",
                self.header.line
            );
            let remedy = "move the header to the top, or start this line with #";
            return Err(Fault::at(row.header.line, cause, remedy));
        }
        self.header.positional = self.is_job_set_header();
        Ok(self.header)
    }

    /// Columns up to the last one that holds anything.
    fn width(&self) -> usize {
        let last = self
            .header
            .headings
            .iter()
            .rposition(|cell| !cell.text.is_empty());
        last.map_or(0, |last| last + 1)
    }

    fn has(&self, roles: &[Role]) -> bool {
        let mut found = self
            .header
            .headings
            .iter()
            .filter_map(|heading| heading.role);
        found.any(|role| roles.contains(&role))
    }

    fn known_columns(&self) -> usize {
        self.header
            .headings
            .iter()
            .filter(|heading| heading.role.is_some())
            .count()
    }

    fn is_complete(&self) -> bool {
        self.has(&[Role::Wcet]) && self.has(&[Role::Period, Role::Rate, Role::Arrival])
    }

    fn is_row(&self) -> bool {
        self.numbers >= 2
    }

    fn is_job_set_row(&self) -> bool {
        self.width() == JOB_SET_COLUMNS && self.numbers == JOB_SET_COLUMNS
    }

    /// A job set whose header happens to use known names, such as "Release" and "WCET".
    fn is_job_set_header(&self) -> bool {
        let names = |index: usize, word| self.header.headings[index].stem.starts_with(word);
        self.width() == JOB_SET_COLUMNS
            && !self.has(&[Role::Period, Role::Rate, Role::Stream])
            && names(0, "task")
            && names(1, "job")
            && self.header.headings[2].role == Some(Role::Arrival)
            && self.header.headings[5].role == Some(Role::Wcet)
            && names(7, "prio")
    }

    fn is_precedence_list(&self) -> bool {
        let first = &self.header.headings[0].stem;
        first.starts_with("predecessor") || first == "fromtid"
    }

    fn what_is_missing(&self) -> Option<Fault> {
        let line = self.header.line;
        if self.is_precedence_list() {
            let cause = "this is a precedence list, not a job set";
            return Some(Fault::at(
                line,
                cause,
                "give the file of jobs; they run independently",
            ));
        }
        let (column, remedy) = if self.known_columns() == 0 {
            return None;
        } else if self.has(&[Role::Wcet]) {
            (
                "period or arrival",
                "head a column period_us or rate_hz for tasks, or arrival_us for jobs",
            )
        } else {
            (
                "execution time",
                "head a column wcet_us, budget_ms or the like",
            )
        };
        let unknown = self
            .header
            .headings
            .iter()
            .filter(|h| h.role.is_none() && !h.text.is_empty());
        let unknown: Vec<_> = unknown
            .take(4)
            .map(|heading| quoted(&heading.text))
            .collect();
        let mut cause = format!("the header has no {column} column");
        if !unknown.is_empty() {
            cause += &format!(" (not recognized: {})", unknown.join(", "));
        }
        Some(Fault::at(line, cause, remedy))
    }
}

fn count_numbers(record: Record) -> usize {
    record
        .cells()
        .filter(|cell| time::is_quantity(cell))
        .count()
}
