//! Work with no promise: a kind's first runs, polls that do not fit, and jobs that were sent last.
//!
//! It waits in one queue for all processors. A lane takes it when its processor has nothing promised to
//! do. If none has started for too long, an idle processor is *recruited*. If there is none, the queue is
//! *starved*, and busy processors spend free slack on it.
//!
//! # Fairness
//!
//! The order is that of start-time fair queueing, with a flow for each kind. Each job gets a *tag*,
//! which is its start in virtual time: the present, or the time up to which its kind has been charged
//! if that is later. The kind is then charged for the job's work. The job with the earliest tag goes
//! first, and of equal tags the one with the earliest deadline. So a kind's backlog lies in the virtual
//! future, and delays only that kind. A kind with no backlog waits for no other's.

use super::entry::Queued;
use crate::engine::tuning::{
    LARGEST_CHARGE, LARGEST_UNKNOWN_CHARGE, LEAST_CHARGE, LONGEST_STANDSTILL_PART,
};
use crate::schedule::tree::{Item, Stock, Summary, Tree};
use crate::schedule::{JobKey, Span, Time};

/// Small under test, so that short inputs build tall trees.
const LEAF: usize = if cfg!(test) { 6 } else { 16 };

pub(in crate::engine) type BackgroundStock<W> = Stock<Waiting<W>, LEAF>;

/// A point in virtual time, which advances by the work that the background has started.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::engine) struct Tag(Span);

impl Tag {
    /// The time up to which a kind is charged for so much `work` with this tag.
    fn end_of(self, work: Span) -> Self {
        Self(self.0 + work.min(LARGEST_CHARGE))
    }
}

impl Summary for Tag {
    const EMPTY: Self = Self(Span::from_nanos(i64::MAX));

    /// The earliest.
    fn then(self, later: Self) -> Self {
        self.min(later)
    }
}

pub(in crate::engine) struct Waiting<W> {
    job: Queued<W>,
    tag: Tag,
}

impl<W> Item for Waiting<W> {
    type Summary = Tag;

    fn key(&self) -> JobKey {
        self.job.key
    }

    fn summary(&self) -> Tag {
        self.tag
    }
}

/// One kind's place in virtual time.
#[derive(Clone, Copy, Default)]
pub(super) struct Flow {
    /// Its latest tag, and the job that got it. That job may have started or been cancelled since.
    last_tag: Tag,
    last_job: Option<JobKey>,
    /// The time up to which the kind has been charged.
    next_tag: Tag,
    /// The same for the jobs that have gone ahead of the kind's backlog.
    ahead_until: Tag,
    /// The earliest deadline of its present backlog.
    first_deadline: Time,
}

impl Flow {
    /// The tag of a job that goes ahead of the kind's backlog. Such jobs follow each other, so that
    /// a crowd of them cannot take the shares of other kinds.
    fn take_tag_ahead(&mut self, work: Span, present: Tag) -> Tag {
        let tag = self.ahead_until.max(present);
        self.ahead_until = tag.end_of(work);
        tag
    }
}

/// How quickly the queue has been served since it was last empty, or last asked for help.
#[derive(Clone, Copy, Default)]
struct Pace {
    since: Time,
    taken: u64,
}

pub(in crate::engine) struct Background<W> {
    /// In deadline order.
    jobs: Tree<Waiting<W>, LEAF>,
    stock: BackgroundStock<W>,
    /// The tag of the job that was last taken from the head.
    present: Tag,
    /// The latest time up to which any kind has been charged.
    horizon: Tag,
    waiting: u64,
    running: u64,
    /// When a job last started, or came to an empty queue.
    moved_at: Time,
    pace: Pace,
    /// Processors that have been recruited, and whose lanes have yet to come.
    recruited: u64,
    is_starved: bool,
}

