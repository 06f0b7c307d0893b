//! Releases that are known ahead, and how long they can be left alone.
//!
//! A release that would only wait in a queue needs nobody awake at its arrival: it meets admission
//! in whichever step comes next. The timetable is in order of deadline, and its tree keeps the
//! forecast up to date: the last time at which a step still finds room for all. A forecast that is
//! wrong can cost a wake-up or a refusal, but never a promise, since none is given before
//! admission.

use super::entry::{Content, Entry, TaskIndex};
use super::kinds::Kinds;
use super::queues::Queues;
use crate::engine::host::Host;
use crate::engine::leeway::{RecentSpawns, wake_by};
use crate::engine::tuning::{
    BRIEF, FORECAST_ROUNDS, FULL_CORE, MOST_JOBS_TAKEN, MOST_RELEASES_SEARCHED,
};
use crate::schedule::tree::{Item, Stock, Summary, Tree};
use crate::schedule::{JobKey, Queue, Span, StreamId, Time};

const LEAF: usize = if cfg!(test) { 4 } else { 12 };

pub(in crate::engine) type TimetableStock<W> = Stock<Planned<W>, LEAF>;

/// A job spawned for later, a task's next release, or the end of a future's sleep.
pub(in crate::engine) struct Planned<W> {
    pub(super) key: JobKey,
    /// Its work, divided among the processors that the timetable's load needs.
    work: Span,
    /// The share of a core that it stands for.
    load: f32,
    /// When it wakes a processor by itself.
    urgent_at: Time,
    /// When it must start to keep its margin; `NEVER` if it is urgent on arrival.
    start_by: Time,
    pub(super) release_spec: ReleaseSpec,
    pub(super) entry: Entry<W>,
}

/// The times of a planned release, other than the arrival and the deadline in its key.
#[derive(Clone, Copy)]
pub(super) struct ReleaseSpec {
    /// The release is not delayed past this.
    pub start_by: Time,
    /// The time to its task's next release, or [`Span::HORIZON`] if there is none.
    pub period: Span,
    /// The true arrival of a release that is held back under overload, whose key has a later one.
    /// [`Time::NEVER`] for any other release.
    pub held_since: Time,
}

impl ReleaseSpec {
    pub fn once(start_by: Time) -> Self {
        Self {
            start_by,
            period: Span::HORIZON,
            held_since: Time::NEVER,
        }
    }
}

/// The summary of a run of releases in deadline order. Its times are the earliest of any of them.
#[derive(Clone, Copy, Debug)]
pub(in crate::engine) struct Forecast {
    work: Span,
    start_by: Time,
    urgent_at: Time,
    first_arrival: Time,
    held_since: Time,
}

impl Summary for Forecast {
    const EMPTY: Self = Self {
        work: Span::ZERO,
        start_by: Time::NEVER,
        urgent_at: Time::NEVER,
        first_arrival: Time::NEVER,
        held_since: Time::NEVER,
    };

    #[inline]
    fn then(self, later: Self) -> Self {
        Self {
            // Nothing has been admitted, so nothing else bounds this sum.
            work: (self.work + later.work).min(Span::HORIZON),
            start_by: self
                .start_by
                .min(later.start_by - self.work)
                .max(Time::ZERO),
            urgent_at: self.urgent_at.min(later.urgent_at),
            first_arrival: self.first_arrival.min(later.first_arrival),
            held_since: self.held_since.min(later.held_since),
        }
    }
}

impl<W> Item for Planned<W> {
    type Summary = Forecast;

    fn key(&self) -> JobKey {
        self.key
    }

    fn summary(&self) -> Forecast {
        Forecast {
            work: self.work,
            start_by: self.start_by,
            urgent_at: self.urgent_at,
            first_arrival: self.key.arrival,
            held_since: self.release_spec.held_since,
        }
    }
}

