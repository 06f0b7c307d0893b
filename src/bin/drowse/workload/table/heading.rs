//! What one cell of a header means.

use unicode_normalization::UnicodeNormalization;

use super::role::{Certainty, Role, is_among, is_sporadic};
use crate::workload::time::Unit;

/// A longer cell is prose, and is not searched for a name and its symbol.
const MOST_WORDS: usize = 8;
/// Units of time that have no length of their own, so that `--unit` must give one.
const ABSTRACT_UNITS: &str = "tick ticks slot slots quanta jiffies tu units timeunit timeunits";
/// Words that may stand beside the name of an execution time, and leave it fit to be a budget. The
/// least or the mean time is not fit.
const BUDGET_WORDS: &str =
    "max maximum worst case worstcase longest upper bound measured observed estimated est";

/// A cell of a header.
#[derive(Clone, Debug)]
pub(super) struct Heading {
    pub text: String,
    /// The text in lower case, without its unit and with nothing between its words.
    pub stem: String,
    pub role: Option<Role>,
    pub certainty: Certainty,
    /// Whether it heads the least time between releases, rather than an exact period.
    pub sporadic: bool,
    pub unit: Option<Unit>,
    /// For a heading with no role: the time that its first words name.
    pub start: Option<LeadingTime>,
    /// For a heading with no role: whether it names a budget in further words, as `WCET max` does.
    pub is_qualified_wcet: bool,
}

impl Heading {
    pub fn new(text: &str) -> Self {
        // Subscripts become plain letters.
        let lower = String::from_iter(text.nfkc()).to_lowercase();
        let (words, unit) = split_unit(words(&lower));
        let stem = words.concat();
        let named = named_by(&words).filter(|(role, _)| role.is_time() || unit.is_none());
        Self {
            text: text.to_owned(),
            role: named.map(|(role, _)| role),
            certainty: named.map_or(Certainty::Guess, |(_, certainty)| certainty),
            sporadic: (1..=words.len().min(MOST_WORDS))
                .any(|end| is_sporadic(&words[..end].concat())),
            stem,
            unit,
            start: leading_time(&words).filter(|_| named.is_none()),
            is_qualified_wcet: named.is_none() && is_qualified_wcet(&words),
        }
    }

    /// For a column that has no heading.
    pub fn numbered(index: usize) -> Self {
        Self::new(&format!("column {}", index + 1))
    }

    /// Gives it the role of its first words, if the rest says only that it counts in ticks.
    pub fn accept_ticks(&mut self) {
        if let Some(start) = self.start.take_if(|it| it.rest_is_abstract_unit) {
            (self.role, self.certainty) =
                (Some(start.role), start.certainty.min(Certainty::Likely));
        }
    }

    pub fn is(&self, roles: &[Role], least: Certainty) -> bool {
        self.certainty >= least && self.role.is_some_and(|role| roles.contains(&role))
    }

    pub fn is_sure(&self) -> bool {
        self.certainty >= Certainty::Sure
    }

    /// Whether it is `name`, in any letter case and spacing.
    pub fn is_called(&self, name: &str) -> bool {
        let squashed = |text: &str| words(&text.to_lowercase()).concat();
        !self.text.is_empty() && squashed(&self.text) == squashed(name)
    }

    /// Whether it could be `word` misspelled, or `word` with a unit that is not known.
    pub fn resembles(&self, word: &str) -> bool {
        let slips = if word.len() >= 8 { 2 } else { 1 };
        self.stem.starts_with(word)
            || self.stem.ends_with(word)
            || strsim::osa_distance(&self.stem, word) <= slips
    }
}

fn words(text: &str) -> Vec<&str> {
    let pieces = text.split(|c: char| !c.is_alphanumeric());
    pieces.filter(|word| !word.is_empty()).collect()
}

fn named_by(words: &[String]) -> Option<(Role, Certainty)> {
    Role::named(&words.concat()).or_else(|| name_and_symbol(words))
}

/// The start of a heading such as `Period (ticks)` or `WCET in cycles`.
#[derive(Clone, Copy, Debug)]
pub(super) struct LeadingTime {
    pub role: Role,
    certainty: Certainty,
    rest_is_abstract_unit: bool,
}

fn leading_time(words: &[String]) -> Option<LeadingTime> {
    (1..words.len().min(MOST_WORDS)).rev().find_map(|end| {
        let (role, certainty) = named_by(&words[..end]).filter(|(role, _)| role.is_time())?;
        let rest = &words[end..];
        let rest = rest[usize::from(rest[0] == "in")..].concat();
        Some(LeadingTime {
            role,
            certainty,
            rest_is_abstract_unit: is_among(&rest, ABSTRACT_UNITS),
        })
    })
}

fn is_qualified_wcet(words: &[String]) -> bool {
    let mut name = words.to_vec();
    name.retain(|word| !is_among(word, BUDGET_WORDS));
    matches!(named_by(&name), Some((Role::Wcet, _)))
}

/// As in `Execution time (C)` or `T (period)`.
fn name_and_symbol(words: &[String]) -> Option<(Role, Certainty)> {
    let words = Some(words).filter(|words| words.len() <= MOST_WORDS)?;
    (1..words.len()).find_map(|at| {
        let (left, right) = (words[..at].concat(), words[at..].concat());
        [(&left, &right), (&right, &left)]
            .into_iter()
            .find_map(|(name, symbol)| {
                let (role, _) = Role::named(name)?;
                (role.is_time() && role.is_also_called(symbol)).then_some((role, Certainty::Likely))
            })
    })
}

fn split_unit(words: Vec<&str>) -> (Vec<String>, Option<Unit>) {
    let owned = |words: &[&str]| words.iter().map(|&word| word.to_owned()).collect();
    // In a header, "min" more often means the least than minutes.
    if let [stem @ .., last] = &words[..]
        && *last != "min"
        && let Some(unit) = Unit::named(last)
    {
        return (
            owned(stem.strip_suffix(&["in"]).unwrap_or(stem)),
            Some(unit),
        );
    }
    let whole = words.concat();
    // As in `periodMs`. A lone "s" is a plural, and neither "dns" nor "bins" is in nanoseconds.
    for suffix in [
        "ns", "us", "ms", "hz", "nanos", "micros", "millis", "sec", "seconds",
    ] {
        if let Some(stem) = whole.strip_suffix(suffix)
            && let Some((_, certainty)) = Role::named(stem)
            && stem.len() > if certainty == Certainty::Sure { 1 } else { 2 }
        {
            return (owned(&[stem]), Unit::named(suffix));
        }
    }
    (owned(&words), None)
}
