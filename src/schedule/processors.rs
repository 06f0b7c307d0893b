//! The processors, and the few moves that a policy can make with them.

use std::mem;
use std::ops::Index;

use super::job::{Job, JobKey, ProcessorId};
use super::processor::{Processor, Running};
use super::queue::{Queue, QueueStock};
use super::residency::Residency;
use super::residency::StateChange;
use super::settings::Settings;
use super::time::{Span, Time};

pub(super) struct Processors<T> {
    pub now: Time,
    pub break_even: Span,
    pub margin: Span,
    /// How long before its deadline a job's anchor lies (the paper's λB).
    pub anchor_lead: Span,
    pub all: Vec<Processor<T>>,
    /// Processors that the driver has yet to look at.
    changed: Vec<ProcessorId>,
    /// Kept only on request, for the driver to drain.
    pub state_changes: Option<Vec<StateChange>>,
    pub reports_timers: bool,
    standby_spins: bool,
    /// Of each processor that has none of its own.
    pub wake_cost: Span,
    /// The share of its own slack that a job prefers to keep where it is placed, if that is more
    /// than the margin. Zero on the paper's machine.
    pub kept_share: f64,
    /// How much of the margin the arrival in hand has already lost to the driver's lateness.
    pub lateness: Span,
    /// Where the last job was put.
    pub placed_on: ProcessorId,
    pub stock: QueueStock<T>,
}

impl<T> Index<ProcessorId> for Processors<T> {
    type Output = Processor<T>;

    fn index(&self, id: ProcessorId) -> &Processor<T> {
        &self.all[id.0]
    }
}

impl<T> Processors<T> {
    pub fn new(settings: &Settings, anchor_lead: Span) -> Self {
        Self {
            now: Time::ZERO,
            break_even: settings.break_even,
            margin: settings.margin,
            anchor_lead,
            all: Vec::new(),
            changed: Vec::new(),
            state_changes: settings.log_states.then(Vec::new),
            reports_timers: false,
            standby_spins: settings.standby_spins,
            wake_cost: settings.wake_cost,
            kept_share: 0.0,
            lateness: Span::ZERO,
            placed_on: ProcessorId(0),
            stock: QueueStock::default(),
        }
    }

    pub fn add(&mut self) -> ProcessorId {
        let residency = Residency::new(self.break_even, self.standby_spins);
        self.all.push(Processor::new(residency));
        // Noting a change must not allocate.
        self.changed.reserve(self.all.len() - self.changed.len());
        if let Some(log) = &mut self.state_changes {
            log.reserve(64 + 4 * self.all.len());
        }
        ProcessorId(self.all.len() - 1)
    }

    pub fn wake_cost_of(&self, id: ProcessorId) -> Span {
        self[id].wake_cost.unwrap_or(self.wake_cost)
    }

    /// The least slack that `job` would leave on `id`, at its own deadline or any later one. If it
    /// would cut into a guard, this is negative: the time that is lacking.
    #[inline]
    pub fn slack_with<U>(&mut self, id: ProcessorId, job: &Job<U>) -> Span {
        self.all[id.0].charge(self.now, &mut self.stock);
        let first = self[id].queue.head().map(|head| head.key);
        let ready = match self[id].running() {
            _ if self[id].closed => self.now + Span::HORIZON,
            Some(running) if running < job.key && first == Some(running) => {
                self.now + self[id].interruption
            }
            // Whatever waits to preempt the running job delays the jobs behind it by a wake-up.
            Some(running) if running < job.key => {
                self.now + self[id].interruption.max(self.wake_cost_of(id))
            }
            _ => self.now + self.wake_cost_of(id),
        };
        let (demand, ready) = (self[id].queue.demand_with(job), ready + self[id].held_back);
        let slack = demand.latest_start - ready;
        // However much is lost already, a part of each guard stays for the driver's own delays.
        let least_kept = (demand.latest_start - demand.guarded_start).divided_by(8);
        let to_spare = (slack - least_kept).min(demand.guarded_start - ready + self.lateness);
        if to_spare < Span::ZERO {
            to_spare
        } else if self[id].is_last_resort {
            Span::ZERO
        } else {
            slack + self.lateness
        }
    }

