//! Reads a JSON member as the kind of value that rt-app expects there.

use std::time::Duration;

use super::json::{Member, Value};
use crate::workload::error::Fault;
use crate::workload::number::{self, DecimalMark};
use crate::workload::text::quoted;
use crate::workload::time::{TimeUnit, Unit};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Repeats {
    Times(u64),
    Forever,
}

impl<'a> Member<'a> {
    pub fn members(&self) -> Result<&[Member<'a>], Fault> {
        match &self.value {
            Value::Object(members) => Ok(members),
            _ => Err(self.is_not("an object", "put its content in braces")),
        }
    }

    pub fn get(&self, key: &str) -> Result<Option<&Member<'a>>, Fault> {
        Ok(self.members()?.iter().rfind(|member| member.key == key))
    }

    pub fn time(&self, unit: TimeUnit) -> Result<Duration, Fault> {
        let number = number::split(self.word()).filter(|(_, rest)| rest.is_empty());
        let value = number.and_then(|(reading, _)| reading.with(DecimalMark::Point));
        let time = value.and_then(|value| Unit::Time(unit).duration(value));
        time.ok_or_else(|| self.is_not("a time from 0 to 10 years", "write a plain number"))
    }

    /// Microseconds. rt-app gives zero the meaning of "none".
    pub fn positive_time(&self) -> Result<Option<Duration>, Fault> {
        Ok(Some(self.time(TimeUnit::Us)?).filter(|time| !time.is_zero()))
    }

    pub fn text(&self) -> Option<&str> {
        match &self.value {
            Value::String(text) => Some(text),
            _ => None,
        }
    }

    /// The core that a list of just one names.
    pub fn only_cpu(&self) -> Option<u32> {
        match &self.value {
            Value::Array(cpus) => match cpus[..] {
                [Value::Word(cpu)] => cpu.trim_end_matches(".0").parse().ok(),
                _ => None,
            },
            _ => None,
        }
    }

    /// Whether it is -1, which stands for no limit.
    pub fn is_unlimited(&self) -> bool {
        self.whole_number() == "-1"
    }

    pub fn count(&self) -> Result<u64, Fault> {
        let count = self.whole_number().parse();
        count.map_err(|_| self.is_not("a count", "write a whole number"))
    }

    pub fn repeats(&self) -> Result<Repeats, Fault> {
        match self.is_unlimited() {
            true => Ok(Repeats::Forever),
            false => self.count().map(Repeats::Times),
        }
    }

    fn whole_number(&self) -> &str {
        self.word().strip_suffix(".0").unwrap_or(self.word())
    }

    fn word(&self) -> &str {
        match self.value {
            Value::Word(word) => word,
            _ => "",
        }
    }

    fn is_not(&self, wanted: &str, remedy: &str) -> Fault {
        Fault::at(
            self.line,
            format!("{} is not {wanted}", quoted(&self.key)),
            remedy,
        )
    }
}
