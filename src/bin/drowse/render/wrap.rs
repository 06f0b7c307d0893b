//! Running text.

use unicode_width::UnicodeWidthStr;

use crate::workload::safe;

pub(super) const WIDTH: usize = 80;

/// `text` after `label`, wrapped so that every line of it starts in the same column.
pub fn paragraph(label: &str, text: &str) -> String {
    let indent = label.width();
    let (mut out, mut column) = (label.to_owned(), indent);
    for (index, word) in safe(text).split(' ').enumerate() {
        if index > 0 && column + 1 + word.width() > WIDTH {
            out += &format!("\n{:indent$}", "");
            column = indent;
        } else if index > 0 {
            out.push(' ');
            column += 1;
        }
        out += word;
        column += word.width();
    }
    out + "\n"
}
