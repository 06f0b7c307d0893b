//! Reads a cell as a time.

use std::cell::{Cell, OnceCell};
use std::time::Duration;

use super::columns::Columns;
use super::header::Header;
use super::records::Record;
use super::role::Role;
use crate::workload::error::Fault;
use crate::workload::number::{self, Decimal, DecimalMark, Reading};
use crate::workload::options::Options;
use crate::workload::text::quoted;
use crate::workload::time::Unit;

/// A table whose header has been understood.
pub(super) struct Table<'a> {
    pub header: Header<'a>,
    pub columns: Columns,
    pub options: &'a Options,
    /// The mark that the file's other numbers call for, sought only if some number needs it.
    evident_mark: OnceCell<Evidence>,
    lacked_unit: Cell<bool>,
}

#[derive(Clone, Copy, PartialEq)]
enum Evidence {
    Absent,
    For(DecimalMark),
    Conflicting,
}

impl<'a> Table<'a> {
    pub fn new(header: Header<'a>, columns: Columns, options: &'a Options) -> Self {
        Self {
            header,
            columns,
            options,
            evident_mark: OnceCell::new(),
            lacked_unit: Cell::new(false),
        }
    }

    /// The columns that tell a row of data from other lines: those that surely hold times.
    pub fn deciding_times(&self) -> impl Iterator<Item = usize> {
        let required = [self.columns.release(), self.columns.wcet];
        self.columns.times().filter(move |column| {
            required.contains(column) || self.header.headings[*column].is_sure()
        })
    }

    /// Whether any time so far had no unit, in its cell or its heading.
    pub fn lacked_unit(&self) -> bool {
        self.lacked_unit.get()
    }

    /// The cell's time if it has one, for a look ahead that is no part of the reading.
    pub fn peek(&self, record: Record, column: usize) -> Option<Duration> {
        let lacked_unit = self.lacked_unit.get();
        let time = self.optional_time(record, column);
        self.lacked_unit.set(lacked_unit);
        time.ok().flatten()
    }

    /// Zero where there is no such column, or the cell is empty.
    pub fn time_or_zero(&self, record: Record, column: Option<usize>) -> Result<Duration, Fault> {
        let time = column.map(|column| self.optional_time(record, column));
        Ok(time.transpose()?.flatten().unwrap_or_default())
    }

    pub fn time(&self, record: Record, column: usize) -> Result<Duration, Fault> {
        let time = self.optional_time(record, column)?;
        time.ok_or_else(|| self.fault(record, column, "is empty", "fill it in, or remove the row"))
    }

    /// `None` for a cell that is empty or holds a dash.
    pub fn optional_time(&self, record: Record, column: usize) -> Result<Option<Duration>, Fault> {
        let text = without_comment(record.cell(column));
        if matches!(text, "" | "-" | "\u{2013}" | "\u{2014}") {
            return Ok(None);
        }
        let fault = |problem: &str, remedy: &str| self.fault(record, column, problem, remedy);
        let Some((reading, unit)) = number::split(text) else {
            return Err(
                match text.strip_prefix(['-', '\u{2212}']).and_then(number::split) {
                    Some(_) => fault("is negative", "write a time of zero or more"),
                    None => fault("is not a time", "write a number such as 250 or 0.25 ms"),
                },
            );
        };
        let value = self
            .value(reading)
            .ok_or_else(|| match self.options.decimal {
                Some(_) => fault(
                    "does not have the decimal mark of --decimal",
                    "correct one of them",
                ),
                None => fault(
                    "could hold a decimal mark or a thousands separator",
                    "pass --decimal point or --decimal comma",
                ),
            })?;

        let heading = &self.header.headings[column];
        let is_rate = heading.role == Some(Role::Rate);
        let by_flag = self.options.unit.filter(|_| !is_rate).map(Unit::Time);
        if unit.is_empty() && heading.unit.is_none() {
            self.lacked_unit.set(true);
        }
        let unit = match (unit, heading.unit.or(by_flag)) {
            ("", Some(unit)) => unit,
            ("", None) if value.is_zero() => return Ok(Some(Duration::ZERO)),
            ("", None) if is_rate => return Err(fault("has no unit", "head the column rate_hz")),
            ("", None) => {
                let remedy = "pass --unit (ns, us, ms or s), or end the column's header with it";
                return Err(fault("has no unit", remedy));
            }
            (name, _) => Unit::named(name)
                .ok_or_else(|| fault("has an unknown unit", "use ns, us, ms, s, min or h"))?,
        };
        if unit.is_rate() && !is_rate && heading.role != Some(Role::Period) {
            return Err(fault("is a rate, not a time", "use ns, us, ms or s"));
        }
        if value.is_zero() {
            return Ok(Some(Duration::ZERO));
        }
        match unit.duration(value) {
            None => Err(fault(
                "is past the limit of 10 years",
                "check the unit, and count times from the start of the run",
            )),
            time => Ok(time),
        }
    }

    /// A fault in one cell, of which `problem` is said.
    pub fn fault(&self, record: Record, column: usize, problem: &str, remedy: &str) -> Fault {
        let heading = quoted(&self.header.headings[column].text);
        let cause = match record.cell(column) {
            "" => format!("the cell under {heading} {problem}"),
            text => format!("{} under {heading} {problem}", quoted(text)),
        };
        Fault::at(record.line, cause, remedy).in_column(column)
    }

    fn value(&self, reading: Reading) -> Option<Decimal> {
        if let Some(mark) = self.options.decimal {
            return reading.with(mark);
        }
        let (point, comma) = match reading {
            Reading::Plain(value) | Reading::Only(_, value) => return Some(value),
            Reading::Either { point, comma } => (point, comma),
        };
        match *self.evident_mark.get_or_init(|| self.seek_mark()) {
            Evidence::For(mark) => reading.with(mark),
            // Where commas part the columns, 1.234 is the plain format. "1,234" is still open.
            Evidence::Absent
                if self.header.body.separator == b',' && point.is_finer_than(comma) =>
            {
                Some(point)
            }
            Evidence::Absent | Evidence::Conflicting => None,
        }
    }

    fn seek_mark(&self) -> Evidence {
        let mut evidence = Evidence::Absent;
        let mut records = self.header.body.records();
        while let Some(record) = records.next_record() {
            for column in self.columns.times().filter(|_| !record.is_comment()) {
                if let Some((Reading::Only(mark, _), _)) = number::split(record.cell(column)) {
                    if evidence != Evidence::Absent && evidence != Evidence::For(mark) {
                        return Evidence::Conflicting;
                    }
                    evidence = Evidence::For(mark);
                }
            }
        }
        evidence
    }
}

/// A time, without the remark that follows it. A leading `#` is a spreadsheet's error value.
fn without_comment(cell: &str) -> &str {
    match cell.bytes().position(|byte| byte == b'#') {
        Some(start) if start > 0 => cell[..start].trim_end(),
        _ => cell,
    }
}
