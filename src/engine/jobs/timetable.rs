//! Releases that are known ahead, and how long they can be left alone.
//!
//! A release that would only wait in a queue needs nobody awake at its arrival: it meets admission
//! in whichever step comes next. The timetable is in order of deadline, and its tree keeps the
//! forecast up to date: the last time at which a step still finds room for all. A forecast that is
//! wrong can cost a wake-up or a refusal, but never a promise, since none is given before admission.

use super::entry::{Content, Entry, Terms};
use super::queues::Queues;
use crate::schedule::tree::{Item, Stock, Summary, Tree};
use crate::schedule::{JobKey, Queue, Span, StreamId, Time};

const LEAF: usize = if cfg!(test) { 4 } else { 12 };

pub(in crate::engine) type TimetableStock<W> = Stock<Planned<W>, LEAF>;

/// A job spawned for later, or a task's next release.
pub(in crate::engine) struct Planned<W> {
    pub(super) key: JobKey,
    work: Span,
    /// When it wakes a processor by itself.
    urgent_at: Time,
    /// When it must start to keep its margin; `NEVER` if it is urgent on arrival.
    start_by: Time,
    pub(super) terms: Terms,
    pub(super) content: Content<W>,
}

#[derive(Clone, Copy, Debug)]
pub(in crate::engine) struct Forecast {
    work: Span,
    start_by: Time,
    urgent_at: Time,
    first_arrival: Time,
}

impl Summary for Forecast {
    const EMPTY: Self = Self {
        work: Span::ZERO,
        start_by: Time::NEVER,
        urgent_at: Time::NEVER,
        first_arrival: Time::NEVER,
    };

    #[inline]
    fn then(self, later: Self) -> Self {
        Self {
            // Nothing has been admitted, so nothing else bounds this sum.
            work: (self.work + later.work).min(Span::HORIZON),
            start_by: (self.start_by.min(later.start_by - self.work)).max(Time::ZERO),
            urgent_at: self.urgent_at.min(later.urgent_at),
            first_arrival: self.first_arrival.min(later.first_arrival),
        }
    }
}

impl<W> Item for Planned<W> {
    type Summary = Forecast;

    #[inline]
    fn key(&self) -> JobKey {
        self.key
    }

    #[inline]
    fn summary(&self) -> Forecast {
        Forecast {
            work: self.work,
            start_by: self.start_by,
            urgent_at: self.urgent_at,
            first_arrival: self.key.arrival,
        }
    }
}

impl<W: Send + 'static> Planned<W> {
    /// `need` is `None` for a budget that has yet to be learned. `overlap` counts the releases that
    /// can have arrived by this one's deadline, itself included; it stands for them all.
    #[inline]
    pub(super) fn new(
        key: JobKey,
        entry: Entry<W>,
        need: Option<Span>,
        overlap: u64,
        queues: &Queues<W>,
    ) -> Self {
        let (schedule, each) = (queues.schedule(), queues.work_for(need.unwrap_or_default()));
        let guard = queues.guard(key.deadline - key.arrival, each);
        let early = schedule.head_start_for(key);
        let slack = guard.max(schedule.margin()) + queues.costs().start() + early;
        let start_by = key.deadline - slack - each.times(overlap);
        let anchor = need.and(schedule.anchor(key.deadline));
        let wake = anchor.map(|anchor| start_by.min(anchor - early));
        let (work, urgent_at, start_by) = match wake.filter(|wake| *wake > key.arrival) {
            // A release that waits has yet to be admitted, which costs about as much as a turn.
            Some(wake) => {
                let work = (each + queues.costs().job()).times(overlap);
                (work, wake, start_by)
            }
            None => (each, key.arrival, Time::NEVER),
        };
        Self {
            key,
            work: work.min(Span::HORIZON),
            urgent_at,
            start_by,
            terms: entry.terms,
            content: entry.content,
        }
    }
}

pub(in crate::engine) struct Timetable<W> {
    tree: Tree<Planned<W>, LEAF>,
    stock: TimetableStock<W>,
}

impl<W> Timetable<W> {
    pub fn new() -> Self {
        Self {
            tree: Tree::new(),
            stock: Stock::default(),
        }
    }

    pub fn stock(&mut self) -> &mut TimetableStock<W> {
        &mut self.stock
    }

    /// [`Time::NEVER`] if nothing is planned.
    #[inline]
    pub fn first_arrival(&self) -> Time {
        self.tree.summary().first_arrival
    }

    pub fn insert(&mut self, planned: Planned<W>) {
        self.tree.insert(planned, &mut self.stock);
    }

    pub fn remove(&mut self, key: JobKey) -> Option<Planned<W>> {
        self.tree.remove(key, &mut self.stock)
    }

    /// Of those that arrive by `time`, the one that is due first. So a crowd with time to spare
    /// does not keep an urgent release waiting.
    #[inline]
    pub fn pop_arrived(&mut self, time: Time) -> Option<Planned<W>> {
        self.remove(self.next_arrived(time)?.key)
    }

    #[inline]
    pub(super) fn next_arrived(&self, time: Time) -> Option<&Planned<W>> {
        self.tree.first_where(|it| it.first_arrival <= time)
    }

    /// The stream of the release that is due first, and its deadline.
    pub fn first(&self) -> Option<(StreamId, Time)> {
        let first = self.tree.first_where(|_| true)?;
        Some((first.terms.stream(), first.key.deadline))
    }

    /// When the first release arrives that is due before `deadline`.
    pub fn first_arrival_before(&self, deadline: Time) -> Time {
        let earlier = JobKey::past(deadline - Span::from_nanos(1));
        self.tree.cut(earlier).0.first_arrival
    }

    /// When a step is needed if `ahead` must be done before any release.
    #[inline]
    pub fn wake_behind(&self, ahead: Span) -> Time {
        let all = self.tree.summary();
        (all.urgent_at.min(all.start_by - ahead)).max(all.first_arrival)
    }

    /// When a step is needed if the releases join `queue`, which waits on a sleeping processor and
    /// by itself must start by `queue_start`. The first release is due at `first`.
    pub fn wake_beside<T>(&self, queue: &Queue<T>, queue_start: Time, first: Time) -> Time {
        let all = self.tree.summary();
        let (mut queued, mut planned) = (queue.demand().work, all.work);
        // Work that is due long enough after the first deadline cannot bring the start forward.
        let first = queue.head().map_or(first, |it| it.key.deadline.min(first));
        for _ in 0..3 {
            if queued + planned < Span::from_micros(300) {
                break;
            }
            let horizon = JobKey::past(first + queued + planned);
            (queued, planned) = (queue.work_before(horizon), self.tree.cut(horizon).0.work);
        }
        // Two bounds on the same thing, so the later holds.
        let queue_yields = all.start_by.min(queue_start - planned);
        let releases_yield = queue_start.min(all.start_by - queued);
        (all.urgent_at.min(queue_yields.max(releases_yield))).max(all.first_arrival)
    }
}
