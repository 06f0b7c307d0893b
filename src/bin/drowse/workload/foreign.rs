//! Names the text formats that are not read, for a file that turned out to hold no table.

use super::error::Fault;

const LINES_SAMPLED: usize = 20;

/// Whether a trimmed line looks like one of a format.
type Test = fn(&str) -> bool;

pub(super) fn recognize(text: &str) -> Option<Fault> {
    let lines = text.lines().map(str::trim);
    let lines: Vec<_> = lines
        .filter(|line| !line.is_empty() && !line.starts_with('#'))
        .take(LINES_SAMPLED)
        .collect();
    let first = *lines.first()?;
    let mostly = |test: Test| lines.iter().filter(|line| test(line)).count() * 2 > lines.len();
    let format = if first.starts_with('<') && lines.iter().any(|line| line.ends_with('>')) {
        "XML"
    } else if mostly(is_yaml) {
        "YAML"
    } else if is_json_array(first) {
        "a JSON array"
    } else if mostly(is_toml) {
        "TOML"
    } else {
        return None;
    };
    Some(Fault::whole_file(
        format!("the file is {format}, which drowse does not read"),
        "write it as a CSV with a header such as task,period_us,wcet_us, or as rt-app's JSON",
    ))
}

fn is_yaml(line: &str) -> bool {
    let is_pair =
        |(key, value): (&str, &str)| is_key(key) && (value.is_empty() || value.starts_with(' '));
    line == "---" || line.starts_with("- ") || line.split_once(':').is_some_and(is_pair)
}

fn is_json_array(first: &str) -> bool {
    let rest = first.strip_prefix('[').map(str::trim_start);
    rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('{'))
}

fn is_toml(line: &str) -> bool {
    (line.starts_with('[') && line.ends_with(']'))
        || line.split_once(" = ").is_some_and(|(key, _)| is_key(key))
}

fn is_key(text: &str) -> bool {
    !text.is_empty()
        && text
            .chars()
            .all(|c| c.is_alphanumeric() || "_-".contains(c))
}
