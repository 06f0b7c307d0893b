//! What a reader assumed or left out.

use super::text::{list, quoted};

/// Collected while a file is read.
#[derive(Clone, Debug, Default)]
pub(super) struct Notes {
    /// Sentences for the user, safe for a terminal.
    pub lines: Vec<String>,
    /// The columns or keys that had no effect, as the file spells them.
    pub unused: Vec<String>,
}

impl Notes {
    pub fn push(&mut self, line: impl Into<String>) {
        self.lines.push(line.into());
    }

    pub fn extend(&mut self, lines: impl IntoIterator<Item = String>) {
        self.lines.extend(lines);
    }

    /// `kind` is "columns" or "keys".
    pub fn not_used(&mut self, kind: &str, names: &[&str], hint: &str) {
        if !names.is_empty() {
            let shown = list(names.iter().copied().map(quoted));
            self.push(format!("{kind} not used: {shown}{hint}"));
            self.unused.extend(names.iter().map(|&name| name.into()));
        }
    }
}
