//! The samples behind a latency's percentiles.
//!
//! A histogram that reaches a second takes 24 KiB however few samples it holds, and a simulation
//! has three of them for each of thousands of streams. So samples are only listed until there are
//! many. Both forms give the same histogram.

use std::borrow::Cow;

use hdrhistogram::Histogram;

const SIGNIFICANT_FIGURES: u8 = 2;
/// The leading bits of a sample that a histogram with so many figures tells apart.
const SIGNIFICANT_BITS: u32 = 8;
/// A day. Longer samples share the last bucket, and still count in the exact maximum and mean.
const HIGHEST_NS: u64 = 86_400_000_000_000;
/// A full list takes a third of a histogram's memory.
const MOST_LISTED: usize = 1024;

/// The least value in a sample's bucket.
#[inline]
pub(super) fn bucket_of(nanos: u64) -> u64 {
    let dropped_bits = (u64::BITS - nanos.leading_zeros()).saturating_sub(SIGNIFICANT_BITS);
    nanos >> dropped_bits << dropped_bits
}

/// Times in nanoseconds.
#[derive(Clone)]
pub(super) enum Samples {
    Listed(Vec<u64>),
    Counted(Histogram<u64>),
}

impl Samples {
    /// Starts with no memory, and grows as samples come.
    pub fn growing() -> Self {
        Self::Listed(Vec::new())
    }

    /// Has all its memory from the start, so that recording never allocates.
    pub fn preallocated() -> Self {
        let histogram = Histogram::new_with_max(HIGHEST_NS, SIGNIFICANT_FIGURES);
        Self::Counted(histogram.expect("the bounds are valid"))
    }

    pub fn len(&self) -> u64 {
        match self {
            Self::Listed(list) => list.len() as u64,
            Self::Counted(histogram) => histogram.len(),
        }
    }

    pub fn histogram(&self) -> Cow<'_, Histogram<u64>> {
        match self {
            Self::Listed(list) => Cow::Owned(histogram_of(list)),
            Self::Counted(histogram) => Cow::Borrowed(histogram),
        }
    }

    /// The histogram to record into. From now on no sample is listed.
    #[inline]
    pub fn histogram_mut(&mut self) -> &mut Histogram<u64> {
        if let Self::Listed(list) = self {
            *self = Self::Counted(histogram_of(list));
        }
        match self {
            Self::Counted(histogram) => histogram,
            Self::Listed(_) => unreachable!("the list has just been counted"),
        }
    }

    #[inline]
    pub fn record(&mut self, nanos: u64) {
        match self {
            Self::Listed(list) if list.len() < MOST_LISTED => list.push(nanos),
            _ => count_in(self.histogram_mut(), nanos, 1),
        }
    }

    /// `self` must be of the growing kind.
    pub fn absorb(&mut self, other: &Self) {
        match other {
            Self::Listed(list) => list.iter().for_each(|nanos| self.record(*nanos)),
            Self::Counted(histogram) => {
                let added = self.histogram_mut().add(histogram);
                added.expect("a growing histogram takes any other");
            }
        }
    }

    pub fn clear(&mut self) {
        match self {
            Self::Listed(list) => list.clear(),
            Self::Counted(histogram) => histogram.reset(),
        }
    }
}

/// Records `count` samples of `nanos` each.
#[inline]
pub(super) fn count_in(histogram: &mut Histogram<u64>, nanos: u64, count: u64) {
    if count > 0 {
        let recorded = histogram.record_n(nanos.min(HIGHEST_NS), count);
        debug_assert!(recorded.is_ok(), "both kinds of histogram reach HIGHEST_NS");
    }
}

#[cold]
fn histogram_of(list: &[u64]) -> Histogram<u64> {
    let mut histogram = Histogram::new(SIGNIFICANT_FIGURES).expect("the precision is valid");
    for &nanos in list {
        count_in(&mut histogram, nanos, 1);
    }
    histogram
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn listed_samples_give_the_same_histogram_as_counted_ones() {
        for length in [0, 1, MOST_LISTED as u64, 3 * MOST_LISTED as u64] {
            let mut listed = Samples::growing();
            let mut counted = Samples::preallocated();
            for nanos in (0..length).map(|n| n * n * 977) {
                listed.record(nanos);
                counted.record(nanos);
            }
            let mut merged = Samples::growing();
            merged.absorb(&listed);
            assert_eq!(merged.len(), length);
            let (merged, counted) = (merged.histogram(), counted.histogram());
            assert!(merged.iter_recorded().eq(counted.iter_recorded()));
        }
    }
}
