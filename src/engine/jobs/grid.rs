//! The releases of a periodic task that have yet to meet admission. Those among them that have
//! arrived are its *backlog*.

use crate::schedule::{Span, Time};

/// Evenly spaced releases.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Series {
    pub first: Time,
    pub period: Span,
    pub count: u64,
}

impl Series {
    fn arrived_by(self, time: Time) -> u64 {
        match time < self.first {
            true => 0,
            false => self
                .count
                .min(1 + (time - self.first).nanos() / self.period.nanos()),
        }
    }

    /// Takes so many from the front.
    #[inline]
    fn take(&mut self, count: u64) -> Self {
        let taken = Self { count, ..*self };
        self.first += self.period.times(count);
        self.count -= count;
        taken
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Grid {
    series: Series,
    /// What follows it, since a change that came while there was a backlog.
    then: Option<Series>,
}

impl Grid {
    pub fn new(series: Series) -> Self {
        Self { series, then: None }
    }

    /// `None` if no release is left.
    #[inline]
    pub fn ahead(&self) -> Option<Series> {
        (self.series.count > 0).then_some(self.series)
    }

    /// Takes at `most` so many of the releases that arrive by `time`, as far as they are evenly spaced.
    #[inline]
    pub fn take(&mut self, time: Time, most: u64) -> Option<Series> {
        let count = match most {
            _ if time < self.series.first => return None,
            1 => self.series.count.min(1),
            _ => self.series.arrived_by(time).min(most),
        };
        let taken = self.series.take(count);
        self.turn_over();
        (count > 0).then_some(taken)
    }

    /// Has `change` remake the releases that come after `now`.
    pub fn change_after(&mut self, now: Time, change: impl FnOnce(Series) -> Series) {
        let mut later = self.series;
        self.series = later.take(later.arrived_by(now));
        self.then = Some(change(self.then.unwrap_or(later)));
        self.turn_over();
    }

    /// Drops the releases that come after `now`.
    pub fn end(&mut self, now: Time) {
        self.change_after(now, |mut later| later.take(later.arrived_by(now)));
    }

    #[inline]
    fn turn_over(&mut self) {
        if self.series.count == 0 {
            self.series = self.then.take().unwrap_or(self.series);
        }
    }
}
