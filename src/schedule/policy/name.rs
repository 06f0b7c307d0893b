//! The policies by name.

use std::fmt;

/// How jobs are placed, and when processors wake and turn off.
///
/// Energy bounds compare with the least energy that one processor needs when it knows all jobs
/// ahead. They hold on an ideal machine, for streams that are *packable*: one core could meet all of a
/// stream's deadlines. `k` is the number of streams.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "kebab-case")
)]
#[non_exhaustive]
pub enum Policy {
    /// The k+1 rule: jobs that can wait gather on one shared processor, and each stream has one
    /// more for jobs that do not fit there. At most 4k times the optimum.
    #[default]
    Shared,
    /// Two processors for each stream. At most 4 times the optimum, stream by stream.
    Paired,
    /// [`Paired`](Self::Paired) for jobs of one equal budget; any other is refused. At most 3.59
    /// times the optimum, stream by stream, when all times are multiples of that budget.
    Unit,
    /// With h processors, h − k groups of streams, each under the k+1 rule; `Paired` from h = 2k.
    /// At most 4⌈k/(h−k)⌉ times the optimum, group by group.
    Grouped,
    /// A processor for each stream, woken on arrival and off after idling for the break-even time.
    Eager,
    /// A processor for each stream, never off.
    AlwaysOn,
    /// Every job waits until it has no slack left. A bad example, for simulation only.
    Lazy,
    /// The least energy on one processor, with all jobs known ahead. For simulation only.
    Optimum,
    /// For loads beyond one core: `Shared` while one processor holds the work, then further
    /// processors fill one at a time, whichever streams the work comes from. With a
    /// [reserve](crate::Builder::reserves) for each stream, no packable stream is refused. No energy
    /// bound is proved.
    Packed,
}

impl Policy {
    /// Every policy.
    pub const ALL: &[Self] = &[
        Self::Shared,
        Self::Paired,
        Self::Unit,
        Self::Grouped,
        Self::Eager,
        Self::AlwaysOn,
        Self::Lazy,
        Self::Optimum,
        Self::Packed,
    ];

    /// The name used on the command line and in reports.
    pub fn name(self) -> &'static str {
        match self {
            Self::Shared => "shared",
            Self::Paired => "paired",
            Self::Unit => "unit",
            Self::Grouped => "grouped",
            Self::Eager => "eager",
            Self::AlwaysOn => "always-on",
            Self::Lazy => "lazy",
            Self::Optimum => "optimum",
            Self::Packed => "packed",
        }
    }

    /// Whether a job may be kept waiting while its processor is idle.
    pub(crate) fn delays(self) -> bool {
        !matches!(self, Self::Eager | Self::AlwaysOn)
    }
}

impl fmt::Display for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
