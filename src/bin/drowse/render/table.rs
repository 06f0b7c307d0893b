//! Aligned columns.

use std::fmt;

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use super::wrap::WIDTH;
use crate::workload::safe;

const GAP: usize = 2;
/// A name is not shortened below this, even if the table then grows too wide.
const SHORTEST_NAME: usize = 12;

/// A column of names on the left, then columns of figures on the right. Any text is safe in it.
pub struct Table {
    rows: Vec<Vec<String>>,
}

impl Table {
    pub fn new(headings: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let mut table = Self { rows: Vec::new() };
        table.row(headings);
        table
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item = impl AsRef<str>>) {
        let cells = cells
            .into_iter()
            .map(|cell| safe(cell.as_ref()).into_owned());
        self.rows.push(cells.collect());
    }

    fn widths(&self) -> Vec<usize> {
        let columns = self.rows.iter().map(Vec::len).max().unwrap_or(0);
        let widest = |column: usize| {
            let cells = self.rows.iter().filter_map(|row| row.get(column));
            cells.map(|cell| cell.width()).max().unwrap_or(0)
        };
        let mut widths: Vec<_> = (0..columns).map(widest).collect();
        if let Some((names, figures)) = widths.split_first_mut() {
            let taken: usize = figures.iter().map(|width| width + GAP).sum();
            *names = (*names).min(WIDTH.saturating_sub(taken).max(SHORTEST_NAME));
        }
        widths
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let widths = self.widths();
        for row in &self.rows {
            let mut line = String::new();
            for (column, (cell, &width)) in row.iter().zip(&widths).enumerate() {
                line += &if column == 0 {
                    let name = shortened(cell, width);
                    let padding = " ".repeat(width.saturating_sub(name.width()));
                    name + &padding
                } else {
                    " ".repeat(GAP + width - cell.width()) + cell
                };
            }
            writeln!(f, "{}", line.trim_end())?;
        }
        Ok(())
    }
}

/// Drops the middle: long names tend to differ at their ends.
pub(super) fn shortened(name: &str, width: usize) -> String {
    if name.width() <= width {
        return name.to_owned();
    }
    let fitting = |mut room: usize| {
        move |c: &char| {
            let left = room.checked_sub(c.width().unwrap_or(0));
            room = left.unwrap_or(0);
            left.is_some()
        }
    };
    let room = width - "..".len();
    let head: String = name.chars().take_while(fitting(room - room / 2)).collect();
    let tail: Vec<_> = name.chars().rev().take_while(fitting(room / 2)).collect();
    format!("{head}..{}", String::from_iter(tail.into_iter().rev()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wide_characters_and_long_names_keep_the_columns_aligned() {
        let mut table = Table::new(["stream", "jobs"]);
        table.row(["制御", "1"]);
        table.row([&format!("start{}end", "長".repeat(90)), "22"]);
        let text = table.to_string();
        assert!(text.lines().all(|line| line.width() == WIDTH), "{text}");
        assert!(text.contains("start") && text.contains("end"));
    }
}
