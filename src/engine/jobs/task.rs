//! One periodic task or future, and how each of its releases meets admission.

use super::admission::{Admission, Arrival};
use super::entry::{Content, Entry, TaskIndex, Terms};
use super::grid::{Grid, Series};
use super::queues::Place;
use super::request::{PollLimit, Request, Rhythm, Wake};
use crate::engine::host::Host;
use crate::engine::refusal::Refusal;
use crate::engine::tuning::{RUN_MEMORY, TIGHT};
use crate::report::MissCause;
use crate::schedule::{JobId, JobKey, Span, Time};

/// How far a shutdown has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Phase {
    Open,
    /// No request is taken, and nothing more is planned. Futures can still be woken.
    Closed,
    /// Futures end too.
    Ending,
    /// Nothing more starts.
    Cancelling,
}

pub(in crate::engine) struct Task<H: Host> {
    pub(super) id: JobId,
    /// Its place in the table of tasks, from when it has one.
    pub(super) index: TaskIndex,
    /// `None` while a lane has it.
    pub(super) work: Option<H::Work>,
    pub(super) terms: Terms,
    /// From a release to its deadline.
    pub(super) window: Span,
    pub(super) start_within: Span,
    /// What a future's last poll asked of its next. Its keys depend on this, so it changes only
    /// while the future has no entry in a queue or in the timetable.
    pub(super) limit: PollLimit,
    pub(super) stage: Stage,
    /// The arrival of its entry in the timetable.
    pub(super) planned: Option<Time>,
    pub(super) source: Source,
    /// How many releases it has lost since its last was queued, and had since its last loss.
    lost: u64,
    kept: u32,
    /// How many it lost just before the one that is queued.
    lost_before: u64,
    /// How long its longest recent run took. `None` before its first.
    pub(super) longest_run: Option<Span>,
}

/// What a lane gets for a run of a task.
pub(in crate::engine) struct TaskRun<W> {
    pub work: W,
    /// How many releases the task has lost since its last run.
    pub skipped: u64,
    pub window: Span,
}

/// A task has one release at a time, so its runs never overlap, and each can go to any processor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stage {
    Idle,
    /// The release that arrived at this time is in a queue.
    Waiting(Time),
    /// A lane has its closure.
    Running,
}

/// What became of a release, if there was one.
type Released = Option<Result<Place, Refusal>>;

/// Where its further releases come from.
pub(super) enum Source {
    /// An empty one for a task that has ended.
    Grid(Grid),
    /// With the first wake that has come during the present poll.
    Wakes(Option<Wake>),
}

impl<H: Host> Task<H> {
    pub fn new(request: &Request, now: Time, terms: Terms, rhythm: Rhythm, work: H::Work) -> Self {
        let key = request.key(now);
        let source = match rhythm {
            Rhythm::Periodic { period, left } => {
                Source::Grid(Grid::new(Series::new(key.arrival, period, left)))
            }
            Rhythm::Future => Source::Wakes(Some(Wake::from_outside(key.arrival))),
        };
        Self {
            id: key.id,
            index: TaskIndex(0),
            work: Some(work),
            terms,
            window: key.deadline - key.arrival,
            start_within: request.start_within,
            limit: PollLimit::NONE,
            stage: Stage::Idle,
            planned: None,
            source,
            lost: 0,
            kept: 0,
            lost_before: 0,
            longest_run: None,
        }
    }

    pub(super) fn key(&self, arrival: Time) -> JobKey {
        JobKey {
            deadline: self.limit.deadline(arrival, self.window),
            arrival,
            id: self.id,
        }
    }

    /// The time past which a release that arrives at `arrival` is not delayed.
    pub(super) fn start_by(&self, arrival: Time) -> Time {
        arrival + self.start_within.min(self.limit.start_within)
    }

    pub(super) fn grid(&mut self) -> Option<&mut Grid> {
        match &mut self.source {
            Source::Grid(grid) => Some(grid),
            _ => None,
        }
    }

    pub(super) fn is_tight(&self) -> bool {
        !self.terms.is_poll() && self.start_within.min(self.window - self.terms.budget) < TIGHT
    }

    /// How many releases can have arrived by the deadline of the first.
    pub(super) fn overlap(&self, period: Span) -> u64 {
        self.window.nanos().div_ceil(period.nanos())
    }

    /// Under overload a release holds back a little, the more the longer its task has lost none.
    /// So those that came too late last time come first, and they all take turns.
    pub(super) fn hold_back(&self, period: Span) -> Span {
        let (slack, kept) = (self.window - self.terms.budget, f64::from(self.kept));
        let most = slack.min(period).min(self.start_within);
        most.scaled(kept / (8.0 * (kept + 1.0)))
    }

    #[inline]
    pub(super) fn handle_run_start(&mut self) -> TaskRun<H::Work> {
        self.stage = Stage::Running;
        self.kept = self.kept.saturating_add(1);
        TaskRun {
            work: self.work.take().expect("no two runs overlap"),
            skipped: std::mem::take(&mut self.lost_before),
            window: self.window,
        }
    }

    /// Undoes `handle_run_start`, for a release that a lane has taken and not started.
    pub(super) fn handle_unstarted_run(&mut self, work: H::Work, arrival: Time, skipped: u64) {
        self.stage = Stage::Waiting(arrival);
        self.kept = self.kept.saturating_sub(1);
        self.work = Some(work);
        self.lost_before += skipped;
    }

    #[inline]
    pub(super) fn observe_run(&mut self, took: Span) {
        let longest = self.longest_run.unwrap_or_default();
        self.longest_run = Some(took.max(longest - longest.divided_by(RUN_MEMORY)));
    }

