//! Finds a table's header and its separator, below any title.

use super::header::Header;
use super::heading::Heading;
use super::job_set;
use super::mapping::Mapping;
use super::records::Section;
use super::role::Certainty;
use crate::workload::error::Fault;
use crate::workload::time::{Unit, is_quantity};

const SEPARATORS: [u8; 4] = [b',', b';', b'\t', b'|'];
const MAX_LINES_ABOVE: usize = 1000;
const MAX_HEADER_BYTES: usize = 16 << 10;

/// A line read with one of the separators.
struct Line<'a> {
    /// The line, taken for a header.
    header: Header<'a>,
    /// What lies below the lines above it.
    section: Section<'a>,
    commented: bool,
    numbers: usize,
}

/// Why no header was found.
pub(super) enum Miss {
    /// A line is meant as the header, but will not do.
    Near(Fault),
    /// There are rows of numbers, but no line says what they hold.
    Rows(Fault),
    Nothing,
}

impl From<Fault> for Miss {
    fn from(fault: Fault) -> Self {
        Self::Near(fault)
    }
}

pub(super) fn find<'a>(text: &'a str, mapping: Option<&Mapping>) -> Result<Header<'a>, Miss> {
    match mapping {
        Some(mapping) => mapped(&Vec::from_iter(lines(text)), mapping),
        None => recognized(text),
    }
}

fn lines(text: &str) -> impl Iterator<Item = Line<'_>> {
    let mut rest = text;
    let numbered = (1..).zip(text.split_inclusive('\n')).take(MAX_LINES_ABOVE);
    numbered.flat_map(move |(line, content)| {
        let text = rest;
        rest = &rest[content.len()..];
        let possible = |&it: &u8| content.contains([char::from(it), '"']);
        let separators = SEPARATORS.into_iter().filter(possible);
        separators.filter_map(move |separator| {
            Line::at(Section {
                text,
                line,
                separator,
            })
        })
    })
}

fn recognized(text: &str) -> Result<Header<'_>, Miss> {
    let mut seen = Vec::new();
    for line in lines(text) {
        if line.header.is_complete(Certainty::Sure) && !line.commented {
            return line.below(&seen);
        }
        seen.push(line);
    }
    let will_do =
        |line: &Line| line.header.is_complete(Certainty::Guess) && !line.heads_jobs(&seen);
    let plain = seen
        .iter()
        .position(|line| will_do(line) && !line.commented && !line.is_row());
    // Some exporters write the header itself as a comment.
    let commented =
        |test: &dyn Fn(&Line) -> bool| seen.iter().rposition(|line| line.commented && test(line));
    let found = plain
        .or_else(|| commented(&|line| line.header.is_complete(Certainty::Sure)))
        .or_else(|| commented(&will_do));
    match found {
        Some(index) => seen[index].below(&seen[..index]),
        None => by_shape(&seen).ok_or_else(|| nearest_miss(&seen)),
    }
}

/// A table whose columns are not known by name may be known as a job set.
fn by_shape<'a>(lines: &[Line<'a>]) -> Option<Header<'a>> {
    let first = lines.iter().position(|it| !it.commented && it.is_row())?;
    let row = &lines[first];
    let names = lines[..first].iter().rfind(|it| it.width() == row.width());
    let is_named = names.is_some_and(|names| job_set::is_named_by(names.header.filled()));
    let has_period = names
        .into_iter()
        .chain(most_like_a_header(lines))
        .any(|line| job_set::has_period(line.header.filled()));
    (is_named || (row.is_job_set_row() && !has_period)).then(|| Header {
        positional: true,
        body: row.section,
        ..names.map_or_else(|| row.numbered(), |names| names.header.clone())
    })
}

fn most_like_a_header<'l, 'a>(lines: &'l [Line<'a>]) -> Option<&'l Line<'a>> {
    let best = lines.iter().rev().max_by_key(|line| line.known_columns());
    best.filter(|line| line.known_columns() > 0)
}

fn nearest_miss(lines: &[Line]) -> Miss {
    if let Some(line) = lines.iter().find(|line| line.is_precedence_list()) {
        return Miss::Near(Fault::at(
            line.header.line,
            "this is a precedence list, not a job set",
            "give the file of jobs; they run independently",
        ));
    }
    let has_intervals = |line: &&Line| {
        line.header
            .headings
            .iter()
            .any(|it| it.stem == "arrivalmax")
    };
    if let Some(line) = lines.iter().find(has_intervals) {
        let cause = "this is the header of a job set, but no row of one follows";
        return Miss::Near(Fault::at(line.header.line, cause, job_set::LAYOUT));
    }
    match most_like_a_header(lines) {
        Some(line) => Miss::Near(line.header.what_is_missing()),
        None => unexplained_rows(lines).map_or(Miss::Nothing, Miss::Rows),
    }
}

fn unexplained_rows(lines: &[Line]) -> Option<Fault> {
    let first = lines.iter().position(|it| !it.commented && it.is_row())?;
    let row = &lines[first];
    let is_names = |it: &&Line| !it.commented && it.width() == row.width() && it.has_words();
    if let Some(names) = lines[..first].iter().rfind(is_names) {
        return Some(names.header.what_is_missing());
    }
    // Which number is which, and in what unit, only the user knows.
    Some(Fault::at(
        row.header.line,
        format!(
            "no header says what the {} columns hold",
            row.width() - row.header.first_column
        ),
        "add a header, or give --columns a word for each column in order: task, period, deadline, \
         wcet, or - to leave it out",
    ))
}

