//! Shows text from a file without letting it act on a terminal.

use std::borrow::Cow;

/// Enough to recognize a cell by, and little enough to keep a message on a few lines.
const QUOTED_CHARS: usize = 48;

/// `text` with every character that moves the cursor or reorders a line written as an escape.
pub fn safe(text: &str) -> Cow<'_, str> {
    if !text.contains(acts_on_display) {
        return Cow::Borrowed(text);
    }
    let mut escaped = String::with_capacity(text.len() + 8);
    for c in text.chars() {
        if acts_on_display(c) {
            escaped.extend(c.escape_default());
        } else {
            escaped.push(c);
        }
    }
    Cow::Owned(escaped)
}

/// `text` for a message: [`safe`], in quotes, and cut short if long.
pub fn quoted(text: &str) -> String {
    match text.char_indices().nth(QUOTED_CHARS) {
        Some((end, _)) => format!("\"{}...\"", safe(&text[..end])),
        None => format!("\"{}\"", safe(text)),
    }
}

/// The first few of `items`, parted by commas.
pub(super) fn list(items: impl ExactSizeIterator<Item = String>) -> String {
    const SHOWN: usize = 20;
    let more = items.len().saturating_sub(SHOWN);
    let rest = (more > 0).then(|| format!("and {more} more"));
    Vec::from_iter(items.take(SHOWN).chain(rest)).join(", ")
}

/// Whether `c` moves the cursor, starts an escape sequence or reorders a line.
pub fn acts_on_display(c: char) -> bool {
    // The line and paragraph separators, and Unicode's bidirectional controls.
    c.is_control()
        || matches!(
            c,
            '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}'
        )
}
