//! Points and lengths of time, in integer nanoseconds.

use std::ops::{Add, AddAssign, Sub, SubAssign};
use std::time::Duration;

/// About 36 years. Longer inputs are clamped to it, so that sums of a few times cannot overflow.
const HORIZON: i64 = 1 << 60;

/// A point in time, counted from the start of a run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Time(i64);

/// A length of time. Negative slack is a negative span.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Span(i64);

impl Time {
    pub const ZERO: Self = Self(0);
    /// The latest time that an input can name.
    pub const HORIZON: Self = Self(HORIZON);
    /// Later than any deadline. A job's start and its window can each be as long as the horizon.
    pub const PAST_EVERY_DEADLINE: Self = Self(5 * (HORIZON / 2));
    /// Later than any input, even after all queued work has been subtracted from it.
    pub const NEVER: Self = Self(4 * HORIZON);

    #[inline]
    pub fn after_start(offset: Duration) -> Self {
        Self::ZERO + Span::from(offset)
    }

    #[inline]
    pub fn since_start(self) -> Span {
        self - Self::ZERO
    }

    /// The latest multiple of `step` that is not after `self`.
    #[inline]
    pub fn floor_to(self, step: Span) -> Self {
        Self(self.0 - self.0.rem_euclid(step.0))
    }
}

impl Span {
    pub const ZERO: Self = Self(0);

    /// The longest that an input can name.
    pub const HORIZON: Self = Self(HORIZON);

    #[inline]
    pub const fn from_nanos(nanos: i64) -> Self {
        Self(nanos)
    }

    #[inline]
    pub const fn from_micros(micros: i64) -> Self {
        Self(micros * 1_000)
    }

    #[inline]
    pub const fn from_millis(millis: i64) -> Self {
        Self(millis * 1_000_000)
    }

    /// The length in nanoseconds; zero if negative.
    #[inline]
    pub fn nanos(self) -> u64 {
        self.0.max(0) as u64
    }

    /// The length as a `Duration`; zero if negative.
    #[inline]
    pub fn duration(self) -> Duration {
        Duration::from_nanos(self.nanos())
    }

    #[inline]
    pub fn scaled(self, factor: f64) -> Self {
        Self((self.0 as f64 * factor) as i64)
    }

    /// An addition that cannot overflow, however many inputs are summed.
    #[inline]
    pub fn saturating_add(self, other: Self) -> Self {
        Self((self.0 + other.0).min(4 * HORIZON))
    }

    pub const fn doubled(self) -> Self {
        Self(2 * self.0)
    }

    #[inline]
    pub fn halved(self) -> Self {
        Self(self.0 / 2)
    }

    #[inline]
    pub fn divided_by(self, count: u64) -> Self {
        Self(self.0 / count as i64)
    }

    /// Zero in place of a negative length.
    #[inline]
    pub fn or_zero(self) -> Self {
        self.max(Self::ZERO)
    }

    #[inline]
    pub fn times(self, count: u64) -> Self {
        Self(self.nanos().saturating_mul(count).min(HORIZON as u64) as i64)
    }
}

impl From<Duration> for Span {
    #[inline]
    fn from(duration: Duration) -> Self {
        const SECOND: i64 = 1_000_000_000;
        let seconds = duration.as_secs().min((HORIZON / SECOND + 1) as u64) as i64;
        Self((seconds * SECOND + i64::from(duration.subsec_nanos())).min(HORIZON))
    }
}

impl Sub for Time {
    type Output = Span;

    #[inline]
    fn sub(self, earlier: Self) -> Span {
        Span(self.0 - earlier.0)
    }
}

macro_rules! shift_by_span {
    ($($kind:ident),*) => {$(
        impl Add<Span> for $kind {
            type Output = Self;

            #[inline]
            fn add(self, span: Span) -> Self {
                Self(self.0 + span.0)
            }
        }

        impl Sub<Span> for $kind {
            type Output = Self;

            #[inline]
            fn sub(self, span: Span) -> Self {
                Self(self.0 - span.0)
            }
        }

        impl AddAssign<Span> for $kind {
            #[inline]
            fn add_assign(&mut self, span: Span) {
                self.0 += span.0;
            }
        }

        impl SubAssign<Span> for $kind {
            #[inline]
            fn sub_assign(&mut self, span: Span) {
                self.0 -= span.0;
            }
        }
    )*};
}

shift_by_span!(Time, Span);
