//! When each release of a periodic task or a future comes about, and when its task is over.

use super::admission::{Admission, Arrival};
use super::books::Fate;
use super::entry::{Content, Entry, TaskIndex, Terms};
use super::grid::{Grid, Series};
use super::queues::Place;
use super::request::{Request, Rhythm, Sequel, Wake};
use super::task_table::{Source, Stage, Task, TaskId, TaskTable};
use super::timetable::{Planned, Timetable, Wish};
use crate::engine::host::Host;
use crate::engine::refusal::Refusal;
use crate::report::MissCause;
use crate::schedule::{Span, StreamId, Time};

/// How far a shutdown has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::engine) enum Phase {
    Open,
    /// No request is taken, and nothing more is planned. Futures can still be woken.
    Closed,
    /// Futures end too.
    Ending,
    /// Nothing more starts.
    Cancelling,
}

/// A task has at most one entry in the timetable, which jobs for later share with them.
pub(in crate::engine) struct Tasks<H: Host> {
    timetable: Timetable<H::Work>,
    table: TaskTable<H::Work>,
    phase: Phase,
    /// When a release last found no room, and in which stream.
    overloaded: Option<(Time, StreamId)>,
}

impl<H: Host> Tasks<H> {
    pub fn new(processors: usize) -> Self {
        Self {
            timetable: Timetable::new(processors),
            table: TaskTable::new(),
            phase: Phase::Open,
            overloaded: None,
        }
    }

    pub fn timetable(&self) -> &Timetable<H::Work> {
        &self.timetable
    }

    pub fn timetable_mut(&mut self) -> &mut Timetable<H::Work> {
        &mut self.timetable
    }

    pub fn table(&mut self) -> &mut TaskTable<H::Work> {
        &mut self.table
    }

    pub fn phase(&self) -> Phase {
        self.phase
    }

    pub(super) fn set_phase(&mut self, phase: Phase) {
        self.phase = phase;
    }

    pub fn is_empty(&self) -> bool {
        self.table.is_empty() && self.timetable.first_arrival() == Time::NEVER
    }

    pub fn any_tight(&self) -> bool {
        self.table.any_tight()
    }

    pub(super) fn start(
        &mut self,
        jobs: &mut Admission<H>,
        request: &Request,
        mut terms: Terms,
        rhythm: Rhythm,
        work: H::Work,
    ) -> TaskId {
        let key = request.key(jobs.now());
        let source = match rhythm {
            Rhythm::Periodic { period, left } => {
                jobs.books_mut()
                    .kinds_mut()
                    .set_apart(request.origin, &mut terms);
                Source::Grid(Grid::new(Series {
                    first: key.arrival,
                    period,
                    count: left,
                }))
            }
            Rhythm::Future => Source::Wakes(Some(Wake {
                since: key.arrival,
                is_inside: false,
            })),
        };
        terms.is_poll = rhythm == Rhythm::Future;
        let (index, id) = self.table.insert(Task {
            id: key.id,
            work,
            terms,
            window: key.deadline - key.arrival,
            start_within: request.start_within,
            stage: Stage::Idle,
            planned: None,
            lost: 0,
            kept: 0,
            source,
        });
        self.proceed(jobs, index, false);
        id
    }

    /// Ends a task, and cancels its releases that have arrived.
    pub fn cancel(&mut self, jobs: &mut Admission<H>, id: TaskId) {
        if let Some(index) = self.table.find(id) {
            self.cancel_at(jobs, index);
        }
    }

    /// Has `change` remake the releases that a periodic task has yet to get.
    pub(super) fn change(
        &mut self,
        jobs: &mut Admission<H>,
        id: TaskId,
        change: impl FnOnce(Series) -> Series,
    ) {
        let index = self
            .table
            .find(id)
            .filter(|it| self.table.get(*it).grid().is_some());
        let Some(index) = index.filter(|_| self.phase == Phase::Open) else {
            return;
        };
        let (task, now) = (self.table.get(index), jobs.now());
        if let Some(lost) = task.grid().and_then(|grid| grid.change_after(now, change)) {
            skip(jobs, task, lost);
        }
        // A grid has room for few changes, so a backlog that outlives two is worked off.
        let is_behind = task.grid().is_some_and(|grid| grid.is_behind());
        self.unplan(index);
        self.proceed(jobs, index, is_behind);
        if is_behind
            && let Some(task) = self.table.find(id).map(|it| self.table.get(it))
            && let Stage::Waiting(arrival) = task.stage
        {
            jobs.queues_mut().hasten(task.key(arrival), now);
        }
    }

