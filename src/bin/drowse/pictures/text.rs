//! Makes names from a workload fit to be shown.

/// A name is repeated for every job that bears it, so a huge one would swamp the output.
const LONGEST_NAME: usize = 200;

/// `name` with whatever would steer a terminal or reorder the text around it spelled out.
pub fn printable(name: &str) -> String {
    let mut shown = String::new();
    for (count, character) in name.chars().enumerate() {
        if count == LONGEST_NAME {
            shown.push('…');
            break;
        }
        let steers = matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if steers || character.is_control() {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    shown
}

/// `text` as the content of an HTML element, though not of an attribute.
pub fn html_escaped(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn control_codes_are_spelled_out_and_other_text_is_left_alone() {
        assert_eq!(printable("\x1b[31m\n\u{9b}"), r"\u{1b}[31m\n\u{9b}");
        assert_eq!(printable("a\u{202e}b"), r"a\u{202e}b");
        assert_eq!(printable(r#"Größe "制御" \ <b>"#), r#"Größe "制御" \ <b>"#);
    }

    #[test]
    fn only_an_overlong_name_is_cut() {
        let longest = "é".repeat(LONGEST_NAME);
        assert_eq!(printable(&longest), longest);
        assert_eq!(printable(&longest.repeat(9)), longest + "…");
    }
}
