//! Tells a table's rows of data from whatever else lies below its header.

use std::time::Duration;

use super::cells::Table;
use super::records::Record;
use crate::workload::error::Fault;
use crate::workload::text::quoted;
use crate::workload::time::{Unit, is_quantity};

/// Lines that were read in a way that the user should hear about, in one note.
#[derive(Default)]
pub(super) struct Tally {
    first_line: u64,
    count: u64,
}

impl Tally {
    pub fn add(&mut self, line: u64) {
        if self.count == 0 {
            self.first_line = line;
        }
        self.count += 1;
    }

    pub fn note(&self, what: &str) -> Option<String> {
        let line = self.first_line;
        match self.count {
            0 => None,
            1 => Some(format!("line {line}: {what}")),
            count => Some(format!("line {line} and {} more: {what}", count - 1)),
        }
    }
}

#[derive(Default)]
pub(super) struct Screen {
    /// Whether spaces part the columns, so that an empty cell would shift those after it.
    spaced: bool,
    rows: usize,
    wcet_sum: Duration,
    commented_out: Tally,
    totals: Tally,
    short: Tally,
}

impl Screen {
    pub fn new(spaced: bool) -> Self {
        Self {
            spaced,
            ..Self::default()
        }
    }

    /// Whether `record` is a task or a job. A row of units goes into the table's headings.
    pub fn admits(&mut self, table: &mut Table, record: Record) -> Result<bool, Fault> {
        check_quotes(table, record)?;
        let columns = &table.columns;
        if record.is_comment() {
            // It may be a row whose name begins with #.
            if record.width() == table.header.headings.len()
                && is_quantity(record.cell(columns.wcet))
            {
                self.commented_out.add(record.line);
            }
            return Ok(false);
        }
        let has_digit = |column| {
            record
                .cell(column)
                .bytes()
                .any(|byte| byte.is_ascii_digit())
        };
        if !table.deciding_times().any(has_digit)
            && (record.is_decoration()
                || repeats_header(table, record)
                || (self.rows == 0 && take_units(table, record)?))
        {
            return Ok(false);
        }
        if self.is_total(table, record)? {
            self.totals.add(record.line);
            return Ok(false);
        }
        self.check_width(table, record)?;
        Ok(true)
    }

    /// Counts a row that was admitted.
    pub fn count(&mut self, wcet: Duration) {
        self.rows += 1;
        self.wcet_sum += wcet;
    }

    pub fn notes(&self) -> impl Iterator<Item = String> {
        let notes = [
            self.commented_out
                .note("skipped as a comment; if it is a row, quote its first cell"),
            self.totals.note("skipped as a row of totals"),
            self.short
                .note("fewer cells than the header; the last columns count as empty"),
        ];
        notes.into_iter().flatten()
    }

    fn is_total(&self, table: &Table, record: Record) -> Result<bool, Fault> {
        let label = record.cells().find(|cell| !cell.is_empty()).unwrap_or("");
        let is = |word: &str| label.trim_end_matches(':').eq_ignore_ascii_case(word);
        let says_total = ["total", "totals", "subtotal", "grand total"]
            .into_iter()
            .any(is);
        if self.rows == 0 || !(says_total || (is("sum") && self.rows > 1)) {
            return Ok(false);
        }
        let [release, wcet] = [table.columns.release(), table.columns.wcet]
            .map(|column| table.optional_time(record, column).ok().flatten());
        if wcet == Some(self.wcet_sum) || (says_total && (release.is_none() || wcet.is_none())) {
            Ok(true)
        } else if says_total {
            let cause = format!("{} could be work to run or a row of totals", quoted(label));
            Err(Fault::at(
                record.line,
                cause,
                "rename it, or remove the row",
            ))
        } else {
            Ok(false)
        }
    }

    /// A cell under no heading means that the row has slipped sideways.
    fn check_width(&mut self, table: &Table, record: Record) -> Result<(), Fault> {
        let headings = &table.header.headings;
        if self.spaced && record.width() != headings.len() {
            return Err(Fault::at(
                record.line,
                format!(
                    "the row has {} cells for {} columns",
                    record.width(),
                    headings.len()
                ),
                "write - in empty cells and quotes around spaces, or part the columns with commas",
            ));
        }
        // The first column may go without a heading: exporters number rows there.
        for column in 1..record.width() {
            let cell = record.cell(column);
            if cell.is_empty() || headings.get(column).is_some_and(|h| !h.text.is_empty()) {
                continue;
            }
            let is_remark = |cell: &str| cell.starts_with('#') || cell.contains(" # ");
            if is_remark(cell) || is_remark(record.cell(headings.len() - 1)) {
                break;
            }
            return Err(Fault::at(
                record.line,
                format!(
                    "{} is in column {}, which has no header",
                    quoted(cell),
                    table.header.place(column)
                ),
                "put quotes around cells that contain the separator, or give the column a header",
            ));
        }
        if table.columns.used().any(|column| column >= record.width()) {
            self.short.add(record.line);
        }
        Ok(())
    }
}

/// A stray quote makes the parser take the following rows for part of one cell.
fn check_quotes(table: &Table, record: Record) -> Result<(), Fault> {
    if !record.raw.contains('\n') {
        return Ok(());
    }
    let separators = [char::from(table.header.body.separator), '\n'];
    let holds_rows = |cell: &str| {
        let numbers = cell
            .split(separators)
            .filter(|piece| is_quantity(piece.trim()));
        cell.contains('\n') && cell.contains(separators[0]) && numbers.count() >= 2
    };
    if record.raw.matches('"').count() % 2 == 1 || record.untrimmed_cells().any(holds_rows) {
        let cause = "a quote opens on this line and takes in the rows below";
        return Err(Fault::at(
            record.line,
            cause,
            "close the quote or remove it",
        ));
    }
    Ok(())
}

/// As in files joined end to end.
fn repeats_header(table: &Table, record: Record) -> bool {
    let mut headings = table.header.headings.iter().enumerate();
    headings.all(|(column, heading)| record.cell(column).eq_ignore_ascii_case(&heading.text))
}

/// Takes units from a row such as `,ms,(us)`, if that is what `record` is.
fn take_units(table: &mut Table, record: Record) -> Result<bool, Fault> {
    let bare = |column| record.cell(column).trim_matches(['(', ')', '[', ']', '-']);
    let unit = |column| Unit::named(bare(column));
    if !table.columns.times().any(|c| unit(c).is_some())
        || !table
            .deciding_times()
            .all(|c| unit(c).is_some() || bare(c).is_empty())
    {
        return Ok(false);
    }
    for (column, unit) in table.columns.times().filter_map(|c| Some((c, unit(c)?))) {
        if *table.header.headings[column].unit.get_or_insert(unit) != unit {
            return Err(table.fault(record, column, "is a second unit", "keep only one"));
        }
    }
    Ok(true)
}
