//! Times, short to write and to read.

use std::ops::Range;

use crate::schedule::{Span, Time};

pub const fn us(micros: i64) -> Span {
    Span::from_micros(micros)
}

pub const fn ms(millis: i64) -> Span {
    Span::from_millis(millis)
}

pub fn overlap(one: &Range<Time>, other: &Range<Time>) -> bool {
    one.start <= other.end && other.start <= one.end
}

/// In milliseconds, to the microsecond.
pub fn long(span: Span) -> String {
    let nanos = span.nanos() as f64 - (Span::ZERO - span).nanos() as f64;
    format!("{:.3} ms", nanos / 1e6)
}

pub fn when(time: Time) -> String {
    long(time.since_start())
}
