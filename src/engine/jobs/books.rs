//! Counting what becomes of jobs, and what others must be told of it.

use std::collections::VecDeque;

use arrayvec::ArrayVec;

use super::batch::{Members, Spent};
use super::entry::Terms;
use super::estimate::Sample;
use super::room::Room;
use super::sites::Sites;
use crate::engine::costs::MEMBER_COST;
use crate::engine::refusal::{EventKind, Refusal};
use crate::report::{Latencies, Ran, Recorder, StreamReport, Trace};
use crate::schedule::{JobId, JobKey, ProcessorId, Span, StreamId, Time};

/// The most jobs that one step releases, cancels or moves, in each of those ways.
pub(in crate::engine) const SLICE: usize = 16;
/// What a step can leave to be told or dropped.
const OUTBOX: usize = 4 * SLICE;
/// Spent closures that are kept for spawners to free.
const MOST_SPENT: usize = 512;

/// Something for the subscribers to events.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Notice {
    pub job: JobId,
    pub stream: StreamId,
    pub kind: EventKind,
}

/// Why a closure leaves the engine without a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fate {
    /// Also a task's that has ended.
    Cancelled,
    Refused(Refusal),
    /// It has run, and no spawner has come to free it.
    Spent,
}

pub(crate) type Discard<W> = (W, Fate);

pub(in crate::engine) struct Books<W> {
    recorder: Recorder,
    sites: Sites,
    room: Room,
    notices: VecDeque<Notice>,
    discards: ArrayVec<Discard<W>, OUTBOX>,
    spent: Vec<W>,
}

impl<W> Books<W> {
    pub fn new(streams: usize, max_queued: usize, trace: Option<Trace>) -> Self {
        let stream = |_| StreamReport {
            latency: Latencies::preallocated(),
            ..StreamReport::new(String::new())
        };
        Self {
            recorder: Recorder {
                streams: (0..streams).map(stream).collect(),
                trace,
            },
            sites: Sites::new(),
            room: Room::new(max_queued, streams),
            notices: VecDeque::with_capacity(OUTBOX),
            discards: ArrayVec::new(),
            spent: Vec::with_capacity(MOST_SPENT),
        }
    }

    pub fn recorder(&mut self) -> &mut Recorder {
        &mut self.recorder
    }

    pub fn sites(&self) -> &Sites {
        &self.sites
    }

    pub fn sites_mut(&mut self) -> &mut Sites {
        &mut self.sites
    }

    pub(super) fn room(&mut self) -> &mut Room {
        &mut self.room
    }

    pub fn has_waiting_jobs(&self) -> bool {
        !self.room.is_unused()
    }

    #[inline]
    pub(super) fn submitted(&mut self, terms: &Terms, count: u64) {
        self.recorder.streams[terms.stream().0].jobs.submitted += count;
        let row = self.sites.row(terms.site);
        row.jobs.submitted += count;
        row.budget_ns = row.budget_ns.max(terms.budget.nanos());
    }

    pub fn refused(&mut self, key: JobKey, terms: &Terms, reason: Refusal, now: Time) {
        self.recorder.rejected(key, terms.stream(), now);
        let skipped = u64::from(reason == Refusal::Skipped);
        self.recorder.streams[terms.stream().0].jobs.skipped += skipped;
        let row = &mut self.sites.row(terms.site).jobs;
        row.rejected += 1;
        row.skipped += skipped;
        self.announce(key.id, terms, EventKind::Refused(reason));
    }

    /// Counts many releases as skipped at once. Returns false, and does not, if each must be traced.
    pub(super) fn skip_untraced(&mut self, terms: &Terms, count: u64) -> bool {
        let trace = self.recorder.trace.as_ref();
        if trace.is_some_and(|trace| trace.full_at.is_none()) {
            return false;
        }
        let of_stream = &mut self.recorder.streams[terms.stream().0].jobs;
        for counts in [of_stream, &mut self.sites.row(terms.site).jobs] {
            counts.submitted += count;
            counts.rejected += count;
            counts.skipped += count;
        }
        true
    }

    /// Counts a waiting job as cancelled, and frees its room.
    pub(super) fn cancelled(&mut self, key: JobKey, terms: &Terms, now: Time) {
        self.recorder.cancelled(key, terms.stream(), now);
        self.sites.row(terms.site).jobs.cancelled += 1;
        self.room.free(terms.stream(), 1);
    }

