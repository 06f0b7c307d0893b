//! The engine's tuning constants, each with its reason. docs/glossary.md explains the terms.
//!
//! A name with `PART` in it is a divisor: 4 stands for a quarter.

mod batches;
mod budgets;
mod leeway;
mod limits;
mod overload;
#[cfg(unix)]
pub(super) mod reactor;
mod steps;
mod threads;

use crate::schedule::Span;
pub(super) use batches::*;
pub(crate) use budgets::*;
pub(super) use leeway::*;
pub(crate) use limits::*;
pub(super) use overload::*;
pub(super) use steps::*;
pub(crate) use threads::*;

const fn us(micros: i64) -> Span {
    Span::from_micros(micros)
}

const fn ms(millis: i64) -> Span {
    Span::from_millis(millis)
}
