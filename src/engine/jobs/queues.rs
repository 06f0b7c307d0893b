//! The processors' queues, and what a job must reserve to join one.
//!
//! Beside its budget, a job reserves:
//! - the executor's own cost of running it;
//! - *padding*, if its call site has been overrunning;
//! - *inflation*, once there is so much work that the kernel would throttle it. The pauses that
//!   prevent that are paid from this.
//!
//! It also has a *guard*: slack that no later job may take from it. That is the margin and the
//! allowance for overruns, or a part of what the job has if its deadline is too close for those.

use std::mem;

use super::entry::{Content, Entry, Terms, unpromised_key};
use crate::engine::costs::{ALLOWANCE, Calibration, Costs};
use crate::engine::refusal::Refusal;
use crate::report::MissCause;
use crate::schedule::{
    Dispatcher, Job, JobKey, Policy, ProcessorId, Refused, Settings, SettingsError, Span, StreamId,
    Time,
};

/// The guard of a job that could not have the margin even on an idle processor.
const GUARD_BELOW_MARGIN: Span = Span::from_millis(3);

pub(in crate::engine) type Queued<W> = Job<Entry<W>>;

/// How work is stretched to fit under a limit of the kernel's.
#[derive(Clone, Copy, Debug)]
pub(in crate::engine) struct Inflation {
    /// The time to reserve for pauses, for each unit of work.
    pub pauses: f64,
    /// How much work rested processors can do with no pause.
    pub free: Span,
}

pub(in crate::engine) struct Queues<W> {
    schedule: Dispatcher<Entry<W>>,
    costs: Costs,
    inflation: Option<Inflation>,
    /// Until when some processor is not rested.
    strained_until: Time,
    /// For the entries that have not started.
    reserved: Span,
    /// Whether a job could use more cores under `packed`.
    cores_unused: bool,
    streams: usize,
    /// How many processors have lost their cores.
    closed: usize,
}