impl<W> Background<W> {
    pub(super) fn new() -> Self {
        Self {
            jobs: Tree::new(),
            stock: Stock::default(),
            present: Tag::default(),
            horizon: Tag::default(),
            waiting: 0,
            running: 0,
            moved_at: Time::ZERO,
            pace: Pace::default(),
            recruited: 0,
            is_starved: false,
        }
    }

    pub fn stock(&mut self) -> &mut BackgroundStock<W> {
        &mut self.stock
    }

    pub fn len(&self) -> usize {
        self.waiting as usize
    }

    /// The job that goes first.
    #[inline]
    pub fn head(&self) -> Option<&Queued<W>> {
        let earliest = self.jobs.summary();
        let first = self.jobs.first_where(|tag| tag == earliest)?;
        Some(&first.job)
    }

    pub(super) fn get(&self, key: JobKey) -> Option<&Queued<W>> {
        let found = self.jobs.first_reaching(|other| other >= key)?;
        (found.job.key == key).then_some(&found.job)
    }

    /// Whether the kind has a backlog here, while the background is falling behind its deadlines.
    #[inline]
    pub(super) fn has_overdue_backlog(&self, flow: &Flow, now: Time) -> bool {
        let is_behind = self.most_urgent().is_some_and(|job| job.key.deadline < now);
        is_behind && (flow.last_tag > self.present || self.has_last_job_of(flow))
    }

    fn has_last_job_of(&self, flow: &Flow) -> bool {
        flow.last_job.is_some_and(|key| self.get(key).is_some())
    }

    /// Adds a job behind the backlog of its kind, whose `flow` this is.
    pub(super) fn insert(&mut self, job: Queued<W>, flow: &mut Flow, now: Time) {
        let start = flow.next_tag.max(self.present);
        let backlog = start.0 - self.present.0;
        // Jobs of unknown cost count for more, the more of them there are. So a kind's first few can
        // go ahead of a long backlog, and a crowd of them cannot.
        let length = if job.work > Span::ZERO {
            job.work
        } else {
            backlog.clamp(LEAST_CHARGE, LARGEST_UNKNOWN_CHARGE)
        };
        // A job that is more urgent than all of its kind's backlog, and can still be on time, overtakes
        // that backlog. Its kind is still charged for the job's work.
        let tag = if start == self.present {
            flow.first_deadline = job.key.deadline;
            start
        } else if (now..flow.first_deadline).contains(&job.key.deadline) {
            flow.first_deadline = job.key.deadline;
            flow.take_tag_ahead(length, self.present)
        } else {
            start
        };
        self.add_tagged(Waiting { job, tag }, start.end_of(length), flow, now);
    }

    /// Adds a job again, whose kind was charged too little for it. The charges for that kind's backlog
    /// are too small as well, so it goes ahead of that backlog.
    pub(super) fn insert_corrected(&mut self, job: Queued<W>, flow: &mut Flow, now: Time) {
        let tag = flow.take_tag_ahead(job.work, self.present);
        let end = tag.end_of(job.work);
        self.add_tagged(Waiting { job, tag }, end, flow, now);
    }

    /// Adds a job, and charges its kind up to `paid_until`.
    fn add_tagged(&mut self, waiting: Waiting<W>, paid_until: Tag, flow: &mut Flow, now: Time) {
        if waiting.tag > flow.last_tag || !self.has_last_job_of(flow) {
            flow.last_tag = waiting.tag;
            flow.last_job = Some(waiting.job.key);
        }
        flow.next_tag = flow.next_tag.max(paid_until);
        self.horizon = self.horizon.max(paid_until);
        self.add(waiting, now);
    }

    /// Returns an entry that a lane has taken to the front.
    pub(super) fn put_back(&mut self, job: Queued<W>, now: Time) {
        let tag = self.present;
        self.pace.taken = self.pace.taken.saturating_sub(1);
        self.add(Waiting { job, tag }, now);
    }

