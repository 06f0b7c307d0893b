//! Tables whose columns are parted by spaces.

use crate::workload::time::{Unit, is_quantity};

/// What parts two columns.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Gap {
    AnySpace,
    /// A tab or several spaces, so that a cell may hold several words.
    Wide,
    /// Any space, even before a bracket, as in the `10.0001 [0002]` of a tool's log.
    EvenBeforeBrackets,
}

/// The same lines, with one tab between cells.
pub(super) fn to_tabs(text: &str, gap: Gap) -> String {
    let mut table = String::with_capacity(text.len());
    for line in text.lines() {
        let mut rest = line.trim();
        let (mut previous, mut in_remark) = ("", false);
        while !rest.is_empty() {
            let word = rest.trim_start();
            let space = &rest[..rest.len() - word.len()];
            let (word, after) = word.split_at(word_length(word));
            if !previous.is_empty() {
                in_remark |= word == "#";
                let is_narrow = gap == Gap::Wide && space == " ";
                let joins = in_remark || is_narrow || belongs_to(previous, word, gap);
                table.push(if joins { ' ' } else { '\t' });
            }
            table += word;
            (previous, rest) = (word, after);
        }
        table.push('\n');
    }
    table
}

fn word_length(text: &str) -> usize {
    let closing_quote = text.strip_prefix('"').and_then(|rest| rest.find('"'));
    let from = closing_quote.map_or(0, |at| at + 2);
    text[from..]
        .find(char::is_whitespace)
        .map_or(text.len(), |at| from + at)
}

/// Whether the two words are one cell, as in `10 ms`, `Period (ms)` or `# task`.
fn belongs_to(previous: &str, word: &str, gap: Gap) -> bool {
    let is_bracketed = |word: &str| word.starts_with(['(', '[']);
    matches!(previous, "#" | "//")
        || (gap != Gap::EvenBeforeBrackets && is_bracketed(word) && !is_bracketed(previous))
        || (previous.ends_with(|c: char| c.is_ascii_digit())
            && is_quantity(previous)
            && Unit::named(word).is_some())
}