impl<W> Planned<W> {
    /// The entry stands for so many `releases` of its task: all that can have arrived by its deadline.
    pub(super) fn new<H: Host>(
        queues: &Queues<H>,
        kinds: &Kinds,
        key: JobKey,
        entry: Entry<W>,
        release_spec: ReleaseSpec,
        releases: u64,
    ) -> Self {
        let need = queues.need(kinds, &entry.spec, key);
        let costs = queues.costs();
        let work_of_one = queues.work_for(need.map_or(Span::ZERO, |need| need.work));
        let work_of_all = work_of_one.times(releases);
        let doubt = need.map_or(Span::ZERO, |need| need.doubt);
        let guard = queues.guard(key.deadline - key.arrival, work_of_one);
        let guarded_start = key.deadline - guard - work_of_all;
        let start_by =
            wake_by(key, work_of_all + doubt, queues.margin(), guarded_start) - costs.start;
        let spread_over = (key.deadline - queues.now()).min(release_spec.period);
        let load = work_of_one.nanos() as f32 / spread_over.nanos().max(1) as f32;
        let mut planned = Self {
            key,
            work: work_of_one.min(Span::HORIZON),
            load: load.min(1.0),
            urgent_at: key.arrival,
            start_by: Time::NEVER,
            release_spec,
            entry,
        };
        // A release can wait only if its cost is known and the policy delays jobs.
        if need.is_some()
            && let Some(anchor) = queues.schedule().anchor(key.deadline)
        {
            let wake = start_by.min(anchor).min(release_spec.start_by);
            if wake > key.arrival {
                // It has yet to be admitted when it wakes, which costs about as much as a turn.
                planned.work = (work_of_all + costs.job.times(releases)).min(Span::HORIZON);
                planned.urgent_at = wake;
                planned.start_by = start_by;
            }
        }
        planned
    }
}

/// The release that is due first.
#[derive(Clone, Copy)]
pub(in crate::engine) struct First {
    pub stream: StreamId,
    pub deadline: Time,
    /// From its arrival to the deadline of its task's next release.
    pub reach: Span,
}

pub(in crate::engine) struct Timetable<W> {
    tree: Tree<Planned<W>, LEAF>,
    stock: TimetableStock<W>,
    /// How many cores the entries would keep busy.
    load: f64,
    processors: usize,
    /// Memory for `take_arrived`.
    empty_list: Vec<Planned<W>>,
    len: usize,
    edits: u64,
    recent_spawns: RecentSpawns,
}

impl<W> Timetable<W> {
    pub fn new(processors: usize) -> Self {
        Self {
            tree: Tree::new(),
            stock: Stock::default(),
            load: 0.0,
            processors,
            empty_list: Vec::with_capacity(MOST_JOBS_TAKEN),
            len: 0,
            edits: 0,
            recent_spawns: RecentSpawns::default(),
        }
    }