    /// Returns where the poll waits, and the future's window.
    pub(super) fn wake(
        &mut self,
        jobs: &mut Admission<H>,
        id: TaskId,
        wake: Wake,
    ) -> Option<(Place, Span)> {
        let index = self.table.find(id)?;
        let place = self.release_poll(jobs, index, wake, Time::NEVER)?;
        Some((place, self.table.get(index).window))
    }

    /// Does to a task what the phase asks. Returns false past the last place of the table.
    pub(super) fn wind_down(
        &mut self,
        jobs: &mut Admission<H>,
        place: u32,
        closed_at: Time,
    ) -> bool {
        let found = self.table.at(place);
        if let Some(index) = found.flatten() {
            self.unplan(index);
            let task = self.table.get(index);
            match &mut task.source {
                Source::Grid(grid) => {
                    _ = grid.change_after(closed_at, |later| Series { count: 0, ..later })
                }
                source if self.phase > Phase::Closed => *source = Source::Nowhere,
                _ => {}
            }
            match self.phase {
                Phase::Cancelling => self.cancel_at(jobs, index),
                _ => self.proceed(jobs, index, true),
            }
        }
        found.is_some()
    }

    /// Notes that a waiting release was cancelled without its task.
    pub fn handle_dropped_release(&mut self, jobs: &mut Admission<H>, index: TaskIndex) {
        let task = self.table.get(index);
        (task.stage, task.lost) = (Stage::Idle, task.lost + 1);
        // A future that loses a poll has lost a wake.
        match task.terms.is_poll || self.phase > Phase::Open {
            true => self.cancel_at(jobs, index),
            false => self.proceed(jobs, index, false),
        }
    }

    /// Returns its closure, and how many releases it has lost since its last run.
    pub fn handle_run_start(&mut self, index: TaskIndex) -> (H::Work, u64) {
        let task = self.table.get(index);
        (task.stage, task.kept) = (Stage::Running, task.kept.saturating_add(1));
        (task.work.clone(), std::mem::take(&mut task.lost))
    }

    pub fn handle_run_end(&mut self, jobs: &mut Admission<H>, index: TaskIndex, sequel: Sequel) {
        let task = self.table.get(index);
        task.stage = Stage::Idle;
        match (sequel, &task.source) {
            (Sequel::Done, _) if task.terms.is_poll => {
                self.unplan(index);
                return jobs.books_mut().keep(Some(self.table.remove(index)));
            }
            (Sequel::Pending(sleep), Source::Wakes(woken)) => {
                // A poll that follows at once says again when its sleep ends.
                let sleep = sleep.filter(|_| woken.is_none() && self.phase == Phase::Open);
                self.unplan(index);
                if let Some(end) = sleep {
                    let wish = Wish {
                        start_by: end.latest,
                        period: Span::HORIZON,
                    };
                    self.plan(jobs, index, end.at.min(Time::HORIZON), wish, 1);
                }
            }
            _ => {}
        }
        self.proceed(jobs, index, true);
    }

    /// Counts the releases that could not be on time if they started `at` that time. Returns whether there were any.
    pub fn skip_hopeless(&mut self, jobs: &mut Admission<H>, index: TaskIndex, at: Time) -> bool {
        let (task, now) = (self.table.get(index), jobs.now());
        // Nothing is hopeless on a guess while half of its time is left.
        let least = match jobs.need(&task.terms, task.key(now)) {
            Some(need) if task.terms.is_learned => need.least.min(task.window.halved()),
            _ => task.terms.budget,
        };
        let (last, lost) = (
            (at + least - task.window - Span::from_nanos(1)).min(now),
            task.lost,
        );
        while let Some(series) = task.grid().and_then(|grid| grid.take(last, u64::MAX)) {
            skip(jobs, task, series);
        }
        task.lost > lost
    }

