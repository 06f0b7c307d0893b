//! What a check finds.

use std::time::Duration;

/// What [`check`](super::check) found for one stream.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct StreamCheck {
    /// The stream's name.
    pub name: String,
    /// The share of a processor that it needs: in the long run for tasks, and from the first
    /// arrival to the last deadline for jobs.
    pub utilization: f64,
    /// Whether it is packable.
    pub verdict: Verdict,
    /// How many packable streams [`pack`](super::pack()) can split it into; fewer may exist. `None` if some job
    /// does not fit its own window, or if it takes more than 4,096.
    pub streams_needed: Option<usize>,
}

/// Whether a stream is packable: whether no window holds more work than its length.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// One processor can meet every deadline, for ever.
    Packable,
    /// It cannot.
    Overloaded(Overload),
    /// The tasks' utilization is so close to 1 that the analysis gave up.
    Undecided,
}

/// A window that holds more work than its length.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Overload {
    /// When it begins.
    pub start: Duration,
    /// When it ends.
    pub end: Duration,
    /// The work that both arrives and is due within it.
    pub demand: Duration,
    /// The time that blocking takes from it, beside that work.
    pub blocking: Duration,
    /// The indices of the jobs or tasks that this work comes from, ascending.
    pub members: Vec<usize>,
    /// Whether the window is the one that would arise with no offsets, because following the real
    /// ones would take too long, or there is blocking. With a utilization up to 1, the offsets may
    /// then avoid it.
    pub ignores_offsets: bool,
}