fn mapped<'a>(lines: &[Line<'a>], mapping: &Mapping) -> Result<Header<'a>, Miss> {
    let mut header = if mapping.has_names() {
        let fitness = |line: &Line| {
            let found = mapping.found_in(&line.header);
            (found, !line.commented, !line.is_row(), line.known_columns())
        };
        let best = (0..lines.len()).rev().max_by_key(|at| fitness(&lines[*at]));
        let best = best.ok_or(Miss::Nothing)?;
        lines[best].below(&lines[..best])?
    } else {
        above_the_first_row(lines, mapping).ok_or(Miss::Nothing)?
    };
    header.positional = false;
    mapping.apply(&mut header)?;
    Ok(header)
}

/// The header of a table that is mapped by position alone, and so may have none.
fn above_the_first_row<'a>(lines: &[Line<'a>], mapping: &Mapping) -> Option<Header<'a>> {
    let rows = || lines.iter().filter(|line| !line.commented && line.is_row());
    let found = |line: &Line| mapping.found_in(&line.header);
    let most_found = rows().map(found).max()?;
    let first = rows().find(|row| found(row) == most_found)?.header.line;
    // Decimal commas can pass for separators, but leave fewer numbers.
    let readings = rows().filter(|row| row.header.line == first);
    let row = readings.max_by_key(|row| row.numbers)?;

    let alike = || {
        lines.iter().filter(|line| {
            line.header.line < first && line.section.separator == row.section.separator
        })
    };
    // A row that is short or has a bad cell is still a row, and must not pass for a title.
    let is_data = |line: &&Line| {
        !line.commented && (line.is_row() || (line.numbers > 0 && line.width() >= row.width()))
    };
    let end = alike().find(is_data).unwrap_or(row);
    let names = alike()
        .filter(|line| line.header.line < end.header.line && line.width() >= row.width())
        .filter(|line| line.numbers == 0 && line.has_words())
        .filter(|line| !line.commented || line.width() == row.width())
        .max_by_key(|line| (!line.commented, line.known_columns()));
    Some(match names {
        Some(names) => names.header.clone(),
        None => Header {
            body: end.section,
            ..row.numbered()
        },
    })
}

impl<'a> Line<'a> {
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
                first_column: usize::from(section.separator == b'|' && record.is_framed()),
                body,
            }
            .completed(),
            section,
            commented: record.is_comment(),
            numbers: record.cells().filter(|cell| is_quantity(cell)).count(),
        })
    }

    /// Accepts it as the header, unless taking the lines `above` for a title would lose rows.
    fn below(&self, above: &[Self]) -> Result<Header<'a>, Miss> {
        let is_lost =
            |line: &&Self| !line.commented && line.is_row() && line.width() == self.width();
        if let Some(row) = above.iter().find(is_lost) {
            let cause = format!(
                "this row lies above the header on line {}",
                self.header.line
            );
            let remedy = "move the header to the top, or start this line with #";
            return Err(Fault::at(row.header.line, cause, remedy).into());
        }
        Ok(Header {
            positional: job_set::is_named_by(self.header.filled()),
            ..self.header.clone()
        })
    }

    /// A header for a table that has none, and begins with this row.
    fn numbered(&self) -> Header<'a> {
        let first_column = self.header.first_column;
        let mut headings = vec![Heading::new(""); self.header.headings.len()];
        let end = headings.len() - first_column;
        for (place, heading) in headings[first_column..end].iter_mut().enumerate() {
            *heading = Heading::numbered(place);
        }
        Header {
            line: self.header.line,
            headings,
            positional: false,
            first_column,
            body: self.section,
        }
    }

    fn width(&self) -> usize {
        self.header.filled().len()
    }

    /// None in a row, where a task called `b` is no heading.
    fn known_columns(&self) -> usize {
        let headings = self.header.headings.iter();
        headings
            .filter(|it| it.role.is_some() && !self.is_row())
            .count()
    }

    /// Whether it is more than a ruled line or a row of units.
    fn has_words(&self) -> bool {
        self.header
            .headings
            .iter()
            .any(|it| !it.stem.is_empty() && Unit::named(&it.stem).is_none())
    }

    fn is_row(&self) -> bool {
        self.numbers >= 2
    }

    fn is_job_set_row(&self) -> bool {
        self.width() == job_set::WIDTH && self.numbers == job_set::WIDTH
    }

    /// Whether it is better taken for a job set's header than for what its names suggest.
    fn heads_jobs(&self, lines: &[Self]) -> bool {
        let rows = || lines.iter().filter(|it| !it.commented && it.is_row());
        let tasks = rows().filter(|row| row.is_job_set_row());
        let tasks = tasks.map(|row| &*row.header.headings[job_set::TASK].text);
        job_set::could_head(self.header.filled())
            || (rows().next().is_some_and(Self::is_job_set_row)
                && job_set::shows_jobs(self.header.filled(), tasks))
    }

    fn is_precedence_list(&self) -> bool {
        let first = &self.header.headings[0].stem;
        first.starts_with("predecessor") || first == "fromtid"
    }
}
