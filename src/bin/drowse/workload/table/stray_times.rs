//! A table with no deadline column, and a column of times that nothing explains.
//!
//! Each deadline would be taken to be the period. If the stray column holds shorter deadlines, an
//! overloaded table would then pass for packable. So the reader asks what that column is.

use super::cells::Table;
use super::heading::Heading;
use super::records::Record;
use super::role::Certainty;
use crate::workload::error::Fault;
use crate::workload::number;
use crate::workload::text::quoted;
use crate::workload::time::Unit;

/// A heading that contains one of these says that its column holds something other than deadlines.
const OTHER_THINGS: [&str; 16] = [
    "bcet", "acet", "wcet", "exec", "wcrt", "bcrt", "jitter", "prio", "cpu", "core", "affinity",
    "util", "load", "level", "weight", "count",
];

/// Fails if deadlines are assumed while an unused column may hold them.
pub(super) fn check(table: &Table) -> Result<(), Fault> {
    let header = &table.header;
    // Without a header, `--columns` has named all that the user wants read.
    if !table.columns.assumes_deadlines(table.options) || header.is_absent() {
        return Ok(());
    }
    for (column, heading) in header.headings.iter().enumerate() {
        let is_used = table.columns.used().any(|used| used == column);
        if !is_used && is_unexplained(heading) && holds_times(table, column) {
            let cause = format!(
                "no column is known to be the deadline, and {} holds times that could be",
                quoted(&heading.text)
            );
            let remedy = header.read_or_leave_out(column, "deadline");
            return Err(Fault::at(header.line, cause, remedy));
        }
    }
    Ok(())
}

fn is_unexplained(heading: &Heading) -> bool {
    let has_meaning = heading.role.is_some()
        || heading.start.is_some()
        || heading.certainty == Certainty::Chosen
        || OTHER_THINGS.iter().any(|word| heading.stem.contains(word));
    !has_meaning && !heading.text.is_empty()
}

/// A unit shows that a column holds times, in its heading or in any cell. Bare numbers count if
/// they could all be deadlines, and one is shorter than its period.
fn holds_times(table: &Table, column: usize) -> bool {
    if table.header.headings[column]
        .unit
        .is_some_and(|unit| !unit.is_rate())
    {
        return true;
    }
    let mut are_all_possible = true;
    let mut is_any_shorter = false;
    let mut records = table.header.body.records();
    while let Some(record) = records.next_record() {
        if record.is_comment() {
            continue;
        }
        if shows_unit(record, column) {
            return true;
        }
        let times = [table.columns.wcet, column, table.columns.release()];
        if let [Some(wcet), Some(time), Some(period)] = times.map(|at| table.peek(record, at)) {
            are_all_possible &= time >= wcet;
            is_any_shorter |= time < period;
        }
    }
    are_all_possible && is_any_shorter
}

/// Whether the cell is a time with its unit, or a unit alone, as in a row of units.
fn shows_unit(record: Record, column: usize) -> bool {
    let cell = record.cell(column);
    let unit = match number::split(cell) {
        Some((_, unit)) => unit,
        // A lone letter is more often a grade, such as H for high, than hours or seconds.
        None if cell.len() == 1 => return false,
        None => cell.trim_matches(['(', ')', '[', ']']),
    };
    Unit::named(unit).is_some_and(|unit| !unit.is_rate())
}