    /// When a sleeping processor must start on its queue: a margin before the first anchor, or
    /// when its slack is down to the margin, a guard or a lead.
    #[inline]
    pub fn wake_time(&self, id: ProcessorId) -> Option<Time> {
        let queue = &self[id].queue;
        let (first, demand, cost) = (queue.head()?.key, queue.demand(), self.wake_cost_of(id));
        let anchor = first.deadline - self.anchor_lead - self.margin;
        let out_of_slack = demand.latest_start - self.margin.max(cost);
        let wake = anchor.min(out_of_slack).min(demand.guarded_start - cost);
        Some(wake.min(demand.wake_by))
    }

    /// The part of its own slack that `job` prefers to keep.
    #[inline]
    pub fn kept_by<U>(&self, job: &Job<U>) -> Span {
        let own = job.key.deadline - job.work - self.now;
        own.or_zero().scaled(self.kept_share)
    }

    #[inline]
    pub fn enqueue(&mut self, id: ProcessorId, job: Job<T>) {
        let processor = &mut self.all[id.0];
        processor.queue.insert(job, &mut self.stock);
        self.placed_on = id;
        if processor.is_on() && processor.running() != processor.queue.head().map(|it| it.key) {
            self.note_change(id);
        }
    }

    /// Hands a whole queue to a processor that has none, and wakes it.
    pub fn launch(&mut self, id: ProcessorId, queue: &mut Queue<T>) {
        mem::swap(&mut self.all[id.0].queue, queue);
        self.turn_on(id);
        self.note_change(id);
    }

    /// Takes the job behind the head, unless `may_move` objects to it.
    pub fn take_second(&mut self, id: ProcessorId, may_move: fn(&T) -> bool) -> Option<Job<T>> {
        let queue = &mut self.all[id.0].queue;
        let head = queue.pop(&mut self.stock)?;
        let movable = queue.head().is_some_and(|job| may_move(&job.data));
        let second = movable.then(|| queue.pop(&mut self.stock)).flatten();
        queue.insert(head, &mut self.stock);
        second
    }

    #[inline]
    pub fn remove(&mut self, id: ProcessorId, key: JobKey) -> Option<Job<T>> {
        let processor = &mut self.all[id.0];
        let job = processor.queue.remove(key, &mut self.stock)?;
        if processor.running() == Some(key) {
            processor.running = None;
        }
        if processor.is_empty() {
            (processor.idle_since, processor.held_back) = (self.now, Span::ZERO);
        }
        // With more to do, the driver runs the next job within this same instant.
        if processor.is_empty() || !processor.is_on() {
            self.book(id);
        }
        self.note_change(id);
        Some(job)
    }

    /// Marks the head of the queue as running from now on.
    #[inline]
    pub fn run_head(&mut self, id: ProcessorId) -> Option<(JobKey, &mut T)> {
        let processor = &mut self.all[id.0];
        let key = processor.due()?.key;
        processor.charge(self.now, &mut self.stock);
        let charged_to = self.now;
        processor.running = Some(Running { key, charged_to });
        self.book(id);
        Some((key, self.all[id.0].queue.head_data()?))
    }

    #[inline]
    pub fn turn_on(&mut self, id: ProcessorId) {
        let processor = &mut self.all[id.0];
        if !processor.is_on() {
            processor.on_since = Some(self.now);
            processor.idle_since = self.now;
            processor.residency.totals.wakeups += 1;
            self.book(id);
            self.note_change(id);
        }
    }

    #[inline]
    pub fn turn_off(&mut self, id: ProcessorId) {
        if self.all[id.0].on_since.take().is_some() {
            self.book(id);
            self.note_change(id);
        }
    }

    pub fn poll_changed(&mut self) -> Option<ProcessorId> {
        let id = self.changed.pop()?;
        self.all[id.0].changed = false;
        Some(id)
    }

    /// Enters the processor's present state in its residency.
    #[inline]
    pub fn book(&mut self, id: ProcessorId) {
        let processor = &mut self.all[id.0];
        let state = processor.state();
        if state != processor.residency.state() {
            processor.residency.enter(state, self.now);
            if let Some(log) = &mut self.state_changes {
                log.push(StateChange {
                    processor: id,
                    at: self.now,
                    state,
                });
            }
        }
    }

    #[inline]
    pub fn note_change(&mut self, id: ProcessorId) {
        if !mem::replace(&mut self.all[id.0].changed, true) {
            self.changed.push(id);
        }
    }
}
