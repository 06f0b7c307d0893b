//! Units, and numbers with units as times.

use std::time::Duration;

use super::number::{self, Decimal, DecimalMark};

/// Ten years: a sum of three such times still lies within the scheduler's range.
pub(super) const MAX_TIME: Duration = Duration::from_secs(3650 * 86_400);

/// A unit of time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum TimeUnit {
    Ns,
    #[value(alias = "µs", alias = "μs")]
    Us,
    Ms,
    S,
    Min,
    H,
}

/// A unit of time, or of a rate that stands for its period.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Unit {
    Time(TimeUnit),
    Hertz,
    Kilohertz,
}

impl Unit {
    pub fn named(name: &str) -> Option<Self> {
        Some(Self::Time(match name.to_lowercase().as_str() {
            "ns" | "nsec" | "nsecs" | "nanos" | "nanosecond" | "nanoseconds" => TimeUnit::Ns,
            // The micro sign, then the Greek letter.
            "us" | "\u{b5}s" | "\u{3bc}s" | "usec" | "\u{b5}sec" | "\u{3bc}sec" | "usecs"
            | "micros" | "microsecond" | "microseconds" => TimeUnit::Us,
            "ms" | "msec" | "msecs" | "millis" | "millisecond" | "milliseconds" => TimeUnit::Ms,
            "s" | "sec" | "secs" | "second" | "seconds" => TimeUnit::S,
            "min" | "mins" | "minute" | "minutes" => TimeUnit::Min,
            "h" | "hour" | "hours" => TimeUnit::H,
            "hz" | "hertz" => return Some(Self::Hertz),
            "khz" => return Some(Self::Kilohertz),
            _ => return None,
        }))
    }

    pub fn is_rate(self) -> bool {
        !matches!(self, Self::Time(_))
    }

    /// `value` of this unit to the nearest nanosecond; `None` past [`MAX_TIME`].
    pub fn duration(self, value: Decimal) -> Option<Duration> {
        let nanos = match self {
            Self::Time(TimeUnit::Ns) => value.times(1, 0),
            Self::Time(TimeUnit::Us) => value.times(1, 3),
            Self::Time(TimeUnit::Ms) => value.times(1, 6),
            Self::Time(TimeUnit::S) => value.times(1, 9),
            Self::Time(TimeUnit::Min) => value.times(60, 9),
            Self::Time(TimeUnit::H) => value.times(3600, 9),
            Self::Hertz => value.reciprocal(9),
            Self::Kilohertz => value.reciprocal(6),
        };
        let time = Duration::from_nanos(nanos?.try_into().ok()?);
        (time <= MAX_TIME).then_some(time)
    }
}

/// Reads a flag's value, such as `1.5ms`. Only zero may go without a unit.
pub fn parse_duration(text: &str) -> Result<Duration, &'static str> {
    const FORM: &str = "write a time such as 250us, 1.5ms or 10s (units: ns, us, ms, s, min, h)";
    // With a comma, `1,500ms` would be a guess between two values.
    let number = number::split(text.trim()).filter(|_| !text.contains(','));
    let (reading, unit) = number.ok_or(FORM)?;
    let value = reading.with(DecimalMark::Point).ok_or(FORM)?;
    if unit.is_empty() && value.is_zero() {
        return Ok(Duration::ZERO);
    }
    let unit = Unit::named(unit).filter(|unit| !unit.is_rate());
    unit.ok_or(FORM)?
        .duration(value)
        .ok_or("the limit is 10 years")
}

/// Whether `text` is a number, with or without a unit.
pub(super) fn is_quantity(text: &str) -> bool {
    number::split(text).is_some_and(|(_, unit)| unit.is_empty() || Unit::named(unit).is_some())
}
