//! Latency histograms.

use std::fmt;
use std::time::Duration;

use super::samples::{Samples, bucket_of, count_in};
use crate::schedule::Span;

/// The distribution of one latency.
///
/// The count, minimum, mean and maximum are exact. Percentiles are at most 1% too high, for values
/// up to a day. With no samples, all are zero.
#[derive(Clone)]
pub struct Latency {
    pub(super) samples: Samples,
    pub(super) min_ns: u64,
    pub(super) max_ns: u64,
    pub(super) sum_ns: u128,
}

impl Latency {
    /// How many samples there are.
    pub fn count(&self) -> u64 {
        self.samples.len()
    }

    /// The least sample.
    pub fn min(&self) -> Duration {
        Duration::from_nanos(self.min_ns.min(self.max_ns))
    }

    /// The greatest sample.
    pub fn max(&self) -> Duration {
        Duration::from_nanos(self.max_ns)
    }

    /// The mean of the samples.
    pub fn mean(&self) -> Duration {
        Duration::from_nanos((self.sum_ns / u128::from(self.count().max(1))) as u64)
    }

    /// The value that `percent` (0 to 100) of the samples do not exceed.
    pub fn percentile(&self, percent: f64) -> Duration {
        if percent >= 100.0 {
            return self.max();
        }
        let bucket_edge = self
            .samples
            .histogram()
            .value_at_percentile(percent.max(0.0));
        Duration::from_nanos(bucket_edge).clamp(self.min(), self.max())
    }

    /// Starts small and grows as samples come.
    pub(super) fn growing() -> Self {
        Self::around(Samples::growing())
    }

    /// Has all its memory from the start, so that recording never allocates.
    fn preallocated() -> Self {
        Self::around(Samples::preallocated())
    }

    fn around(samples: Samples) -> Self {
        Self {
            samples,
            min_ns: u64::MAX,
            max_ns: 0,
            sum_ns: 0,
        }
    }

    #[inline]
    pub(crate) fn record(&mut self, sample: Span) {
        let nanos = sample.nanos();
        self.min_ns = self.min_ns.min(nanos);
        self.max_ns = self.max_ns.max(nanos);
        self.sum_ns += u128::from(nanos);
        self.samples.record(nanos);
    }

    /// Quicker than one by one where neighbouring samples are close, as those of a bundle are.
    pub(super) fn record_all(&mut self, samples: impl Iterator<Item = Span>) {
        if let Samples::Listed(_) = self.samples {
            return samples.for_each(|sample| self.record(sample));
        }
        let mut min = self.min_ns;
        let mut max = self.max_ns;
        let mut sum = self.sum_ns;
        let histogram = self.samples.histogram_mut();
        let mut bucket = 0;
        let mut count = 0;
        for nanos in samples.map(Span::nanos) {
            min = min.min(nanos);
            max = max.max(nanos);
            sum += u128::from(nanos);
            if bucket_of(nanos) != bucket {
                count_in(histogram, bucket, count);
                bucket = bucket_of(nanos);
                count = 0;
            }
            count += 1;
        }
        count_in(histogram, bucket, count);
        self.min_ns = min;
        self.max_ns = max;
        self.sum_ns = sum;
    }

    /// `self` must be of the growing kind.
    fn absorb(&mut self, other: &Self) {
        if other.count() > 0 {
            self.min_ns = self.min_ns.min(other.min_ns);
            self.max_ns = self.max_ns.max(other.max_ns);
            self.sum_ns += other.sum_ns;
            self.samples.absorb(&other.samples);
        }
    }

    fn clear(&mut self) {
        if self.count() > 0 {
            self.samples.clear();
            (self.min_ns, self.max_ns, self.sum_ns) = (u64::MAX, 0, 0);
        }
    }
}

impl PartialEq for Latency {
    fn eq(&self, other: &Self) -> bool {
        let figures = |of: &Self| (of.count(), of.min(), of.mean(), of.max());
        let (ours, theirs) = (self.samples.histogram(), other.samples.histogram());
        figures(self) == figures(other) && ours.iter_recorded().eq(theirs.iter_recorded())
    }
}

impl fmt::Debug for Latency {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Latency")
            .field("count", &self.count())
            .field("p50", &self.percentile(50.0))
            .field("p99", &self.percentile(99.0))
            .field("max", &self.max())
            .finish()
    }
}

/// The latencies that are recorded.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Latencies {
    /// From a job's arrival to its start. Most of it is deliberate.
    pub start_delay: Latency,
    /// From a job's arrival to its end.
    pub response: Latency,
    /// From its end to its deadline, for a job that was on time.
    pub slack: Latency,
    /// From its deadline to its end, for a job that was late.
    pub lateness: Latency,
    /// From when a sleeping worker was due to start a job until it did. Empty in a simulation.
    pub wakeup_lateness: Latency,
}

impl Latencies {
    pub(crate) fn growing() -> Self {
        Self::from_fn(Latency::growing)
    }

    pub(crate) fn preallocated() -> Self {
        Self::from_fn(Latency::preallocated)
    }

    pub(crate) fn absorb(&mut self, other: &Self) {
        self.start_delay.absorb(&other.start_delay);
        self.response.absorb(&other.response);
        self.slack.absorb(&other.slack);
        self.lateness.absorb(&other.lateness);
        self.wakeup_lateness.absorb(&other.wakeup_lateness);
    }

    pub(crate) fn clear(&mut self) {
        self.start_delay.clear();
        self.response.clear();
        self.slack.clear();
        self.lateness.clear();
        self.wakeup_lateness.clear();
    }

    fn from_fn(make: fn() -> Latency) -> Self {
        Self {
            start_delay: make(),
            response: make(),
            slack: make(),
            lateness: make(),
            wakeup_lateness: make(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn zero_an_hour_and_a_year_are_recorded_with_exact_extremes() {
        let hour = Duration::from_secs(3600) + Duration::from_nanos(7);
        for mut latency in [Latency::growing(), Latency::preallocated()] {
            latency.record(Span::ZERO);
            latency.record(hour.into());
            assert_eq!((latency.min(), latency.max()), (Duration::ZERO, hour));
            assert_eq!(latency.percentile(50.0), Duration::ZERO);
            assert_eq!(latency.percentile(99.0), hour);
            latency.record((hour * 8760).into());
            assert_eq!((latency.count(), latency.max()), (3, hour * 8760));
        }
    }

    #[test]
    fn recording_many_at_once_equals_recording_each() {
        let samples = (0..3000).map(|n| Span::from_nanos(n * n * 977 % 5_000_000));
        let (mut each, mut all) = (Latency::preallocated(), Latency::preallocated());
        samples.clone().for_each(|sample| each.record(sample));
        all.record_all(samples);
        assert_eq!(each, all);
    }

    #[test]
    fn percentiles_are_at_most_one_percent_high() {
        let mut latency = Latency::preallocated();
        (1..=1000).for_each(|micros| latency.record(Span::from_micros(micros)));
        assert!((500_000..=505_000).contains(&latency.percentile(50.0).as_nanos()));
        assert_eq!(latency.mean(), Duration::from_nanos(500_500));
    }
}
