//! What the flags tell the readers.

use std::time::Duration;

use encoding_rs::Encoding;

use super::number::DecimalMark;
use super::time::TimeUnit;

/// What a file may lack. None of it overrides what the file does say, except `duration`.
#[derive(Clone, Debug, Default)]
pub struct Options {
    /// The unit of times that have none.
    pub unit: Option<TimeUnit>,
    /// The relative deadline of rows that have none.
    pub deadline: Option<Duration>,
    /// The header of the column that names each row's stream.
    pub stream_column: Option<String>,
    /// The encoding of a file without a byte-order mark.
    pub encoding: Option<&'static Encoding>,
    pub decimal: Option<DecimalMark>,
    /// How far to unroll an rt-app file's loops.
    pub duration: Option<Duration>,
}
