//! What a job must reserve to join a queue, and what the queues learn from lost time.
//!
//! Beside what its kind needs, a job reserves the executor's own cost of running it, and its share of
//! the pauses. Its guard and its lead follow from the slack that is then left.

use std::ops::Range;

use super::Queues;
use crate::engine::host::Host;
use crate::engine::jobs::entry::{JobSpec, Queued};
use crate::engine::jobs::kinds::{Kinds, Need};
use crate::engine::leeway::wake_by;
use crate::engine::tuning::CATCHING_UP;
use crate::schedule::{JobKey, Policy, ProcessorId, Span, StreamId, Time};

impl<H: Host> Queues<H> {
    /// Whether every job must reserve the same.
    pub(in crate::engine::jobs) fn is_uniform(&self) -> bool {
        self.schedule.policy() == Policy::Unit
    }

    /// What the job with this key needs. `None` if its cost is unknown.
    pub(in crate::engine::jobs) fn need(
        &self,
        kinds: &Kinds,
        spec: &JobSpec,
        key: JobKey,
    ) -> Option<Need> {
        let mut need = kinds.need(spec, key.deadline - key.arrival)?;
        if self.is_uniform() && !spec.is_learned() {
            need.work = spec.budget;
            need.least = spec.budget;
        }
        Some(need)
    }

    /// What to reserve for an entry whose jobs need `need`.
    pub fn work_for(&self, need: Span) -> Span {
        let work = need + self.costs().job;
        if self.is_uniform() {
            work
        } else {
            work + self.inflation.pauses_for(work, self.now())
        }
    }

    /// The guard of an entry that has `window` in which to do `work`.
    pub(in crate::engine::jobs) fn guard(&self, window: Span, work: Span) -> Span {
        let slack = window - work - self.costs().start;
        self.margin.guard(slack.or_zero())
    }

    /// The guard of an entry that has plenty of slack.
    pub(in crate::engine::jobs) fn full_guard(&self) -> Span {
        self.margin.guard(Span::HORIZON)
    }

    /// Gives an entry its work, guard and lead. It may take `doubt` beyond its `need`. Its guard
    /// counts from the start of `waits`, and it is to start by the end of that.
    pub fn reserve(&self, job: &mut Queued<H::Work>, need: Span, doubt: Span, waits: Range<Time>) {
        job.work = self.work_for(need);
        job.set_guard(self.guard(job.key.deadline - waits.start, job.work));
        let wake = wake_by(job.key, job.work + doubt, self.margin, waits.end).max(Time::ZERO);
        job.set_lead((job.key.deadline - job.work - wake).or_zero());
    }

    /// What jobs lose to one that must be demoted: its grace, and the start of a thread, which has to
    /// wait for the starts that are wanted already.
    pub fn overrun_cost(&self) -> Span {
        self.costs().overrun()
            + (self.schedule.conditions().default_wake_cost - self.costs().start).or_zero()
    }

    /// The slack that the processor's jobs can give to another job: what is left beyond their guards,
    /// and beyond the cost of demoting that job.
    pub fn free_slack(&mut self, id: ProcessorId) -> Span {
        self.schedule.charge(id);
        self.demand(id).guarded_start - self.now() - self.overrun_cost()
    }

    /// Hears how late a lane has woken.
    pub fn observe_wakeup(&mut self, late: Span) {
        self.observe_loss(late);
        self.margin.observe(late);
        self.schedule.conditions_mut().margin = self.margin.least();
    }

    /// Hears that time has been lost: to a late wake-up, a stall or an overrun.
    pub fn observe_loss(&mut self, lost: Span) {
        let caught_up = self.now() + lost.times(CATCHING_UP);
        if caught_up > self.behind.end {
            self.behind = self.now()..caught_up;
        }
    }

    /// How much of the guards a release may count as lost: nothing, if it and its processor's work
    /// have come since the loss.
    pub(in crate::engine::jobs) fn recent_loss(&self, arrival: Time, stream: StreamId) -> Span {
        let first = || self.processor(self.schedule.first_choice(stream));
        let since = self.behind.start;
        let is_affected = || arrival <= since || first().is_busy_since(since);
        if self.now() < self.behind.end && is_affected() {
            (self.behind.end - self.now()).divided_by(CATCHING_UP)
        } else {
            Span::ZERO
        }
    }
}