    /// Changes a job, which keeps its tag.
    pub(super) fn edit<R>(&mut self, key: JobKey, how: impl FnOnce(&mut Queued<W>) -> R) -> R {
        let mut waiting = self.jobs.remove(key, &mut self.stock).expect("it is there");
        let result = how(&mut waiting.job);
        self.jobs.insert(waiting, &mut self.stock);
        result
    }

    pub(super) fn remove(&mut self, key: JobKey) -> Option<Queued<W>> {
        let earliest = self.jobs.summary();
        let Waiting { job, tag } = self.jobs.remove(key, &mut self.stock)?;
        self.waiting -= 1;
        self.pace.taken += 1;
        self.is_starved = false;
        if self.waiting == 0 {
            // With nobody waiting, no kind owes another anything.
            self.present = self.horizon;
        } else if tag == earliest {
            self.present = self.present.max(tag);
        }
        Some(job)
    }

    pub(super) fn handle_start(&mut self, now: Time) {
        self.running += 1;
        self.moved_at = now;
    }

    pub(super) fn handle_stop(&mut self) {
        self.running -= 1;
    }

    /// When a further processor is needed, unless a job starts before then.
    ///
    /// The waiting jobs should all fit in half of the most urgent job's slack, which gives each of them
    /// a time. Help is needed once the running job has taken longer than that, or the jobs so far have
    /// on average. `is_served` tells whether a busy lane will get to the queue.
    pub(super) fn needs_help_at(&self, is_served: bool, thread_start: Span) -> Time {
        let may_need = self.recruited < self.waiting && !self.is_starved;
        let Some(urgent) = self.most_urgent().filter(|_| may_need) else {
            return Time::NEVER;
        };
        let servers = (self.running + self.recruited).max(is_served.into());
        let left = (urgent.key.deadline - urgent.work - self.moved_at).or_zero();
        let time_a_job = left.divided_by(2 * self.waiting);
        // A processor that is serving the queue gets as long as a further one would take to come.
        let least = if servers > 0 {
            thread_start
        } else {
            Span::ZERO
        };
        let by_last_start = time_a_job
            .times(servers)
            .min(left.divided_by(LONGEST_STANDSTILL_PART));
        let by_pace = time_a_job.times(servers + self.pace.taken);
        (self.moved_at + by_last_start.max(least)).min(self.pace.since + by_pace.max(least))
    }

    /// Hears whether an idle processor was found, when the queue needed help.
    pub fn handle_help(&mut self, any_idle: bool, now: Time) {
        self.is_starved = !any_idle;
        self.restart_clocks(now);
    }

    /// Hears that a recruited processor will not come after all. The others were not asked meanwhile,
    /// so the queue must look for help again.
    pub fn handle_withdrawal(&mut self, now: Time) {
        self.is_starved = false;
        self.restart_clocks(now);
    }

    pub fn is_starved(&self) -> bool {
        self.is_starved
    }

    /// Whether a busy processor should get a lane for the queue, if it has the free slack.
    pub fn wants_busy_processor(&self) -> bool {
        self.is_starved && self.recruited == 0
    }

    /// Counts a processor in or out of those that have been recruited.
    pub fn count_recruited(&mut self, change: i64) {
        self.recruited = self.recruited.strict_add_signed(change);
    }

    fn restart_clocks(&mut self, now: Time) {
        self.moved_at = now;
        self.pace = Pace {
            since: now,
            taken: 0,
        };
    }

    fn most_urgent(&self) -> Option<&Queued<W>> {
        self.jobs.first_where(|_| true).map(|first| &first.job)
    }

    fn add(&mut self, waiting: Waiting<W>, now: Time) {
        let key = waiting.job.key;
        if self.waiting == 0 {
            self.restart_clocks(now);
        }
        self.waiting += 1;
        self.jobs.insert(waiting, &mut self.stock);
        // A new first job may be able to preempt where the last could not.
        if self.is_starved && self.head().is_some_and(|head| head.key == key) {
            self.is_starved = false;
        }
    }
}
