//! The whole of a run in equal bins of time, whose number does not grow with the jobs.

use drowse::report::JobOutcome;
use serde::Serialize;

use crate::pictures::recording::{History, Nanos, Recording, Window, nanos};

/// The bins of all processors together; with many processors each gets fewer.
const BINS_IN_ALL: usize = 120_000;
const FEWEST_BINS: usize = 16;
const MOST_BINS: usize = 8192;
/// Shares of a bin are given in thousandths.
const WHOLE_BIN: u128 = 1000;

#[derive(Clone, Copy)]
pub struct Bins {
    pub width: Nanos,
    count: usize,
}

impl Bins {
    pub fn covering(end: Nanos, recordings: &[Recording]) -> Self {
        let processors = recordings.iter().flat_map(|run| &run.processors);
        let woken = processors.filter(|history| !history.wakeups.is_empty());
        let count = (BINS_IN_ALL / woken.count().max(1)).clamp(FEWEST_BINS, MOST_BINS);
        let width = end.div_ceil(count as Nanos);
        Self {
            width,
            count: end.div_ceil(width) as usize,
        }
    }

    fn at(self, time: Nanos) -> usize {
        (time / self.width).min(self.count as Nanos - 1) as usize
    }

    fn tally(self, times: impl Iterator<Item = Nanos>) -> Vec<u64> {
        let mut counts = vec![0; self.count];
        times.for_each(|time| counts[self.at(time)] += 1);
        counts
    }

    /// How much of each bin the `windows` cover. It rounds up, so that a microsecond of work in a
    /// bin of seconds is not shown as none.
    fn shares(self, windows: impl Iterator<Item = Window>) -> Vec<u16> {
        let mut covered: Vec<Nanos> = vec![0; self.count];
        for window in windows {
            let bins = self.at(window.from)..=self.at(window.to);
            for (bin, time) in bins.clone().zip(&mut covered[bins]) {
                let start = bin as Nanos * self.width;
                let to = window.to.min(start.saturating_add(self.width));
                *time += to.saturating_sub(window.from.max(start));
            }
        }
        let share = |time| (u128::from(time) * WHOLE_BIN).div_ceil(self.width.into()) as u16;
        covered.into_iter().map(share).collect()
    }
}

/// What a run's jobs did in each bin, whichever processor they went to.
#[derive(Serialize)]
pub struct RunSummary {
    arrivals: Vec<u64>,
    rejections: Vec<u64>,
}

impl RunSummary {
    pub fn new(recording: &Recording, bins: Bins) -> Self {
        let jobs = recording.jobs.iter();
        let rejected = jobs
            .clone()
            .filter(|job| job.outcome == JobOutcome::Rejected);
        Self {
            arrivals: bins.tally(jobs.map(|job| nanos(job.arrival))),
            rejections: bins.tally(rejected.map(|job| nanos(job.arrival))),
        }
    }
}

/// What a processor did in each bin.
#[derive(Serialize)]
pub struct ProcessorSummary {
    busy: Vec<u16>,
    standby: Vec<u16>,
    wakeups: Vec<u64>,
    misses: Vec<u64>,
}

impl ProcessorSummary {
    /// `misses` are the times at which its late jobs ended.
    pub fn new(history: &History, misses: &[Nanos], bins: Bins) -> Self {
        let shares = |busy| {
            let spells = history.spells.iter().filter(|spell| spell.busy == busy);
            bins.shares(spells.map(|spell| spell.during))
        };
        Self {
            busy: shares(true),
            standby: shares(false),
            wakeups: bins.tally(history.wakeups.iter().copied()),
            misses: bins.tally(misses.iter().copied()),
        }
    }
}
