//! Names of tasks and streams.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};

use unicode_normalization::UnicodeNormalization;

use super::error::Fault;
use super::limits::MAX_STREAMS;
use super::rows::TaskRow;
use super::text::quoted;

/// The stream of rows that name none.
pub(super) const DEFAULT_STREAM: &str = "default";

/// One spelling for names that look the same: macOS stores an accent as a character of its own.
pub(super) fn normalized(name: &str) -> Cow<'_, str> {
    if name.is_ascii() {
        Cow::Borrowed(name)
    } else {
        Cow::Owned(name.nfc().collect())
    }
}

/// Numbers streams in order of first appearance.
#[derive(Default)]
pub(super) struct Streams {
    names: Vec<String>,
    indices: HashMap<String, usize>,
    latest: usize,
}

impl Streams {
    pub fn index(&mut self, name: &str, line: u64) -> Result<usize, Fault> {
        // Most long files have one stream, or long stretches of one: spare them the hash.
        if self.names.get(self.latest).is_some_and(|last| last == name) {
            return Ok(self.latest);
        }
        let name = normalized(name);
        self.latest = match self.indices.get(&*name) {
            Some(&index) => index,
            None if self.names.len() == MAX_STREAMS => {
                let cause = format!("there are more than {MAX_STREAMS} streams, the limit");
                return Err(Fault::at(line, cause, "put the work into fewer streams"));
            }
            None => {
                self.indices.insert(name.to_string(), self.names.len());
                self.names.push(name.into_owned());
                self.names.len() - 1
            }
        };
        Ok(self.latest)
    }

    pub fn into_names(self) -> Vec<String> {
        self.names
    }
}

/// A note on the first two names that differ only in letter case, width or punctuation: most
/// likely one stream, typed twice.
pub(super) fn lookalikes(streams: &[String]) -> Option<String> {
    let mut seen = HashMap::new();
    streams.iter().find_map(|name| {
        let letters = name
            .nfkc()
            .flat_map(char::to_lowercase)
            .filter(|c| c.is_alphanumeric());
        let other = seen.insert(String::from_iter(letters), name)?;
        Some(format!(
            "{} and {} are taken as two streams; spell them alike if they are one",
            quoted(other),
            quoted(name)
        ))
    })
}

/// A note on the first name that several tasks of one stream have. Such a table is often a list of
/// one task's jobs, and counts its load several times.
pub(super) fn repeated(tasks: &[TaskRow]) -> Option<String> {
    let mut seen = HashSet::new();
    let mut again = tasks
        .iter()
        .filter(|it| !seen.insert((it.stream, &it.name)));
    let first = again.next()?;
    let is_first = |it: &&TaskRow| (it.stream, &it.name) == (first.stream, &first.name);
    let others = match again.any(|it| !is_first(&it)) {
        true => ", and other names repeat too",
        false => "",
    };
    Some(format!(
        "{} rows are named {}{others}; each row counts as a task of its own, so if they are jobs \
         of one task, keep one",
        tasks.iter().filter(is_first).count(),
        quoted(&first.name)
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn streams_that_differ_only_in_spelling_get_a_note() {
        let note = |second: &str| lookalikes(&["flight".into(), second.into()]);
        for twin in ["FLIGHT", "flight.", "ｆｌｉｇｈｔ"] {
            assert!(note(twin).unwrap().contains(twin));
        }
        assert_eq!(note("flight2"), None);
    }
}
