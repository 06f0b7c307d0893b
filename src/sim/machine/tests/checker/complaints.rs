//! What the machine holds against the engine.

use std::collections::BTreeMap;
use std::fmt;

/// For each rule that was broken: how often, and the first time in full.
#[derive(Default)]
pub struct Complaints(BTreeMap<&'static str, (u64, String)>);

impl Complaints {
    pub fn add(&mut self, rule: &'static str, text: impl FnOnce() -> String) {
        self.0.entry(rule).or_insert_with(|| (0, text())).0 += 1;
    }

    pub fn require(&mut self, holds: bool, rule: &'static str, text: impl FnOnce() -> String) {
        if !holds {
            self.add(rule, text);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn rules(&self) -> impl Iterator<Item = &'static str> {
        self.0.keys().copied()
    }
}

impl fmt::Display for Complaints {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut all = self.0.iter();
        all.try_for_each(|(rule, (count, text))| writeln!(f, "  [{rule}] x{count}: {text}"))
    }
}
