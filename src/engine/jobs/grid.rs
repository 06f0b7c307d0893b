//! The releases of a periodic task that have yet to meet admission. Those among them that have
//! arrived are its *backlog*.

use arrayvec::ArrayVec;

use crate::schedule::{Span, Time};

/// Evenly spaced releases.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Series {
    pub first: Time,
    pub period: Span,
    pub count: u64,
}

impl Series {
    pub fn new(first: Time, period: Span, count: u64) -> Self {
        Self {
            first,
            period,
            count,
        }
    }

    /// How many of the releases arrive by `time`.
    fn arrived_by(self, time: Time) -> u64 {
        if time < self.first {
            return 0;
        }
        let periods = (time - self.first).nanos() / self.period.nanos();
        self.count.min(1 + periods)
    }

    /// Takes so many from the front.
    fn take(&mut self, count: u64) -> Self {
        let taken = Self { count, ..*self };
        self.first += self.period.times(count);
        self.count -= count;
        taken
    }
}

/// The series are in order, and none is empty. A change of period during a backlog adds one.
#[derive(Clone, Debug, Default)]
pub(super) struct Grid(ArrayVec<Series, 4>);

impl Grid {
    pub fn new(series: Series) -> Self {
        Self((series.count > 0).then_some(series).into_iter().collect())
    }

    /// The series that the next release belongs to. `None` if no release is left.
    pub fn ahead(&self) -> Option<Series> {
        self.0.first().copied()
    }

    /// Takes at `most` so many of the releases that arrive by `time`, as far as they are evenly spaced.
    pub fn take(&mut self, time: Time, most: u64) -> Option<Series> {
        let series = self.0.first_mut().filter(|series| series.first <= time)?;
        let taken = series.take(most.min(series.arrived_by(time)));
        if series.count == 0 {
            self.0.remove(0);
        }
        Some(taken)
    }

    /// Whether the backlog has outlived two changes, so that the grid is nearly full.
    pub fn is_behind(&self) -> bool {
        self.0.len() > 2
    }

    /// Has `change` remake the releases that come after `now`. If there is no room for that,
    /// returns the oldest series, which is lost.
    pub fn change_after(&mut self, now: Time, change: impl Fn(Series) -> Series) -> Option<Series> {
        let mut later = self.0.pop().unwrap_or(Series::new(now, Span::HORIZON, 0));
        let arrived = later.take(later.arrived_by(now));
        self.0.extend((arrived.count > 0).then_some(arrived));
        let changed = Some(change(later)).filter(|series| series.count > 0);
        let lost = (changed.is_some() && self.0.is_full()).then(|| self.0.remove(0));
        self.0.extend(changed);
        lost
    }
}
