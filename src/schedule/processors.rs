//! The processors, and the few moves that a policy can make with them.
//!
//! Every move that changes a processor's state records that in its residency, and every move that a
//! driver must act on puts the processor in the list of changed ones.

use std::mem;
use std::ops::Index;

use super::conditions::MachineConditions;
use super::job::{Job, JobKey, ProcessorId};
use super::processor::{Processor, Running};
use super::queue::{Queue, QueueStock};
use super::residency::Residency;
use super::residency::StateChange;
use super::settings::Settings;
use super::time::{Span, Time};

/// However late the driver is, one part in so many of each guard stays. The driver's own delays in
/// running the jobs need that part.
const GUARD_ALWAYS_KEPT: u64 = 8;

pub(super) struct Processors<T> {
    pub now: Time,
    pub break_even: Span,
    pub conditions: MachineConditions,
    /// How long before its deadline a job's anchor lies (the paper's λB).
    pub anchor_lead: Span,
    pub all: Vec<Processor<T>>,
    /// Processors that the driver has yet to look at.
    changed: Vec<ProcessorId>,
    /// Kept only on request, for the driver to drain.
    pub state_changes: Option<Vec<StateChange>>,
    /// Whether a processor whose timer moves counts as changed. A driver with threads needs that.
    pub reports_timers: bool,
    standby_spins: bool,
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
            conditions: MachineConditions {
                margin: settings.margin,
                default_wake_cost: settings.wake_cost,
                kept_share: 0.0,
                lateness: Span::ZERO,
            },
            anchor_lead,
            all: Vec::new(),
            changed: Vec::new(),
            state_changes: settings.log_states.then(Vec::new),
            reports_timers: false,
            standby_spins: settings.standby_spins,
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
        let own = self[id].conditions.wake_cost;
        own.unwrap_or(self.conditions.default_wake_cost)
    }

    /// The least slack that `job` would leave on `id`, at its own deadline or any later one. If the
    /// job would cut into a guard, the result is negative: it is the time that is lacking.
    #[inline]
    pub fn slack_with<U>(&mut self, id: ProcessorId, job: &Job<U>) -> Span {
        self.all[id.0].charge(self.now, &mut self.stock);
        let processor = &self[id];
        let lateness = self.conditions.lateness;
        let ready = self.ready_for(id, job.key) + processor.conditions.held_back;
        let demand = processor.queue.demand_with(job);
        let slack = demand.latest_start - ready;
        let guards = demand.latest_start - demand.guarded_start;
        let beyond_least_guard = slack - guards.divided_by(GUARD_ALWAYS_KEPT);
        let beyond_guards = demand.guarded_start - ready + lateness;
        let unguarded = beyond_least_guard.min(beyond_guards);
        if unguarded < Span::ZERO {
            unguarded
        } else if processor.conditions.is_last_resort {
            Span::ZERO
        } else {
            slack + lateness
        }
    }

    /// When the processor could be at work on its queue, if a job at `key` joined that.
    #[inline]
    fn ready_for(&self, id: ProcessorId, key: JobKey) -> Time {
        let processor = &self[id];
        if processor.is_closed() {
            return self.now + Span::HORIZON;
        }
        let Some(running) = processor.running().filter(|running| *running < key) else {
            return self.now + self.wake_cost_of(id);
        };
        let interruption = processor.conditions.interruption;
        if processor.queue.head().map(|head| head.key) == Some(running) {
            self.now + interruption
        } else {
            // Another job waits to preempt the running one, which costs the jobs behind a wake-up.
            self.now + interruption.max(self.wake_cost_of(id))
        }
    }

    /// When a sleeping processor must start on its queue: a margin before the first anchor, or
    /// when its slack is down to the margin, a guard or a lead.
    #[inline]
    pub fn wake_time(&self, id: ProcessorId) -> Option<Time> {
        let queue = &self[id].queue;
        let first_deadline = queue.head()?.key.deadline;
        let demand = queue.demand();
        let wake_cost = self.wake_cost_of(id);
        let margin = self.conditions.margin;
        let for_anchor = first_deadline - self.anchor_lead - margin;
        let for_margin = demand.latest_start - margin.max(wake_cost);
        let for_guards = demand.guarded_start - wake_cost;
        Some(
            for_anchor
                .min(for_margin)
                .min(for_guards)
                .min(demand.wake_by),
        )
    }

    /// The part of its own slack that `job` prefers to keep.
    #[inline]
    pub fn kept_by<U>(&self, job: &Job<U>) -> Span {
        let own_slack = job.key.deadline - job.work - self.now;
        own_slack.or_zero().scaled(self.conditions.kept_share)
    }

    #[inline]
    pub fn enqueue(&mut self, id: ProcessorId, job: Job<T>) {
        let processor = &mut self.all[id.0];
        processor.queue.insert(job, &mut self.stock);
        self.placed_on = id;
        if processor.is_on() && processor.running() != processor.queue.head().map(|head| head.key) {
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
            processor.idle_since = self.now;
            processor.conditions.held_back = Span::ZERO;
        }
        // With more to do, the driver runs the next job within this same instant.
        if processor.is_empty() || !processor.is_on() {
            self.record_state(id);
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
        self.record_state(id);
        Some((key, self.all[id.0].queue.head_data()?))
    }

    #[inline]
    pub fn turn_on(&mut self, id: ProcessorId) {
        let processor = &mut self.all[id.0];
        if !processor.is_on() {
            processor.on_since = Some(self.now);
            processor.idle_since = self.now;
            processor.residency.totals.wakeups += 1;
            self.record_state(id);
            self.note_change(id);
        }
    }

    #[inline]
    pub fn turn_off(&mut self, id: ProcessorId) {
        if self.all[id.0].on_since.take().is_some() {
            self.record_state(id);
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
    pub fn record_state(&mut self, id: ProcessorId) {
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
