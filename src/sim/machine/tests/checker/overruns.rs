//! What ran on each core, and what overruns there took from the others.

use std::ops::Range;

use super::conditions::Conditions;
use super::job::{Job, Run};
use crate::schedule::{Span, Time};
use crate::sim::machine::tests::units::{ms, us};

/// The longest that a blocked job holds up its core past its budget.
const LONGEST_GRACE: Span = ms(1);
/// A thread to take the place of one that has been demoted.
const REPLACEMENT: Span = us(300);
/// A core that is without a job for longer than this has ended its busy stretch.
const LONGEST_GAP: Span = ms(1);
/// A rested core works for longer than this before it must pause.
const LONGEST_BURST: Span = ms(100);
/// It can put the pause off for this long, and then pauses for less than a tenth of that time.
const LONGEST_UNBROKEN: Span = ms(400);
/// The limit in docs/guarantees.md.
const MOST_STUCK: usize = 128;

struct Entry<'a> {
    job: &'a Job,
    run: &'a Run,
    /// When its busy stretch began.
    busy_since: Time,
    /// The latest that it or an earlier run held the core.
    reach: Time,
    /// What it and the earlier runs took from others.
    taken_so_far: Span,
}

/// For each core, its runs in order of their starts.
pub struct Overruns<'a>(Vec<Vec<Entry<'a>>>);

impl<'a> Overruns<'a> {
    pub fn new(jobs: &'a [Job], conditions: &Conditions, processors: usize) -> Self {
        let runs = jobs.iter().filter_map(|job| Some((job, job.run()?)));
        let mut runs: Vec<_> = runs.collect();
        runs.sort_by_key(|(_, run)| run.start);
        let mut cores: Vec<Vec<Entry>> = (0..processors).map(|_| Vec::new()).collect();
        for (job, run) in runs {
            let last = cores[run.core].last();
            let same_stretch = last.filter(|it| run.start <= it.reach + LONGEST_GAP);
            let entry = Entry {
                job,
                run,
                busy_since: same_stretch.map_or(run.start, |it| it.busy_since),
                reach: run.held_until().max(last.map_or(Time::ZERO, |it| it.reach)),
                taken_so_far: last.map_or(Span::ZERO, |it| it.taken_so_far)
                    + taken_by(job, run, conditions),
            };
            cores[run.core].push(entry);
        }
        Self(cores)
    }

    /// When the stretch began in which the core was busy at `time`. That is `time` if it was idle.
    pub fn busy_since(&self, core: usize, time: Time) -> Time {
        let started = self.started(core, &(Time::ZERO..time));
        let last = started.last().filter(|it| time <= it.reach + LONGEST_GAP);
        last.map_or(time, |it| it.busy_since)
    }

    pub fn any_busy_since(&self, time: Time) -> Time {
        (0..self.0.len()).fold(time, |since, core| since.min(self.busy_since(core, time)))
    }

    /// Whether no other job held the core at any time during the run.
    pub fn was_alone(&self, run: &Run) -> bool {
        let entries = &self.0[run.core];
        let earlier = &entries[..entries.partition_point(|it| it.run.start < run.start)];
        let had_ended = earlier.last().is_none_or(|it| it.reach <= run.start);
        had_ended
            && self
                .started(run.core, &(run.start..run.end))
                .iter()
                .filter(|it| it.run.start < run.end)
                .count()
                == 1
    }

    /// The start of the oldest run that still held the core at `time`, or else `time`.
    pub fn held_since(&self, core: usize, time: Time) -> Time {
        let entries = &self.0[core];
        let oldest = entries.get(entries.partition_point(|it| it.reach + REPLACEMENT < time));
        oldest.map_or(time, |it| it.run.start.min(time))
    }

    /// What overruns took that started on the core in the range.
    pub fn taken(&self, core: usize, during: &Range<Time>) -> Span {
        let entries = &self.0[core];
        let sum = |count: usize| {
            entries[..count]
                .last()
                .map_or(Span::ZERO, |it| it.taken_so_far)
        };
        sum(entries.partition_point(|it| it.run.start <= during.end))
            - sum(entries.partition_point(|it| it.run.start < during.start))
    }

    pub fn taken_anywhere(&self, during: &Range<Time>) -> Span {
        let each = (0..self.0.len())
            .map(|core| self.taken(core, &(self.held_since(core, during.start)..during.end)));
        each.fold(Span::ZERO, Span::saturating_add)
    }

    /// How long the core may pause at `time`, to stay under the kernel's limit on real-time work.
    pub fn pause(&self, core: usize, time: Time) -> Span {
        if self.held_before(core, time, LONGEST_BURST) <= LONGEST_BURST.scaled(0.8) {
            return Span::ZERO;
        }
        let held = self.held_before(core, time, LONGEST_UNBROKEN);
        held.max(LONGEST_BURST).divided_by(10)
    }

    /// For how much of the `length` before `time` jobs held the core.
    fn held_before(&self, core: usize, time: Time, length: Span) -> Span {
        let from = time - length;
        let runs = self.runs(core, &(self.held_since(core, from)..time));
        let held =
            runs.map(|(_, run)| (run.held_until().min(time) - run.start.max(from)).or_zero());
        held.fold(Span::ZERO, Span::saturating_add).min(length)
    }

    /// Whether some processor had so many jobs stuck that only kinds with a clean record could start.
    pub fn any_crowded(&self, during: &Range<Time>) -> bool {
        (0..self.0.len()).any(|core| {
            let runs = self.runs(core, &(Time::ZERO..during.end));
            let stuck = runs.filter(|(_, run)| run.lowered_at.is_some() && run.end >= during.start);
            stuck.count() >= MOST_STUCK
        })
    }

    /// The jobs that started on the core in the range, in order.
    pub fn runs(
        &self,
        core: usize,
        during: &Range<Time>,
    ) -> impl Iterator<Item = (&'a Job, &'a Run)> + use<'a, '_> {
        self.started(core, during).iter().map(|it| (it.job, it.run))
    }

    fn started(&self, core: usize, during: &Range<Time>) -> &[Entry<'a>] {
        let entries = &self.0[core];
        let entries = &entries[..entries.partition_point(|it| it.run.start <= during.end)];
        &entries[entries.partition_point(|it| it.run.start < during.start)..]
    }
}

/// A learned budget is the engine's own guess, so computing past it excuses nothing.
fn taken_by(job: &Job, run: &Run, conditions: &Conditions) -> Span {
    let budget = job.script.budget;
    if conditions.framed(run.core, &(run.start..run.end)) {
        LONGEST_GRACE + REPLACEMENT
    } else if job.blocks() {
        (job.length() - budget).clamp(Span::ZERO, LONGEST_GRACE) + REPLACEMENT
    } else if job.is_honest() {
        Span::ZERO
    } else {
        let replacement = run.lowered_at.map_or(Span::ZERO, |_| REPLACEMENT);
        (run.real_time - budget).or_zero() + replacement
    }
}