impl<W: Send + 'static> Queues<W> {
    pub fn new(
        settings: &Settings,
        least: Calibration,
        cores: usize,
    ) -> Result<Self, SettingsError> {
        let settings = Settings {
            wake_cost: least.start,
            ..*settings
        };
        let mut schedule = Dispatcher::new(&settings, Entry::may_move)?;
        schedule.prepare_for_threads();
        let open_to_a_stream = if schedule.policy().delays() { 2 } else { 1 };
        Ok(Self {
            costs: Costs::new(least, schedule.policy() == Policy::Unit),
            cores_unused: schedule.policy() != Policy::Packed && cores > open_to_a_stream,
            schedule,
            inflation: None,
            strained_until: Time::ZERO,
            reserved: Span::ZERO,
            streams: settings.streams,
            closed: 0,
        })
    }

    #[inline]
    pub fn schedule(&self) -> &Dispatcher<Entry<W>> {
        &self.schedule
    }

    /// For turning processors on and off, and for entries that have started.
    #[inline]
    pub fn schedule_mut(&mut self) -> &mut Dispatcher<Entry<W>> {
        &mut self.schedule
    }

    #[inline]
    pub fn costs(&self) -> &Costs {
        &self.costs
    }

    #[inline]
    pub fn costs_mut(&mut self) -> &mut Costs {
        &mut self.costs
    }

    pub fn set_inflation(&mut self, inflation: Option<Inflation>) {
        self.inflation = inflation;
    }

    pub fn set_strained_until(&mut self, time: Time) {
        self.strained_until = self.strained_until.max(time);
    }

    /// Notes whether a processor has lost its core, and so takes no further jobs.
    pub fn set_closed(&mut self, id: ProcessorId, closed: bool) {
        self.closed -= usize::from(self.schedule.processor(id).is_closed());
        self.closed += usize::from(closed);
        self.schedule.set_closed(id, closed);
    }

    /// Whether every job must reserve the same.
    pub fn is_uniform(&self) -> bool {
        self.schedule.policy() == Policy::Unit
    }

    /// What to reserve for an entry whose jobs need `need`.
    #[inline]
    pub fn work_for(&self, need: Span) -> Span {
        let work = need + self.costs.job();
        let Some(inflation) = self.inflation.filter(|_| !self.is_uniform()) else {
            return work;
        };
        let rested = self.schedule.now() >= self.strained_until;
        let free = (inflation.free - self.reserved).or_zero();
        let paid = if rested { work - free } else { work };
        match paid > Span::ZERO {
            true => work + paid.scaled(inflation.pauses).min(Span::HORIZON),
            false => work,
        }
    }

    /// The guard of an entry that has `window` in which to do `work`.
    #[inline]
    pub fn guard(&self, window: Span, work: Span) -> Span {
        let laxity = (window - work - self.costs.start()).or_zero();
        let margin = self.schedule.margin();
        let full = match margin > laxity {
            true => GUARD_BELOW_MARGIN.min(margin + ALLOWANCE),
            false => margin + ALLOWANCE,
        };
        (laxity - full).max(laxity.divided_by(4)).min(full)
    }

    /// Admits an entry, to the processor `beside` if it must share one with another entry.
    #[inline]
    pub(super) fn place(
        &mut self,
        job: Queued<W>,
        beside: Option<ProcessorId>,
    ) -> Result<ProcessorId, Refused<Entry<W>>> {
        let (key, work, stream) = (job.key, job.work, job.stream);
        let mut placed = match beside {
            Some(id) => self.schedule.handle_arrival_on(id, job),
            None => {
                self.schedule.end_parked_standby(stream, key.deadline);
                self.schedule.handle_arrival(job)
            }
        };
        if self.closed > 0 && beside.is_none() {
            placed = self.detour(placed, stream);
        }
        let id = placed?;
        self.reserved = self.reserved.saturating_add(work);
        self.count_thread_start(id, key);
        Ok(id)
    }

    /// Queues an entry with no promise, behind all that have one, and wakes its processor.
    pub(super) fn place_unpromised(
        &mut self,
        mut job: Queued<W>,
        cause: MissCause,
        beside: Option<ProcessorId>,
    ) -> ProcessorId {
        (job.key, job.work, job.guard) = (unpromised_key(job.key), Span::ZERO, Span::ZERO);
        job.data.terms.unpromised = Some(cause);
        let id = loop {
            match self.place(job, beside) {
                Ok(id) => break id,
                Err(Refused::NotUnit { job: again, unit }) => {
                    job = Job {
                        work: unit,
                        ..again
                    }
                }
                Err(Refused::NoRoom { .. }) => unreachable!("it is due a horizon after all others"),
            }
        };
        self.schedule.handle_flush(id);
        id
    }

    /// Takes out an entry that has not started.
    pub(super) fn remove(&mut self, id: ProcessorId, key: JobKey) -> Option<Queued<W>> {
        let job = self.schedule.handle_finish(id, key)?;
        debug_assert!(job.data.is_waiting());
        self.unreserve(job.work);
        Some(job)
    }

    /// Changes an entry's content, and takes from its work what `change` returns.
    pub(super) fn edit(
        &mut self,
        id: ProcessorId,
        key: JobKey,
        change: impl FnOnce(&mut Entry<W>) -> Span,
    ) -> bool {
        let shrink = |job: &mut Queued<W>| {
            let less = change(&mut job.data).min(job.work);
            job.work -= less;
            less
        };
        let less = self.schedule.edit(id, key, shrink);
        less.map(|less| self.unreserve(less)).is_some()
    }

    /// Marks an entry as running, and takes its content.
    #[inline]
    pub fn start(&mut self, id: ProcessorId, key: JobKey) -> Option<(Terms, Content<W>)> {
        let take = |entry: &mut Entry<W>| {
            (
                entry.terms,
                mem::replace(&mut entry.content, Content::Started),
            )
        };
        let head = self.schedule.processor(id).due()?;
        let (work, taken) = if head.key == key {
            (head.work, take(self.schedule.run_head(id)?.1))
        } else {
            self.schedule.run_out_of_turn(id, key);
            (self.schedule).edit(id, key, |job| (job.work, take(&mut job.data)))?
        };
        self.unreserve(work);
        Some(taken)
    }

    /// Puts a batch back in the place that it has held since it started.
    pub(super) fn stop_batch(
        &mut self,
        id: ProcessorId,
        key: JobKey,
        content: Content<W>,
        need: Span,
    ) {
        let cost = self.costs.job();
        let work = self.schedule.put_back(id, key, |job| {
            job.data.content = content;
            if job.data.terms.unpromised.is_none() {
                job.work = job.work.max(need + cost);
            }
            job.work
        });
        self.reserved += work.expect("a started entry stays in its queue");
    }

    /// Why a job was refused, in a user's terms.
    pub(super) fn explain(&mut self, refused: Refused<Entry<W>>) -> (Refusal, Queued<W>) {
        match refused {
            Refused::NotUnit { job, unit } => {
                let unit = (unit - self.costs.job()).duration();
                (Refusal::NotUnit { unit }, job)
            }
            Refused::NoRoom { job, short_by } => {
                let short_by = short_by.duration();
                let need = self.costs.start() + self.costs.job() + job.data.terms.budget;
                if self.schedule.now() + need > job.key.deadline {
                    self.costs.doubt();
                    return (Refusal::DeadlineTooClose { short_by }, job);
                }
                let cores_unused = self.cores_unused;
                let reason = Refusal::Overloaded {
                    short_by,
                    cores_unused,
                };
                (reason, job)
            }
        }
    }

    #[inline]
    fn unreserve(&mut self, work: Span) {
        self.reserved = (self.reserved - work).or_zero();
    }

    /// One thread starts all lanes in turn, so each start makes the next one dearer.
    #[inline]
    fn count_thread_start(&mut self, id: ProcessorId, key: JobKey) {
        let (schedule, processor) = (&self.schedule, self.schedule.processor(id));
        if schedule.has_default_wake_cost(id)
            && processor.queue().head().is_some_and(|job| job.key == key)
            && (processor.is_on() || schedule.wake_time(id) <= Some(schedule.now()))
        {
            let cost = self.schedule.wake_cost(id);
            self.schedule.set_wake_cost(id, Some(cost));
            self.schedule
                .set_default_wake_cost(cost + self.costs.start());
        }
    }

    /// A stream whose processor has lost its core borrows another stream's.
    #[cold]
    fn detour(
        &mut self,
        mut placed: Result<ProcessorId, Refused<Entry<W>>>,
        stream: StreamId,
    ) -> Result<ProcessorId, Refused<Entry<W>>> {
        for shift in 1..self.streams {
            placed = match placed {
                Err(Refused::NoRoom { mut job, short_by })
                    if short_by > Span::HORIZON.divided_by(8) =>
                {
                    job.stream = StreamId((stream.0 + shift) % self.streams);
                    self.schedule.handle_arrival(job)
                }
                settled => return settled,
            };
        }
        placed
    }
}
