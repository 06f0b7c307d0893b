//! One periodic task or future, and how each of its releases meets admission.
//!
//! A task has at most one release in a queue or on a lane. A periodic task's later releases wait in
//! its grid meanwhile, and a future's wakes merge into one. Every release of a periodic task is run,
//! refused, skipped or cancelled, and the next run is told how many were lost.

use super::accounts::{Accounts, Forgone};
use super::admission::{Arrival, Rejected, Via, admit_to_background};
use super::drain::Cohort;
use super::entry::{Content, Entry, JobSpec, TaskIndex};
use super::grid::{Grid, Series};
use super::parts::Jobs;
use super::queues::Place;
use super::request::{PollLimit, ReleasePattern, Request, Wake};
use crate::engine::host::Host;
use crate::engine::refusal::Refusal;
use crate::engine::tuning::{HOLD_BACK_PART, RUN_MEMORY, TIGHT};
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
    pub(super) spec: JobSpec,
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
    /// How many releases it has lost since its last was queued.
    lost: u64,
    /// How many releases it has run since it last lost one.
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

/// Where a task's further releases come from.
pub(super) enum Source {
    /// A task that has ended has an empty grid, even if it was a future.
    Grid(Grid),
    /// Holds the first wake that has come during the present poll.
    Wakes(Option<Wake>),
}

