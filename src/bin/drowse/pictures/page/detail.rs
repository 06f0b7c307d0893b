//! Chooses where the page holds every job, when it cannot afford to everywhere.
//!
//! The time axis is cut into stretches of equally many jobs, so that a burst in an hour of silence
//! is cut as finely as steady load. Kept are those around the opening view, then those with
//! misses and refusals, then a spread of the rest.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use drowse::report::{JobOutcome, JobRecord};

use crate::pictures::recording::{Execution, Nanos, Recording, Window, moment, nanos};

/// How many stretches the budget pays for, and how many of them each purpose may take.
const STRETCHES: usize = 100;
const FOR_OPENING: usize = 30;
const FOR_MISSES: usize = 50;
const FOR_REFUSALS: usize = 10;

pub struct Detail {
    /// In order of time, and apart from each other.
    pub windows: Vec<Window>,
    /// The most jobs that one run may contribute.
    ceiling: usize,
}

impl Detail {
    /// Windows in which about `budget` jobs of all runs together end.
    pub fn choose(recordings: &[Recording], opening: Window, end: Nanos, budget: usize) -> Self {
        let jobs = || recordings.iter().flat_map(|recording| recording.jobs);
        let total = jobs().count();
        if total <= budget {
            return Self {
                windows: vec![Window { from: 0, to: end }],
                ceiling: total,
            };
        }
        let stretches = Stretches::cut(jobs().map(moment).collect(), budget / STRETCHES, end);
        let mut kept = BTreeSet::new();
        let mut keep = |wanted: &mut dyn Iterator<Item = usize>, allowance: usize| {
            let limit = (kept.len() + allowance).min(STRETCHES);
            for stretch in wanted.filter(|&stretch| stretch < stretches.count()) {
                if kept.len() == limit {
                    break;
                }
                kept.insert(stretch);
            }
            STRETCHES - kept.len()
        };
        let first = stretches.at(opening.from).saturating_sub(2);
        keep(&mut (first..stretches.count()), FOR_OPENING);
        let refused = jobs().filter(|job| job.outcome == JobOutcome::Rejected);
        let mut refusals = refused.map(|job| stretches.at(moment(job)));
        keep(&mut stretches.around_misses(jobs()), FOR_MISSES);
        let left = keep(&mut refusals, FOR_REFUSALS);
        let last = stretches.count() - 1;
        keep(&mut (0..left).map(|step| step * last / (left - 1)), left);

        let mut windows: Vec<Window> = Vec::new();
        for window in kept.into_iter().map(|stretch| stretches.window(stretch)) {
            match windows.last_mut() {
                Some(previous) if previous.to == window.from => previous.to = window.to,
                _ => windows.push(window),
            }
        }
        let traced = recordings.iter().filter(|run| !run.jobs.is_empty()).count();
        Self {
            windows,
            ceiling: (2 * budget / traced).max(1),
        }
    }

    pub fn touches(&self, time: Window) -> bool {
        let next = self.windows.partition_point(|kept| kept.to < time.from);
        let next = self.windows.get(next);
        next.is_some_and(|kept| kept.from <= time.to)
    }

    /// The jobs that run or arrive in the windows, and whether some had to be left out even so.
    /// Any number of jobs can arrive, or be refused, in one instant.
    pub fn select<'a>(&self, jobs: &'a [JobRecord]) -> (Vec<&'a JobRecord>, bool) {
        let mut wanted: Vec<_> = jobs
            .iter()
            .filter_map(|job| Some((self.claim(job)?, job)))
            .collect();
        let thinned = wanted.len() > self.ceiling;
        if thinned {
            wanted.sort_by_key(|&(claim, _)| claim);
            wanted.truncate(self.ceiling);
        }
        (wanted.into_iter().map(|(_, job)| job).collect(), thinned)
    }

    fn claim(&self, job: &JobRecord) -> Option<Claim> {
        match Execution::of(job).filter(|ran| self.touches(ran.during)) {
            Some(ran) if ran.missed.is_some() => Some(Claim::Misses),
            Some(_) => Some(Claim::Runs),
            None => self
                .touches(Window::instant(nanos(job.arrival)))
                .then_some(Claim::Arrives),
        }
    }
}

/// What a job does in a window, most telling first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Claim {
    Misses,
    Runs,
    Arrives,
}

struct Stretches {
    /// Rising strictly, from 0.
    starts: Vec<Nanos>,
    end: Nanos,
}

impl Stretches {
    fn cut(mut moments: Vec<Nanos>, jobs_each: usize, end: Nanos) -> Self {
        moments.sort_unstable();
        let mut starts = vec![0];
        starts.extend(moments.into_iter().step_by(jobs_each.max(1)).skip(1));
        starts.dedup();
        Self { starts, end }
    }

    fn count(&self) -> usize {
        self.starts.len()
    }

    fn at(&self, time: Nanos) -> usize {
        self.starts.partition_point(|&start| start <= time) - 1
    }

    fn window(&self, stretch: usize) -> Window {
        let from = self.starts[stretch];
        let to = self.starts.get(stretch + 1).copied().unwrap_or(self.end);
        Window { from, to }
    }

    /// The stretches in which late jobs arrived and ended: the first miss, which may have caused
    /// the others, and then the worst.
    fn around_misses<'a>(
        &self,
        jobs: impl Iterator<Item = &'a JobRecord>,
    ) -> impl Iterator<Item = usize> {
        let is_late = |job: &&JobRecord| Execution::of(job).is_some_and(|ran| ran.missed.is_some());
        let mut misses: Vec<_> = jobs.filter(is_late).collect();
        let first = misses.iter().copied().min_by_key(|job| moment(job));
        misses.sort_by_key(|job| Reverse(moment(job).saturating_sub(nanos(job.deadline))));
        let in_order = first.into_iter().chain(misses);
        in_order.flat_map(|job| [self.at(moment(job)), self.at(nanos(job.arrival))])
    }
}