    pub fn stock(&mut self) -> &mut TimetableStock<W> {
        &mut self.stock
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn recent_spawns(&self) -> &RecentSpawns {
        &self.recent_spawns
    }

    /// Hears of a job that was not known ahead, and has `window` until its deadline.
    pub(super) fn observe_spawn(&mut self, window: Span, now: Time) {
        self.recent_spawns.observe(window, now);
    }

    /// [`Time::NEVER`] if nothing is planned.
    pub fn first_arrival(&self) -> Time {
        self.tree.summary().first_arrival
    }

    /// A number that changes whenever the entries do.
    pub fn version(&self) -> u64 {
        self.edits
    }

    /// How many processors its load needs.
    pub fn processors_needed(&self) -> usize {
        ((self.load / FULL_CORE).ceil() as usize).clamp(1, self.processors)
    }

    /// The forecast spreads its work over as many processors as the load needs.
    pub(super) fn insert(&mut self, mut planned: Planned<W>) {
        self.edits += 1;
        self.load += f64::from(planned.load);
        if self.load > FULL_CORE {
            planned.work = planned.work.divided_by(self.processors_needed() as u64);
        }
        self.len += 1;
        self.tree.insert_lazily(planned, &mut self.stock);
    }

    /// Brings the forecast up to date. It must follow insertions before the timetable is read.
    #[inline]
    pub fn refresh(&mut self) {
        self.tree.refresh();
    }

    /// Takes at `most` so many of the releases that arrive by `time`, those due first before the
    /// others. So a crowd with time to spare does not keep an urgent release waiting. The caller
    /// empties the list, and hands it to `keep_list`.
    pub(super) fn take_arrived(&mut self, time: Time, most: usize) -> Vec<Planned<W>> {
        let mut arrived = std::mem::take(&mut self.empty_list);
        let has_arrived = |run: Forecast| run.first_arrival <= time;
        self.refresh();
        self.tree
            .take_where(has_arrived, most, &mut arrived, &mut self.stock);
        for planned in &arrived {
            self.count_removal(planned);
        }
        arrived
    }

    pub(super) fn keep_list(&mut self, list: Vec<Planned<W>>) {
        self.empty_list = list;
    }

    pub(super) fn remove(&mut self, key: JobKey) -> Option<Planned<W>> {
        self.refresh();
        let planned = self.tree.remove(key, &mut self.stock)?;
        self.count_removal(&planned);
        Some(planned)
    }

    fn count_removal(&mut self, planned: &Planned<W>) {
        self.edits += 1;
        self.len -= 1;
        self.load -= f64::from(planned.load);
    }

    /// The task of a release that has arrived by `time`, but is held back.
    pub(super) fn held_back_by(&self, time: Time) -> Option<TaskIndex> {
        let planned = self.tree.first_where(|run| run.held_since <= time)?;
        match planned.entry.content {
            Content::Release(task) => Some(task),
            _ => None,
        }
    }

    /// The key of the entry that is due first.
    pub(super) fn first_key(&self) -> Option<JobKey> {
        self.tree.first_where(|_| true).map(|planned| planned.key)
    }

    pub fn first(&self) -> Option<First> {
        let planned = self.tree.first_where(|_| true)?;
        Some(First {
            stream: planned.entry.spec.stream(),
            deadline: planned.key.deadline,
            reach: planned.key.deadline - planned.key.arrival + planned.release_spec.period,
        })
    }

    /// When the first release arrives that is due before `deadline`.
    pub fn first_arrival_before(&self, deadline: Time) -> Time {
        let earlier = JobKey::past(deadline - Span::from_nanos(1));
        self.forecast_before(earlier).first_arrival
    }

    #[inline]
    fn forecast_before(&self, key: JobKey) -> Forecast {
        let (before, _after) = self.tree.cut(key);
        before
    }

    /// When the last release arrives that would join a bundle at `wake`. In a crowd, just `wake`.
    pub fn last_arrival_by(&self, wake: Time) -> Time {
        let mut last = Time::ZERO;
        let mut searched = 0;
        let is_known = self.tree.all_where(
            |run| run.first_arrival <= wake,
            |planned| {
                let first = planned.key.arrival;
                let period = planned.release_spec.period;
                let periods = (wake - first).nanos() / period.nanos();
                last = last.max(first + period.times(periods));
                searched += 1;
                searched <= MOST_RELEASES_SEARCHED
            },
        );
        if is_known { last } else { wake }
    }

    /// When the first release needs a step for its own sake.
    pub fn urgent_at(&self) -> Time {
        self.tree.summary().urgent_at
    }

    /// When a step is needed if `ahead` must be done before any release.
    pub fn wake_behind(&self, ahead: Span) -> Time {
        let all = self.tree.summary();
        all.urgent_at
            .min(all.start_by - ahead)
            .max(all.first_arrival)
    }

    /// When a step is needed if the releases join `queue`, which waits on a sleeping processor and
    /// by itself must start by `queue_start`. The first release is due at `first`.
    pub fn wake_beside<T>(&self, queue: &Queue<T>, queue_start: Time, first: Time) -> Time {
        let all = self.tree.summary();
        let mut queued = queue.demand().work;
        let mut planned = all.work;
        // Work that is due long enough after the first deadline cannot bring the start forward.
        let first = queue
            .head()
            .map_or(first, |head| head.key.deadline.min(first));
        for _ in 0..FORECAST_ROUNDS {
            if queued + planned < BRIEF {
                break;
            }
            let horizon = JobKey::past(first + queued + planned);
            queued = queue.work_before(horizon);
            planned = self.forecast_before(horizon).work;
        }
        // Each of these two orders meets every deadline, and EDF does no worse than either. So the
        // later of the two starts is safe.
        let if_releases_go_first = all.start_by.min(queue_start - planned);
        let if_queue_goes_first = queue_start.min(all.start_by - queued);
        let start = if_releases_go_first.max(if_queue_goes_first);
        all.urgent_at.min(start).max(all.first_arrival)
    }
}
