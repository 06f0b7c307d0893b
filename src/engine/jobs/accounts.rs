//! The accounts: what has become of each job, and what the driver must be told of it.
//!
//! Three pairs of calls must balance. An entry that has called `enter` calls `leave` when it is over. A
//! job that was `accepted` is `dequeued` when it waits no longer. And a job that was `submitted` ends
//! as exactly one of refused, skipped, cancelled and run.

use std::collections::VecDeque;

use arrayvec::ArrayVec;

use super::drain::Drain;
use super::entry::JobSpec;
use super::grid::Series;
use super::group::{Members, Spent};
use super::kinds::Kinds;
use super::queue_limit::QueueLimit;
use super::request::Request;
use crate::engine::refusal::{EventKind, Refusal};
use crate::engine::tuning::{MEMBER_COST, MOST_JOBS_TAKEN, MOST_SPENT, SLICE};
use crate::report::{Ran, Recorder, Trace};
use crate::schedule::{JobId, JobKey, ProcessorId, Span, StreamId, Time};

/// What a step can leave to be dropped: a closure for each job that a turn hands in or releases.
const OUTBOX: usize = 2 * MOST_JOBS_TAKEN + 2 * SLICE;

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
    /// It was cancelled, or its task has ended.
    Cancelled,
    Refused(Refusal),
    /// It has run, and no spawner has come to free it.
    Spent,
}

/// A closure for the driver to drop.
pub(crate) type Discard<W> = (W, Fate);

/// How a job has gone past its budget.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::engine) enum Overrun {
    Computing,
    Blocked,
}

/// Why releases of a task never met admission.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Forgone {
    /// They could no longer be on time.
    Skipped,
    Cancelled,
}

/// Several runs that have been recorded together.
#[derive(Default)]
pub(super) struct RunsSummary {
    pub count: u64,
    /// What they took beyond their budgets.
    pub excess: Span,
}

pub(in crate::engine) struct Accounts<W> {
    recorder: Recorder,
    kinds: Kinds,
    drain: Drain,
    queue_limit: QueueLimit,
    notices: VecDeque<Notice>,
    discards: ArrayVec<Discard<W>, OUTBOX>,
    spent: Vec<W>,
}

impl<W> Accounts<W> {
    pub fn new(streams: usize, max_queued: usize, trace: Option<Trace>) -> Self {
        Self {
            recorder: Recorder::preallocated(streams, trace),
            kinds: Kinds::new(),
            drain: Drain::default(),
            queue_limit: QueueLimit::new(max_queued, streams),
            notices: VecDeque::with_capacity(4 * OUTBOX),
            discards: ArrayVec::new(),
            spent: Vec::with_capacity(MOST_SPENT),
        }
    }

    pub fn recorder(&mut self) -> &mut Recorder {
        &mut self.recorder
    }

    pub fn kinds(&self) -> &Kinds {
        &self.kinds
    }

    pub fn kinds_mut(&mut self) -> &mut Kinds {
        &mut self.kinds
    }

    pub fn drain(&self) -> &Drain {
        &self.drain
    }

    pub fn drain_mut(&mut self) -> &mut Drain {
        &mut self.drain
    }

    pub(super) fn spec_for(&mut self, request: &Request) -> JobSpec {
        let (row, kind) = self.kinds.find_or_add(request.origin);
        JobSpec::new(request, row, kind, self.drain.open_cohort())
    }

    /// Notes that an entry has joined a queue, or that a demoted job outlives its group.
    pub fn enter(&mut self, spec: &JobSpec) {
        self.kinds.count_present(spec, 1);
        self.drain.count(spec, 1);
    }

    /// Notes that what has entered is over.
    pub fn leave(&mut self, spec: &JobSpec) {
        self.kinds.count_present(spec, -1);
        self.drain.count(spec, -1);
    }

    /// Counts jobs that now wait against the queue limit. A wake cannot be refused, so this may go
    /// past the limit.
    pub(super) fn accepted(&mut self, spec: &JobSpec, count: usize) {
        self.queue_limit.count(spec.stream(), count as isize);
    }

    /// Frees the places of jobs that wait no longer.
    pub fn dequeued(&mut self, spec: &JobSpec, count: usize) {
        self.queue_limit.count(spec.stream(), -(count as isize));
    }

    /// Records how late a lane woke for this job.
    pub fn woke(&mut self, spec: &JobSpec, late: Span) {
        let latency = &mut self.recorder.streams[spec.stream().0].latency;
        latency.wakeup_lateness.record(late);
    }

    pub fn queue_limit(&self) -> &QueueLimit {
        &self.queue_limit
    }

    pub(super) fn submitted(&mut self, spec: &JobSpec, count: u64) {
        if let Some(row) = self.kinds.row(spec) {
            self.recorder.streams[spec.stream().0].jobs.submitted += count;
            row.jobs.submitted += count;
            row.budget_ns = row.budget_ns.max(spec.budget.nanos());
        }
    }

    pub(super) fn refused(&mut self, key: JobKey, spec: &JobSpec, reason: Refusal, now: Time) {
        if let Some(row) = self.kinds.row(spec) {
            row.jobs.rejected += 1;
            self.recorder.rejected(key, spec.stream(), now);
            self.announce(key.id, spec, EventKind::Refused(reason));
        }
    }

    /// Counts releases that never met admission, of which the first has `key`.
    pub(super) fn forgo(
        &mut self,
        key: JobKey,
        series: Series,
        spec: &JobSpec,
        why: Forgone,
        now: Time,
    ) {
        let skips = why == Forgone::Skipped;
        self.submitted(spec, series.count);
        let releases = (key, series.period, series.count);
        self.recorder.forgone(releases, spec.stream(), skips, now);
        if let Some(row) = self.kinds.row(spec) {
            row.jobs.count_forgone(series.count, skips);
        }
        if skips {
            self.announce(key.id, spec, EventKind::Refused(Refusal::Skipped));
        }
    }

