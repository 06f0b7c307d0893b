//! A header with both `T` and `P`.
//!
//! Most books write the period as T and the priority as P. Others write the period as p, and use t
//! for a point in time, such as the first release. Only the rows can tell which this file does.

use std::time::Duration;

use super::cells::Table;
use super::role::{Certainty, Role};
use crate::workload::error::Fault;
use crate::workload::text::quoted;

/// Fails if the rows speak for `P`. If they only allow it, the result is a note that `T` was taken.
pub(super) fn weigh(table: &Table) -> Result<Option<String>, Fault> {
    let (header, columns) = (&table.header, &table.columns);
    let (t, headings) = (columns.release(), &header.headings);
    let is_open = |at: usize| headings[at].certainty != Certainty::Chosen;
    let is_p = |at: &usize| is_open(*at) && matches!(&*headings[*at].stem, "p" | "pi");
    let is_t = is_open(t) && matches!(&*headings[t].stem, "t" | "ti");
    let p = (0..headings.len()).find(is_p);
    let Some(p) = p.filter(|_| is_t && headings[t].role == Some(Role::Period)) else {
        return Ok(None);
    };

    let [
        mut has_zero_t,
        mut has_due_at_t,
        mut has_due_at_p,
        mut has_due_after_p,
    ] = [false; 4];
    let mut records = header.body.records();
    while let Some(record) = records.next_record() {
        let time = |column| table.peek(record, column);
        let (Some(first), Some(wcet), false) = (time(t), time(columns.wcet), record.is_comment())
        else {
            continue;
        };
        let Some(second) = time(p).filter(|it| *it >= wcet && !it.is_zero()) else {
            return Ok(None);
        };
        let deadline = columns.deadline.and_then(time);
        has_zero_t |= first == Duration::ZERO;
        has_due_at_t |= deadline == Some(first);
        has_due_at_p |= deadline == Some(second);
        has_due_after_p |= deadline > Some(second);
    }

    let [first, second] = [t, p].map(|at| quoted(&headings[at].text));
    let for_p = format!(
        "--columns offset={},period={}",
        header.place(t),
        header.place(p)
    );
    // In capitals, a P that equals the deadline is only a deadline-monotonic priority.
    let is_small = headings[t].text.contains('t') && headings[p].text.contains('p');
    if has_zero_t || (is_small && has_due_at_p && !has_due_at_t && !has_due_after_p) {
        return Err(Fault::at(
            header.line,
            format!("{first} and {second} could each be the period"),
            format!(
                "pass {for_p} if {first} is the first release, or --columns period={} if \
                 {second} is a priority",
                header.place(t)
            ),
        ));
    }
    Ok((!has_due_at_t)
        .then(|| format!("{first} is read as the period; if that is {second}, pass {for_p}")))
}
