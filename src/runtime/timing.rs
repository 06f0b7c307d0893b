//! When a job is due and how long it needs.

use std::time::{Duration, Instant};

/// When a job must have finished. Add a [`budget`](Self::budget) to get a [`Timing`].
///
/// ```
/// # use std::time::Duration;
/// let timing = drowse::Deadline::within(Duration::from_millis(50))
///     .budget(Duration::from_micros(200));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Deadline(pub(super) Due);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Due {
    Within(Duration),
    At(Instant),
}

impl Deadline {
    /// Due this long after the job arrives: at `spawn`, at the start time given to `spawn_at`, or
    /// at each release of a periodic task.
    pub const fn within(duration: Duration) -> Self {
        Self(Due::Within(duration))
    }

    /// Due at this instant.
    pub const fn at(instant: Instant) -> Self {
        Self(Due::At(instant))
    }

    /// Declares the most time that the job needs on a core of its own.
    ///
    /// The executor reserves this much. A job that takes longer is not stopped, but goes on below
    /// all other jobs and without its guarantee.
    pub const fn budget(self, budget: Duration) -> Timing {
        Timing {
            due: self.0,
            budget,
        }
    }
}

/// A deadline and a budget, made with [`Deadline::budget`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timing {
    pub(super) due: Due,
    pub(super) budget: Duration,
}

/// When a periodic task releases its jobs. A plain [`Duration`] converts to "from now, for ever".
///
/// ```
/// # use std::time::{Duration, Instant};
/// let hundred_steps = drowse::Period::every(Duration::from_millis(10))
///     .starting_at(Instant::now() + Duration::from_secs(1))
///     .times(100);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Period {
    pub(super) length: Duration,
    pub(super) start: Option<Instant>,
    pub(super) count: u64,
}

impl Period {
    /// A release now and one after each `length`, which must be at least 10 µs.
    pub const fn every(length: Duration) -> Self {
        Self {
            length,
            start: None,
            count: u64::MAX,
        }
    }

    /// Puts the first release at `start`. If that has passed, the releases keep to its grid, and
    /// those that can no longer be on time are skipped and counted.
    pub const fn starting_at(mut self, start: Instant) -> Self {
        self.start = Some(start);
        self
    }

    /// Ends the task after `count` releases, refused and skipped ones included.
    pub const fn times(mut self, count: u64) -> Self {
        self.count = count;
        self
    }
}

impl From<Duration> for Period {
    fn from(length: Duration) -> Self {
        Self::every(length)
    }
}