    /// Releases a task whose entry has been taken from the timetable.
    pub(super) fn release(
        &mut self,
        jobs: &mut Admission<H>,
        index: TaskIndex,
        at: Time,
        wish: Wish,
    ) -> Option<Place> {
        let task = self.table.get(index);
        task.planned = None;
        H::prefetch(&task.work);
        match task.terms.is_poll {
            true => self.release_poll(
                jobs,
                index,
                Wake {
                    since: at,
                    is_inside: false,
                },
                wish.start_by,
            ),
            false => self.release_run(jobs, index, false),
        }
    }

    /// Has an idle task go on: to its next release, to the timetable, or to its end. A backlog meets
    /// admission `at_once`, or else in its turn.
    fn proceed(&mut self, jobs: &mut Admission<H>, index: TaskIndex, at_once: bool) {
        let task = self.table.get(index);
        let ahead = match &mut task.source {
            _ if task.stage != Stage::Idle => return,
            Source::Wakes(woken) => {
                if let Some(wake) = woken.take() {
                    self.release_poll(jobs, index, wake, Time::NEVER);
                }
                return;
            }
            Source::Grid(grid) => grid.ahead(),
            Source::Nowhere => None,
        };
        let Some(Series {
            first,
            period,
            count,
        }) = ahead
        else {
            return jobs
                .books_mut()
                .discard(self.table.remove(index), Fate::Cancelled);
        };
        let now = jobs.now();
        if at_once && first <= now {
            self.release_run(jobs, index, true);
        } else if self.phase > Phase::Open {
            self.cancel_at(jobs, index);
        } else if first <= Time::HORIZON {
            // Under overload a release holds back a little, the more the longer its task has lost
            // none. So those that came too late last time come first, and they all take turns.
            let is_recent =
                |(at, stream)| stream == task.terms.stream() && now - at < period.times(2);
            let held = match self.overloaded.is_some_and(is_recent) {
                true => (task.window - task.terms.budget)
                    .min(period)
                    .min(task.start_within),
                false => Span::ZERO,
            };
            let held = held.scaled(f64::from(task.kept) / (8.0 * (f64::from(task.kept) + 1.0)));
            let wish = Wish {
                start_by: first + task.start_within,
                period,
            };
            let releases = overlap(task.window, period).min(count);
            self.plan(jobs, index, first + held, wish, releases);
        }
    }

    /// Hands admission the first release of the backlog that can still be on time. `has_waited` tells
    /// whether it had to wait for the run before it.
    fn release_run(
        &mut self,
        jobs: &mut Admission<H>,
        index: TaskIndex,
        has_waited: bool,
    ) -> Option<Place> {
        self.skip_hopeless(jobs, index, jobs.now());
        let (task, now) = (self.table.get(index), jobs.now());
        let Some(release) = task.grid().and_then(|grid| grid.take(now, 1)) else {
            self.proceed(jobs, index, false);
            return None;
        };
        let is_awaited = jobs.books().drain().awaits_release(release.first);
        let mut arrival = arrival(jobs, task, index, release.first, is_awaited);
        let (key, terms) = (arrival.key, arrival.entry.terms);
        arrival.backlog = terms.budget.times(overlap(task.window, release.period) - 1);
        arrival.is_recurring = task.lost == 0;
        if has_waited {
            arrival.since = now;
        }
        match jobs.admit(arrival) {
            Ok(place) => Some(note_waiting(jobs, task, key.arrival, place, is_awaited)),
            Err((reason, _)) => {
                jobs.books_mut().refused(key, &terms, reason, now);
                (task.lost, task.kept) = (task.lost + 1, 0);
                match reason {
                    Refusal::Overloaded { .. } => self.overloaded = Some((now, terms.stream())),
                    // Those behind it that lack the time for a wake-up too would only keep the rest waiting.
                    Refusal::DeadlineTooClose { short_by } => {
                        _ = self.skip_hopeless(jobs, index, now + short_by.into())
                    }
                    _ => {}
                }
                self.proceed(jobs, index, false);
                None
            }
        }
    }

