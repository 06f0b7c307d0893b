//! When a periodic task's releases arrive, worked out from what the application asked for.

use crate::schedule::{Span, Time};

pub struct Grid {
    /// In order. A change of period begins a new one.
    stretches: Vec<Stretch>,
    count: u64,
}

#[derive(Clone, Copy)]
struct Stretch {
    first: u64,
    start: Time,
    period: Span,
}

impl Grid {
    pub fn new(start: Time, period: Span, count: u64) -> Self {
        let first = 0;
        Self {
            stretches: vec![Stretch {
                first,
                start,
                period,
            }],
            count,
        }
    }

    pub fn arrival(&self, release: u64) -> Time {
        let stretch = self.stretches.iter().rfind(|it| it.first <= release);
        let stretch = stretch.expect("the first begins at zero");
        stretch.start + stretch.period.times(release - stretch.first)
    }

    pub fn arrived_by(&self, now: Time) -> u64 {
        let stretch = self.stretches.iter().rfind(|it| it.start <= now);
        let arrived = stretch.map(|it| it.first + (now - it.start).nanos() / it.period.nanos() + 1);
        arrived.unwrap_or(0).min(self.count)
    }

    /// The number of the release that arrives at just this time, if one does.
    pub fn release_at(&self, arrival: Time) -> Option<u64> {
        let release = self.arrived_by(arrival).checked_sub(1)?;
        (self.arrival(release) == arrival).then_some(release)
    }

    /// The next release keeps its time, and those after it follow the new period.
    pub fn set_period(&mut self, now: Time, period: Span) {
        let first = self.arrived_by(now);
        let start = self.arrival(first);
        self.stretches.push(Stretch {
            first,
            start,
            period,
        });
    }
}
