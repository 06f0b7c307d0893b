//! The processors, and the few operations that a policy can perform on them.
//!
//! An operation that changes a processor's state records that in its residency. An operation that the driver
//! must act on also puts the processor in the list that `poll_changed` reads.

use std::mem;
use std::ops::Index;

use super::conditions::MachineConditions;
use super::job::{Job, JobKey, ProcessorId};
use super::processor::{Processor, Running};
use super::queue::{Queue, QueueStock};
use super::residency::{Residency, StateChange};
use super::settings::Settings;
use super::time::{Span, Time};

/// However late the driver is, admission leaves an eighth of each guard. The driver's own delays in running
/// the jobs need that much.
const GUARD_KEPT_PART: u64 = 8;
/// The log of state changes has room for this many, and for some more for each processor, so that it need not
/// grow before the driver drains it.
const LOGGED_CHANGES: usize = 64;
const LOGGED_CHANGES_PER_PROCESSOR: usize = 4;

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
    /// Whether the driver has real threads. A processor whose timer moves then counts as changed.
    pub has_threads: bool,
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
            has_threads: false,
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
            log.reserve(LOGGED_CHANGES + LOGGED_CHANGES_PER_PROCESSOR * self.all.len());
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
        let ready = self.ready_for(id, job.key) + processor.conditions.owed_pause;
        let demand = processor.queue.demand_with(job);
        let slack = demand.latest_start - ready;
        // The time that the driver has already lost may come out of the guards, but never out of all of them.
        let guards = demand.latest_start - demand.guarded_start;
        let beyond_least_guards = slack - guards.divided_by(GUARD_KEPT_PART);
        let beyond_reduced_guards = demand.guarded_start - ready + lateness;
        let beyond_guards = beyond_least_guards.min(beyond_reduced_guards);
        if beyond_guards < Span::ZERO {
            beyond_guards
        } else if processor.conditions.is_last_resort {
            // The job fits, but any processor with slack to spare is a better choice.
            Span::ZERO
        } else {
            slack + lateness
        }
    }

    /// The earliest time at which the processor could work on its queue, if a job at `key` joined the queue.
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

    /// When a sleeping processor must start on its queue. That is a margin before the first anchor, or sooner
    /// if the queue's slack falls to the margin, or to some job's guard or lead.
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
        let for_leads = demand.wake_by;
        Some(for_anchor.min(for_margin).min(for_guards).min(for_leads))
    }

    /// The slack that `job` prefers to keep where it is placed, which is a share of its own.
    #[inline]
    pub fn preferred_slack<U>(&self, job: &Job<U>) -> Span {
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
    pub fn start_queue(&mut self, id: ProcessorId, queue: &mut Queue<T>) {
        mem::swap(&mut self.all[id.0].queue, queue);
        self.turn_on(id);
        self.note_change(id);
    }

    /// Takes the job behind the head of the queue, if `may_move` allows that.
    pub fn take_second(&mut self, id: ProcessorId, may_move: fn(&T) -> bool) -> Option<Job<T>> {
        let queue = &mut self.all[id.0].queue;
        let head = queue.pop(&mut self.stock)?;
        let movable = queue.head().is_some_and(|job| may_move(&job.data));
        let second = if movable {
            queue.pop(&mut self.stock)
        } else {
            None
        };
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
            processor.conditions.owed_pause = Span::ZERO;
        }
        // A processor that is on and has more jobs stays busy, since the driver runs the next in this instant.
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