    /// A wake is never refused: a poll that does not fit goes to the background.
    fn release_poll(
        &mut self,
        jobs: &mut Admission<H>,
        index: TaskIndex,
        wake: Wake,
        start_by: Time,
    ) -> Option<Place> {
        let (task, now) = (self.table.get(index), jobs.now());
        let Source::Wakes(woken) = &mut task.source else {
            return None;
        };
        match task.stage {
            Stage::Running => _ = woken.get_or_insert(wake),
            Stage::Waiting(arrival) => {
                let (key, queues) = (task.key(arrival), jobs.queues_mut());
                return queues.hasten(key, if wake.is_inside { now } else { start_by });
            }
            Stage::Idle => {
                let is_closed = self.phase > Phase::Open;
                let is_awaited =
                    (wake.is_inside || is_closed) && jobs.books_mut().drain_mut().follow_wake(now);
                if is_awaited || !is_closed {
                    let mut poll = arrival(jobs, task, index, wake.since, is_awaited);
                    poll.start_by = poll.start_by.min(start_by);
                    let place = (jobs.admit(poll)).unwrap_or_else(|(_, job)| {
                        jobs.admit_to_background(job, MissCause::TimeTaken)
                    });
                    return Some(note_waiting(
                        jobs,
                        task,
                        wake.since,
                        place,
                        wake.is_inside || is_closed,
                    ));
                }
            }
        }
        None
    }

    fn cancel_at(&mut self, jobs: &mut Admission<H>, index: TaskIndex) {
        self.unplan(index);
        self.skip_hopeless(jobs, index, jobs.now());
        let (task, now) = (self.table.get(index), jobs.now());
        if let Stage::Waiting(arrival) = task.stage {
            jobs.cancel(task.key(arrival), None);
            task.stage = Stage::Idle;
        }
        while let Some(series) = task.grid().and_then(|grid| grid.take(now, u64::MAX)) {
            (jobs.books_mut()).forgo(
                task.key(series.first),
                series,
                &task.terms,
                Fate::Cancelled,
                now,
            );
        }
        task.source = Source::Nowhere;
        self.proceed(jobs, index, false);
    }

    fn plan(
        &mut self,
        jobs: &Admission<H>,
        index: TaskIndex,
        arrival: Time,
        mut wish: Wish,
        releases: u64,
    ) {
        let task = self.table.get(index);
        task.planned = Some(arrival);
        wish.start_by = wish.start_by.min(arrival + task.start_within);
        let (key, terms, content) = (task.key(arrival), task.terms, Content::Release(index));
        let need = jobs.need(&terms, key);
        let planned = Planned::new(
            key,
            Entry { content, terms },
            wish,
            need,
            releases,
            jobs.queues(),
        );
        self.timetable.insert(planned);
    }

    fn unplan(&mut self, index: TaskIndex) {
        let task = self.table.get(index);
        if let Some(arrival) = task.planned.take() {
            self.timetable.remove(task.key(arrival));
        }
    }
}

fn skip<H: Host>(jobs: &mut Admission<H>, task: &mut Task<H::Work>, series: Series) {
    (task.lost, task.kept) = (task.lost + series.count, 0);
    let (key, fate, now) = (
        task.key(series.first),
        Fate::Refused(Refusal::Skipped),
        jobs.now(),
    );
    jobs.books_mut().forgo(key, series, &task.terms, fate, now);
}

/// How many releases can have arrived by the deadline of the first.
fn overlap(window: Span, period: Span) -> u64 {
    match window > period {
        true => window.nanos().div_ceil(period.nanos()),
        false => 1,
    }
}

/// Counts the release that arrives `at` as submitted. `is_awaited` tells whether a drain waits for it.
fn arrival<H: Host>(
    jobs: &mut Admission<H>,
    task: &Task<H::Work>,
    index: TaskIndex,
    at: Time,
    is_awaited: bool,
) -> Arrival<H::Work> {
    jobs.books_mut().submitted(&task.terms, 1);
    let terms = Terms {
        era: jobs.books().drain().era(is_awaited),
        ..task.terms
    };
    let content = Content::Release(index);
    Arrival {
        lost: jobs.queues().recent_loss(),
        ..Arrival::new(
            task.key(at),
            Entry { content, terms },
            at + task.start_within,
        )
    }
}

fn note_waiting<H: Host>(
    jobs: &mut Admission<H>,
    task: &mut Task<H::Work>,
    arrival: Time,
    place: Place,
    is_undelayed: bool,
) -> Place {
    task.stage = Stage::Waiting(arrival);
    jobs.books_mut().room().take(task.terms.stream(), 1);
    if is_undelayed {
        jobs.queues_mut().flush(place);
    }
    place
}