impl<H: Host> Task<H> {
    pub fn new(
        request: &Request,
        now: Time,
        spec: JobSpec,
        pattern: ReleasePattern,
        work: H::Work,
    ) -> Self {
        let key = request.key(now);
        let source = match pattern {
            ReleasePattern::Periodic { period, left } => {
                Source::Grid(Grid::new(Series::new(key.arrival, period, left)))
            }
            ReleasePattern::Future => Source::Wakes(Some(Wake::from_outside(key.arrival))),
        };
        Self {
            id: key.id,
            index: TaskIndex(0),
            work: Some(work),
            spec,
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

    /// Whether this is a periodic task whose releases cannot wait for a thread to start.
    pub(super) fn is_tight(&self) -> bool {
        !self.spec.is_poll() && self.start_within.min(self.window - self.spec.budget) < TIGHT
    }

    /// How many releases can have arrived by the deadline of the first.
    pub(super) fn overlap(&self, period: Span) -> u64 {
        self.window.nanos().div_ceil(period.nanos())
    }

    /// How long the next release is held back under overload. Admission favours whichever release comes
    /// first, so the longer a task has lost none, the later it comes. Tasks then lose releases in turn.
    pub(super) fn hold_back(&self, period: Span) -> Span {
        let slack = self.window - self.spec.budget;
        let kept = f64::from(self.kept);
        let most = slack.min(period).min(self.start_within);
        most.scaled(kept / (HOLD_BACK_PART * (kept + 1.0)))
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

    /// Notes that the waiting release was cancelled.
    pub(super) fn handle_dropped_release(&mut self) {
        self.stage = Stage::Idle;
        self.lost += 1;
    }

    pub(super) fn skip(&mut self, accounts: &mut Accounts<H::Work>, series: Series, now: Time) {
        self.count_lost(series.count);
        accounts.forgo(
            self.key(series.first),
            series,
            &self.spec,
            Forgone::Skipped,
            now,
        );
    }

    /// Skips the releases that would be late if they started `at`. Returns whether there were any.
    pub(super) fn skip_hopeless(&mut self, jobs: &mut Jobs<H>, at: Time) -> bool {
        let now = jobs.now();
        let lost_before = self.lost;
        // An estimate may be wrong, so it skips no release that has half of its window left.
        let least = match jobs
            .queues
            .need(jobs.accounts.kinds(), &self.spec, self.key(now))
        {
            Some(need) if self.spec.is_learned() => need.least.min(self.window.halved()),
            _ => self.spec.budget,
        };
        let last_hopeless = (at + least - self.window - Span::from_nanos(1)).min(now);
        while let Some(series) = self
            .grid()
            .and_then(|grid| grid.take(last_hopeless, u64::MAX))
        {
            self.skip(&mut jobs.accounts, series, now);
        }
        self.lost > lost_before
    }

    /// Cancels the releases that have arrived, and has no more come.
    pub(super) fn cancel(&mut self, jobs: &mut Jobs<H>) {
        let now = jobs.now();
        self.skip_hopeless(jobs, now);
        if let Stage::Waiting(arrival) = self.stage {
            jobs.cancel(self.key(arrival), None);
            self.stage = Stage::Idle;
        }
        while let Some(series) = self.grid().and_then(|grid| grid.take(now, u64::MAX)) {
            let key = self.key(series.first);
            jobs.accounts
                .forgo(key, series, &self.spec, Forgone::Cancelled, now);
        }
        self.source = Source::Grid(Grid::default());
    }

    /// Hands admission the first release of the backlog that can still be on time, if there is one.
    /// `since` is when the run before it ended, if it had to wait for that.
    pub(super) fn release_run(&mut self, jobs: &mut Jobs<H>, since: Option<Time>) -> Released {
        let now = jobs.now();
        self.skip_hopeless(jobs, now);
        let Series { first, period, .. } = self.grid()?.take(now, 1)?;
        let is_awaited = jobs.accounts.drain().awaits_release(first);
        let mut arrival = self.submit(&mut jobs.accounts, first, is_awaited);
        arrival.backlog = self.spec.budget.times(self.overlap(period) - 1);
        arrival.since = since.unwrap_or(first);
        if self.lost == 0 {
            arrival.via = Via::Recurrence;
        }
        let verdict = jobs.admit(arrival).map_err(|rejected| rejected.reason);
        match verdict {
            Ok(place) => {
                self.note_waiting(&mut jobs.accounts, first);
                if is_awaited {
                    jobs.queues.hurry(place);
                }
            }
            Err(reason) => {
                jobs.accounts
                    .refused(self.key(first), &self.spec, reason, now);
                self.count_lost(1);
            }
        }
        Some(verdict)
    }

    /// Queues a poll for a wake, unless the future has one already. Returns where the poll waits.
    /// A wake is never refused: a poll that does not fit goes to the background.
    pub(super) fn release_poll(
        &mut self,
        jobs: &mut Jobs<H>,
        wake: Wake,
        start_by: Time,
        phase: Phase,
    ) -> Option<Place> {
        let Source::Wakes(woken) = &mut self.source else {
            return None;
        };
        let now = jobs.now();
        let is_closed = phase > Phase::Open;
        match self.stage {
            Stage::Idle => {}
            Stage::Running => {
                woken.get_or_insert(wake);
                return None;
            }
            // The wake merges with the waiting poll, which must then start as soon as either asks.
            Stage::Waiting(arrival) => {
                let start_by = if wake.is_undelayed { now } else { start_by };
                let place = jobs.queues.hasten(self.key(arrival), start_by)?;
                if wake.is_undelayed || is_closed {
                    jobs.queues.hurry(place);
                }
                return Some(place);
            }
        }
        let is_awaited = jobs.accounts.drain_mut().follow_wake(now);
        if is_closed && !is_awaited {
            return None;
        }
        let mut poll = self.submit(&mut jobs.accounts, wake.since, is_awaited);
        poll.start_by = poll.start_by.min(start_by);
        if wake.is_undelayed {
            poll.placement = jobs.queues.placement_of_woken(self.spec.stream());
        }
        let place = match jobs.admit(poll) {
            Ok(place) => place,
            Err(Rejected { job, .. }) => admit_to_background(
                &mut jobs.queues,
                &mut jobs.accounts,
                job,
                MissCause::TimeTaken,
            ),
        };
        self.note_waiting(&mut jobs.accounts, wake.since);
        if wake.is_undelayed || is_awaited {
            jobs.queues.hurry(place);
        }
        Some(place)
    }

    /// Counts the release that arrives `at` as submitted, and readies it for admission. `is_awaited`
    /// tells whether a drain that is under way waits for it.
    fn submit(
        &self,
        accounts: &mut Accounts<H::Work>,
        at: Time,
        is_awaited: bool,
    ) -> Arrival<H::Work> {
        let mut spec = self.spec;
        spec.set_cohort(if is_awaited {
            Cohort::Followed
        } else {
            accounts.drain().open_cohort()
        });
        accounts.submitted(&spec, 1);
        let entry = Entry::new(Content::Release(self.index), spec);
        Arrival::new(self.key(at), entry, self.start_by(at))
    }

    fn note_waiting(&mut self, accounts: &mut Accounts<H::Work>, arrival: Time) {
        self.stage = Stage::Waiting(arrival);
        self.lost_before += std::mem::take(&mut self.lost);
        accounts.accepted(&self.spec, 1);
    }

    fn count_lost(&mut self, releases: u64) {
        self.lost += releases;
        self.kept = 0;
    }
}
