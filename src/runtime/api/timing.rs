//! The values that say when a job is due, how long it needs, and how often it is released.
//!
//! They are plain data, and making one never fails. A spawn checks them.

use std::time::{Duration, Instant};

/// When a job must have finished. Add a [`budget`](Self::budget), or a
/// [`learned_budget`](Self::learned_budget), to get a [`Timing`].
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
    /// Due this long after the job arrives: at `spawn`, at the start time given to `spawn_at`, at
    /// each release of a periodic task, or at each wake of a future.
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
            budget: Some(budget),
            name: Name::None,
            start_within: Duration::MAX,
        }
    }

    /// Lets the executor learn the budget from the runs of this call site and type of closure, or of
    /// this task.
    ///
    /// The first such job starts at once, and later ones reserve what the last few took. A job that
    /// takes longer gets more time as far as other jobs can spare it. So its deadline is met only as
    /// long as the estimate is good, but a bad estimate never makes a job with a declared budget late.
    /// [`Report::tasks`](crate::Report::tasks) shows what was learned.
    pub const fn learned_budget(self) -> Timing {
        Timing {
            due: self.0,
            budget: None,
            name: Name::None,
            start_within: Duration::MAX,
        }
    }
}

/// A deadline and a budget, made with [`Deadline::budget`] or [`Deadline::learned_budget`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timing {
    pub(super) due: Due,
    /// `None` if the budget is to be learned.
    pub(super) budget: Option<Duration>,
    pub(super) name: Name,
    pub(super) start_within: Duration,
}

/// What the report lists a job under.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Name {
    /// The job has no name, and is listed under its call site.
    None,
    Text(&'static str),
    #[cfg(feature = "cli")]
    /// A row of the table given to `with_rows`.
    Row(u16),
}

/// Counts these jobs in a row of the table given to `with_rows`.
#[cfg(feature = "cli")]
pub fn in_row(timing: Timing, row: u16) -> Timing {
    Timing {
        name: Name::Row(row),
        ..timing
    }
}

impl Timing {
    /// Names these jobs in [`Report::tasks`](crate::Report::tasks), in place of their source
    /// location. Each name learns its own budget, so use names where one call site spawns jobs of
    /// different lengths.
    #[must_use]
    pub const fn named(mut self, name: &'static str) -> Self {
        self.name = Name::Text(name);
        self
    }

    /// Delays these jobs by no more than `delay` to save a wake-up. With zero, a control loop runs
    /// at each release, as a thread that sleeps would.
    ///
    /// This changes neither the deadline nor admission. A job that starts later than `delay` still has
    /// until its deadline, and jobs that are due earlier still go first.
    #[must_use]
    pub const fn start_within(mut self, delay: Duration) -> Self {
        self.start_within = delay;
        self
    }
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
    /// The number of releases. `u64::MAX` is more than any task lives to see.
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

    /// Puts the first release at `start`. If that has passed, the releases still count their periods
    /// from it, and those that can no longer be on time are skipped and counted.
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
