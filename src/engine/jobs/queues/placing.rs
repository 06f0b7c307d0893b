//! Putting an entry in a queue: where the policy says, beside the job before it, or in the background.
//!
//! The policy decides as a rule. The engine asks for another processor only for the polls that
//! saturate one and for crowds of releases, and the policy may overrule that.

use super::Queues;
use crate::engine::host::Host;
use crate::engine::jobs::entry::{Entry, Queued};
use crate::engine::jobs::headroom::Headroom;
use crate::engine::jobs::kinds::Kinds;
use crate::engine::tuning::{SLACK_FOR_FULL_GRACE, WORTH_MOVING};
use crate::report::MissCause;
use crate::schedule::{Job, JobKey, Placement, Policy, ProcessorId, Refused, Span, StreamId};

type Placed<H> = Result<ProcessorId, Refused<Entry<<H as Host>::Work>>>;

impl<H: Host> Queues<H> {
    /// Notes that the present step is a turn of one of this processor's lanes.
    pub fn begin_turn(&mut self, id: ProcessorId) {
        self.turn_of = Some(id);
    }

    /// Forgets what holds only within one step.
    pub fn end_step(&mut self) {
        self.turn_of = None;
        self.headroom = None;
    }

    /// Has the jobs that are admitted from now on spread over so many processors.
    ///
    /// A crowd of releases is admitted over many turns. If the policy filled one processor first, the
    /// next would get its first job only when much of the crowd's window had passed.
    pub fn spread_crowd_over(&mut self, processors: usize) {
        // Under the other policies each stream would wake a processor of its own.
        let has_no_more = processors >= self.schedule.processor_ids().len();
        let can_spread = has_no_more || self.schedule.policy() == Policy::Packed;
        self.crowd_needs = if can_spread { processors } else { 1 };
    }

    /// Hears that the processor has spent `length` on polls, of which the first had `waited`.
    pub fn observe_polls(&mut self, id: ProcessorId, waited: Span, length: Span) {
        let now = self.now();
        self.saturation[id.0].observe_polls(waited, length, now);
    }

    /// Where a poll should go that one of the executor's own jobs has woken.
    #[inline]
    pub(in crate::engine::jobs) fn placement_of_woken(&self, stream: StreamId) -> Placement {
        let is_saturated = |id: ProcessorId| self.saturation[id.0].is_saturated(self.now());
        let first_choice = || self.schedule.first_choice(stream);
        let home = self.turn_of.unwrap_or_else(first_choice);
        if is_saturated(home) || is_saturated(first_choice()) {
            Placement::Spread {
                among: usize::MAX,
                home,
                least_gain: WORTH_MOVING,
            }
        } else {
            Placement::ByPolicy
        }
    }

    /// Admits an entry, which may count `lost` as taken from every guard already.
    #[inline]
    pub(in crate::engine::jobs) fn place(
        &mut self,
        job: Queued<H::Work>,
        lost: Span,
        placement: Placement,
    ) -> Placed<H> {
        if let Some(id) = self.claim_headroom(&job, placement) {
            self.enqueue(id, job);
            return Ok(id);
        }
        let key = job.key;
        let stream = job.stream();
        self.headroom = None;
        let id = self.place_alone(job, lost, placement)?;
        if !self.is_uniform() {
            self.headroom = Some(Headroom::behind(key, stream, placement, id));
        }
        Ok(id)
    }

    /// Whether the policy has placed a job in this step that others may follow.
    #[inline]
    pub(in crate::engine::jobs) fn has_headroom(&self) -> bool {
        self.headroom.is_some()
    }

    /// The processor of the job before it, if this job fits there too. It must then be enqueued there.
    #[inline]
    pub(in crate::engine::jobs) fn claim_headroom<T>(
        &mut self,
        job: &Job<T>,
        placement: Placement,
    ) -> Option<ProcessorId> {
        let headroom = self.headroom.as_mut()?;
        headroom.claim(&mut self.schedule, job, placement, self.margin)
    }

    /// Adds an entry to a processor that has work, and is known to have room for it.
    #[inline]
    pub(in crate::engine::jobs) fn enqueue(&mut self, id: ProcessorId, job: Queued<H::Work>) {
        self.inflation.add(job.work);
        self.schedule.enqueue(id, job);
    }

    /// Has the policy place an entry.
    fn place_alone(&mut self, job: Queued<H::Work>, lost: Span, placement: Placement) -> Placed<H> {
        let key = job.key;
        let work = job.work;
        self.schedule.conditions_mut().lateness = lost;
        self.schedule.end_parked_standby(&job);
        let id = match self.place_as_asked(job, placement) {
            Ok(id) => id,
            Err(job) => self.place_by_policy(job)?,
        };
        self.inflation.add(work);
        self.count_thread_start(id, key);
        // With little slack left, the running job gets much less grace, so its watchdog must move.
        if self.demand(id).guarded_start < self.now() + SLACK_FOR_FULL_GRACE {
            self.note_change(id);
        }
        Ok(id)
    }

    /// Hands the entry back if no processor is asked for, or if that one has no room.
    #[inline]
    fn place_as_asked(
        &mut self,
        job: Queued<H::Work>,
        placement: Placement,
    ) -> Result<ProcessorId, Queued<H::Work>> {
        let asked = match placement {
            Placement::ByPolicy if self.crowd_needs > 1 => Placement::Spread {
                among: self.crowd_needs,
                home: self.schedule.first_choice(job.stream()),
                least_gain: WORTH_MOVING,
            },
            Placement::ByPolicy => return Err(job),
            asked => asked,
        };
        self.schedule.admit_as_placed(job, asked)
    }

    /// A stream whose processors have lost their cores borrows those of the next stream.
    #[inline]
    fn place_by_policy(&mut self, job: Queued<H::Work>) -> Placed<H> {
        // A closed processor is short of a whole horizon, less the job's window.
        let is_for_lack_of_core = |short_by| short_by > Span::HORIZON.divided_by(8);
        let mut placed = self.schedule.handle_arrival(job);
        for _ in 1..self.streams {
            let mut job = match placed {
                Err(Refused::NoRoom { job, short_by }) if is_for_lack_of_core(short_by) => job,
                _ => break,
            };
            job.set_stream(StreamId((job.stream().0 + 1) % self.streams));
            placed = self.schedule.handle_arrival(job);
        }
        placed
    }

    /// Queues an entry behind its kind's backlog in the background.
    pub(in crate::engine::jobs) fn place_in_background(
        &mut self,
        kinds: &mut Kinds,
        mut job: Queued<H::Work>,
        cause: MissCause,
    ) {
        let flow = kinds.flow_mut(&job.data.spec);
        job.data.spec.background = Some(cause);
        let now = self.now();
        self.background.insert(job, flow, now);
    }

    /// Reckons with a thread start, if the entry at `key` needs one now. The supervisor starts all
    /// lanes in turn, so each start makes the next one dearer.
    fn count_thread_start(&mut self, id: ProcessorId, key: JobKey) {
        let schedule = &self.schedule;
        let processor = self.processor(id);
        if processor.conditions().wake_cost.is_none()
            && processor.queue().head().is_some_and(|job| job.key == key)
            && (processor.is_on() || schedule.wake_time(id) <= Some(schedule.now()))
        {
            let cost = self.schedule.wake_cost(id);
            self.adjust(id, |conditions| conditions.wake_cost = Some(cost));
            self.set_default_wake_cost(cost + self.costs().start);
        }
    }
}