    /// Counts a waiting job as cancelled, and frees its place.
    pub(super) fn cancelled(&mut self, key: JobKey, spec: &JobSpec, now: Time) {
        if let Some(row) = self.kinds.row(spec) {
            row.jobs.cancelled += 1;
            self.recorder.cancelled(key, spec.stream(), now);
        }
        self.dequeued(spec, 1);
    }

    /// Takes a waiting job out of a group: the one with this id, or any for `None`.
    pub fn cancel_member(
        &mut self,
        group: &mut Members<W>,
        id: Option<JobId>,
        spec: &JobSpec,
        now: Time,
    ) -> Option<W> {
        let (key, work) = group.cancel(id)?;
        self.dequeued(spec, group.take_freed() - 1);
        self.cancelled(key, spec, now);
        Some(work)
    }

    /// Counts an overrun when it is found, since the job may never end.
    pub fn overran(&mut self, job: JobId, spec: &JobSpec, budget: Span, how: Overrun) {
        if let Some(row) = self.kinds.row(spec) {
            row.jobs.overran += 1;
            self.recorder.streams[spec.stream().0].jobs.overran += 1;
            let budget = budget.duration();
            let blocked = how == Overrun::Blocked;
            self.announce(job, spec, EventKind::Overran { budget, blocked });
        }
    }

    /// Records a job that has ended. Its overrun, if any, has been counted.
    pub fn ran(&mut self, ran: Ran, spec: &JobSpec, execution: Span) {
        let Some(row) = self.kinds.row(spec) else {
            return;
        };
        self.recorder.ran(ran);
        row.ran(&ran, execution);
        // `overran` has counted the overrun already, and recording the run has counted it again.
        if ran.overran {
            row.jobs.overran -= 1;
            self.recorder.streams[ran.stream.0].jobs.overran -= 1;
        }
        if let Some(cause) = ran.missed {
            let late_by = (ran.finish - ran.key.deadline).duration();
            self.announce(ran.key.id, spec, EventKind::Missed { late_by, cause });
        }
    }

    /// Records the members of a group that have ended since the last call.
    pub(super) fn collect(
        &mut self,
        group: &mut Members<W>,
        spec: &JobSpec,
        processor: ProcessorId,
    ) -> RunsSummary {
        self.dequeued(spec, group.take_freed());
        let runs = group.take_ended().map(|member| {
            let ran = Ran {
                key: member.key,
                stream: spec.stream(),
                processor,
                start: (member.finish - member.took()).max(member.key.arrival),
                finish: member.finish,
                missed: None,
                overran: false,
                panicked: false,
            };
            let mut spec = *spec;
            spec.budget = member.budget();
            (ran, spec)
        });
        self.ran_within_budgets(spec, runs)
    }

    /// Records jobs of the kind and the stream of `alike` that have ended in a batch, and lets that
    /// kind learn from them all at once.
    #[inline]
    pub(super) fn ran_within_budgets(
        &mut self,
        alike: &JobSpec,
        runs: impl Iterator<Item = (Ran, JobSpec)> + Clone,
    ) -> RunsSummary {
        let mut count = 0;
        let mut late = 0;
        let mut total = Span::ZERO;
        let mut longest = Span::ZERO;
        let mut budgeted = Span::ZERO;
        for (ran, spec) in runs.clone() {
            let took = ran.finish - ran.start;
            let Some(row) = self.kinds.row(&spec) else {
                return RunsSummary::default();
            };
            if ran.missed.is_some() {
                late += 1;
                self.ran(ran, &spec, took);
            } else {
                row.ran(&ran, took);
            }
            count += 1;
            total += took;
            longest = longest.max(took);
            budgeted += spec.budget + MEMBER_COST.halved();
        }
        if count == 0 {
            return RunsSummary::default();
        }
        let on_time = runs.map(|(ran, _)| ran).filter(|ran| ran.missed.is_none());
        self.recorder
            .ran_well(alike.stream(), count - late, on_time);
        let excess = (total - budgeted).or_zero();
        if alike.is_learned() {
            self.kinds.observe(alike, count, total, longest);
        } else {
            self.kinds
                .observe(alike, count, excess, excess.divided_by(count));
        }
        RunsSummary { count, excess }
    }

    pub fn discard(&mut self, work: W, fate: Fate) {
        self.discards.push((work, fate));
    }

    /// Keeps a spent closure for a spawner to free.
    pub fn keep(&mut self, spent: Spent<W>) {
        if spent.is_some() && self.spent.len() == MOST_SPENT {
            let oldest = self.spent.drain(MOST_SPENT - SLICE..);
            self.discards.extend(oldest.map(|work| (work, Fate::Spent)));
        }
        self.spent.extend(spent);
    }

    pub fn poll_spent(&mut self) -> Spent<W> {
        self.spent.pop()
    }

    pub fn poll_notice(&mut self) -> Option<Notice> {
        self.notices.pop_front()
    }

    pub fn has_discards(&self) -> bool {
        !self.discards.is_empty()
    }

    pub fn poll_discards(&mut self) -> Option<impl Iterator<Item = Discard<W>> + use<W>> {
        self.has_discards()
            .then(|| self.discards.take().into_iter())
    }

    fn announce(&mut self, job: JobId, spec: &JobSpec, kind: EventKind) {
        let stream = spec.stream();
        self.notices.push_back(Notice { job, stream, kind });
    }
}
