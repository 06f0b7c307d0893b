//! Splits text into rows of cells, each with its line number.

use csv::{ReaderBuilder, StringRecord, Terminator};

/// A row of a table.
#[derive(Clone, Copy)]
pub(super) struct Record<'a> {
    pub line: u64,
    /// The row as it stands in the file. A quoted cell can make it several lines long.
    pub raw: &'a str,
    cells: &'a StringRecord,
}

impl<'a> Record<'a> {
    pub fn width(self) -> usize {
        self.cells.len()
    }

    /// The cell without its padding; empty past the row's end.
    pub fn cell(self, index: usize) -> &'a str {
        let cell = trimmed(self.cells.get(index).unwrap_or(""));
        // After padding, a quote is an ordinary character to the parser.
        let unquoted = cell
            .strip_prefix('"')
            .and_then(|cell| cell.strip_suffix('"'));
        unquoted.map_or(cell, trimmed)
    }

    pub fn cells(self) -> impl Iterator<Item = &'a str> {
        (0..self.width()).map(move |index| self.cell(index))
    }

    pub fn untrimmed_cells(self) -> impl Iterator<Item = &'a str> {
        self.cells.iter()
    }

    /// Whether it opens and closes with a separator, as the rows of a Markdown table do.
    pub fn is_framed(self) -> bool {
        self.width() > 2 && self.cell(0).is_empty() && self.cell(self.width() - 1).is_empty()
    }

    /// A blank row, a ruled line or a code fence.
    pub fn is_decoration(self) -> bool {
        let is_rule = |cell: &str| cell.bytes().all(|byte| b"-=:+".contains(&byte));
        self.cells().all(is_rule) || self.raw.starts_with("```")
    }

    /// Judged on the raw text, so that quotes keep a name such as `"#1"` a name.
    pub fn is_comment(self) -> bool {
        let start = self.raw.trim_start_matches(' ');
        start.starts_with('#') || start.starts_with("//")
    }
}

fn trimmed(text: &str) -> &str {
    // Fixed-width exports pad with NULs, and joined files keep their byte-order marks.
    text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\0' | '\u{200b}' | '\u{feff}'))
}

/// The rest of a file from some line on.
#[derive(Clone, Copy)]
pub(super) struct Section<'a> {
    pub text: &'a str,
    pub line: u64,
    pub separator: u8,
}

impl<'a> Section<'a> {
    pub fn records(self) -> Records<'a> {
        let reader = ReaderBuilder::new()
            .has_headers(false)
            .flexible(true)
            .delimiter(self.separator)
            .terminator(Terminator::Any(b'\n'))
            .from_reader(self.text.as_bytes());
        Records {
            section: self,
            reader,
            cells: StringRecord::new(),
        }
    }
}

pub(super) struct Records<'a> {
    section: Section<'a>,
    reader: csv::Reader<&'a [u8]>,
    cells: StringRecord,
}

impl Records<'_> {
    pub fn next_record(&mut self) -> Option<Record<'_>> {
        let start = self.reader.position().clone();
        let found = self.reader.read_record(&mut self.cells);
        if !found.expect("text in memory, split at ASCII bytes into rows of any width") {
            return None;
        }
        let end = self.reader.position().byte();
        let consumed = &self.section.text[start.byte() as usize..end as usize];
        // The parser's position lies before the empty lines that it skipped.
        let raw = consumed.trim_start_matches('\n');
        let skipped = (consumed.len() - raw.len()) as u64;
        Some(Record {
            line: self.section.line + start.line() - 1 + skipped,
            raw: raw.trim_end_matches('\n'),
            cells: &self.cells,
        })
    }
}