    /// Takes a waiting job out of a batch: the one with this id, or any for `None`.
    pub fn cancel_member(
        &mut self,
        batch: &mut Members<W>,
        id: Option<JobId>,
        terms: &Terms,
        now: Time,
    ) -> Option<W> {
        let (key, work) = batch.cancel(id)?;
        self.room.free(terms.stream(), batch.take_freed() - 1);
        self.cancelled(key, terms, now);
        Some(work)
    }

    /// Counts an overrun when it is found, since the job may never end.
    pub fn overran(&mut self, job: JobId, terms: &Terms, blocked: bool) {
        self.recorder.streams[terms.stream().0].jobs.overran += 1;
        self.sites.row(terms.site).jobs.overran += 1;
        let budget = terms.budget.duration();
        self.announce(job, terms, EventKind::Overran { budget, blocked });
    }

    /// Records a job that has ended. Its overrun, if any, has been counted.
    #[inline]
    pub fn ran(&mut self, ran: Ran, terms: &Terms, execution: Span, was_demoted: bool) {
        self.recorder.ran(ran);
        let row = self.sites.row(terms.site);
        row.ran(&ran, execution);
        if ran.overran {
            row.jobs.overran -= 1;
            self.recorder.streams[ran.stream.0].jobs.overran -= 1;
        }
        let sample = Sample {
            count: 1,
            total: execution,
            longest: execution,
        };
        self.sites.observe(terms.site, sample, was_demoted);
        if let Some(cause) = ran.missed {
            let late_by = (ran.finish - ran.key.deadline).duration();
            self.announce(ran.key.id, terms, EventKind::Missed { late_by, cause });
        }
    }

    /// Records what a lane has done with a batch since the last call. `most` is what one overrun
    /// can cost. Returns the time that those members took.
    pub fn collect(
        &mut self,
        batch: &mut Members<W>,
        terms: &Terms,
        processor: ProcessorId,
        most: Span,
    ) -> Span {
        self.room.free(terms.stream(), batch.take_freed());
        let ended = batch.take_ended();
        let (mut count, mut total, mut longest) = (0, Span::ZERO, Span::ZERO);
        let (mut budgeted, mut response) = (Span::ZERO, Span::ZERO);
        for member in ended.clone() {
            (count, total) = (count + 1, total + member.took());
            longest = longest.max(member.took());
            budgeted += member.budget() + MEMBER_COST.halved();
            response = response.max(member.finish - member.key.arrival);
        }
        if count == 0 {
            return Span::ZERO;
        }
        let stream = terms.stream();
        let records = ended.map(|member| Ran {
            key: member.key,
            stream,
            processor,
            start: (member.finish - member.took()).max(member.key.arrival),
            finish: member.finish,
            missed: None,
            overran: false,
            panicked: false,
        });
        self.recorder.ran_well(stream, count, records);
        let row = self.sites.row(terms.site);
        row.jobs.completed += count;
        row.response_max_ns = row.response_max_ns.max(response.nanos());
        let sample = Sample {
            count,
            total,
            longest,
        };
        self.sites.observe(terms.site, sample, false);
        self.sites.charge(terms.site, total - budgeted, count, most);
        total
    }

    pub fn discard(&mut self, work: W, fate: Fate) {
        self.discards.push((work, fate));
    }

    /// Keeps a spent closure for a spawner to free.
    #[inline]
    pub fn keep(&mut self, spent: Spent<W>) {
        if spent.is_some() && self.spent.len() == MOST_SPENT {
            let oldest = self.spent.drain(MOST_SPENT - SLICE..);
            self.discards.extend(oldest.map(|it| (it, Fate::Spent)));
        }
        self.spent.extend(spent);
    }

    pub fn poll_spent(&mut self) -> Spent<W> {
        self.spent.pop()
    }

    #[inline]
    pub fn poll_notice(&mut self) -> Option<Notice> {
        self.notices.pop_front()
    }

    #[inline]
    pub fn has_discards(&self) -> bool {
        !self.discards.is_empty()
    }

    pub fn take_discards(&mut self) -> impl Iterator<Item = Discard<W>> + use<W> {
        self.discards.take().into_iter()
    }

    fn announce(&mut self, job: JobId, terms: &Terms, kind: EventKind) {
        let stream = terms.stream();
        self.notices.push_back(Notice { job, stream, kind });
    }
}