    pub(super) fn handle_dropped_release(&mut self) {
        (self.stage, self.lost) = (Stage::Idle, self.lost + 1);
    }

    pub(super) fn skip(&mut self, jobs: &mut Admission<H>, series: Series) {
        (self.lost, self.kept) = (self.lost + series.count, 0);
        self.forgo(jobs, series, true);
    }

    /// Skips the releases that would be late if they started `at`. Returns whether there were any.
    pub(super) fn skip_hopeless(&mut self, jobs: &mut Admission<H>, at: Time) -> bool {
        let (now, lost) = (jobs.now(), self.lost);
        // An estimate may be wrong, so it skips no release that has half of its window left.
        let least = match jobs.need(&self.terms, self.key(now)) {
            Some(need) if self.terms.is_learned() => need.least.min(self.window.halved()),
            _ => self.terms.budget,
        };
        let last = (at + least - self.window - Span::from_nanos(1)).min(now);
        while let Some(series) = self.grid().and_then(|grid| grid.take(last, u64::MAX)) {
            self.skip(jobs, series);
        }
        self.lost > lost
    }

    /// Cancels the releases that have arrived, and has no more come.
    pub(super) fn cancel(&mut self, jobs: &mut Admission<H>) {
        let now = jobs.now();
        self.skip_hopeless(jobs, now);
        if let Stage::Waiting(arrival) = self.stage {
            jobs.cancel(self.key(arrival), None);
            self.stage = Stage::Idle;
        }
        while let Some(series) = self.grid().and_then(|grid| grid.take(now, u64::MAX)) {
            self.forgo(jobs, series, false);
        }
        self.source = Source::Grid(Grid::default());
    }

    /// Hands admission the first release of the backlog that can still be on time, if there is one.
    /// `since` is when the run before it ended, if it had to wait for that.
    pub(super) fn release_run(&mut self, jobs: &mut Admission<H>, since: Option<Time>) -> Released {
        let now = jobs.now();
        self.skip_hopeless(jobs, now);
        let Series { first, period, .. } = self.grid()?.take(now, 1)?;
        let is_awaited = jobs.books().drain().awaits_release(first);
        let mut arrival = self.arrival(jobs, first, is_awaited);
        arrival.backlog = self.terms.budget.times(self.overlap(period) - 1);
        arrival.is_recurring = self.lost == 0;
        arrival.since = since.unwrap_or(first);
        let verdict = jobs.admit(arrival).map_err(|(reason, _)| reason);
        match verdict {
            Ok(place) => self.note_waiting(jobs, first, is_awaited.then_some(place)),
            Err(reason) => {
                (jobs.books_mut()).refused(self.key(first), &self.terms, reason, now);
                (self.lost, self.kept) = (self.lost + 1, 0);
                // Later releases that also lack the time for a wake-up would only delay the rest.
                if let Refusal::DeadlineTooClose { short_by } = reason {
                    self.skip_hopeless(jobs, now + short_by.into());
                }
            }
        }
        Some(verdict)
    }

    /// A wake is never refused: a poll that does not fit goes to the background.
    pub(super) fn release_poll(
        &mut self,
        jobs: &mut Admission<H>,
        wake: Wake,
        start_by: Time,
        phase: Phase,
    ) -> Option<Place> {
        let Source::Wakes(woken) = &mut self.source else {
            return None;
        };
        if self.stage == Stage::Running {
            woken.get_or_insert(wake);
            return None;
        }
        let (now, is_closed) = (jobs.now(), phase > Phase::Open);
        if let Stage::Waiting(arrival) = self.stage {
            let start_by = if wake.is_inside { now } else { start_by };
            let place = jobs.queues_mut().hasten(self.key(arrival), start_by)?;
            if wake.is_inside || is_closed {
                jobs.queues_mut().hurry(place);
            }
            return Some(place);
        }
        let is_awaited = jobs.books_mut().drain_mut().follow_wake(now);
        let is_undelayed = wake.is_inside || is_awaited;
        if is_closed && !is_awaited {
            return None;
        }
        let mut poll = self.arrival(jobs, wake.since, is_awaited);
        poll.start_by = poll.start_by.min(start_by);
        if wake.is_inside {
            poll.placement = jobs.queues().placement_of_woken(self.terms.stream());
        }
        let place = match jobs.admit(poll) {
            Ok(place) => place,
            Err((_, job)) => jobs.admit_to_background(job, MissCause::TimeTaken),
        };
        self.note_waiting(jobs, wake.since, is_undelayed.then_some(place));
        Some(place)
    }

    /// Counts the release that arrives `at` as submitted. `is_awaited` is by a drain.
    fn arrival(&self, jobs: &mut Admission<H>, at: Time, is_awaited: bool) -> Arrival<H::Work> {
        let mut terms = self.terms;
        terms.set_era(jobs.books().drain().era(is_awaited));
        jobs.books_mut().submitted(&terms, 1);
        let entry = Entry::new(Content::Release(self.index), terms);
        Arrival::new(self.key(at), entry, self.start_by(at))
    }

    /// `undelayed` is where it waits, if it is to start at once.
    fn note_waiting(&mut self, jobs: &mut Admission<H>, arrival: Time, undelayed: Option<Place>) {
        self.stage = Stage::Waiting(arrival);
        self.lost_before += std::mem::take(&mut self.lost);
        jobs.books_mut().accepted(&self.terms, 1);
        if let Some(place) = undelayed {
            jobs.queues_mut().hurry(place);
        }
    }

    fn forgo(&self, jobs: &mut Admission<H>, series: Series, skips: bool) {
        let (key, now) = (self.key(series.first), jobs.now());
        jobs.books_mut().forgo(key, series, &self.terms, skips, now);
    }
}
