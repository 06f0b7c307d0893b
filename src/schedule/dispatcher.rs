//! The central dispatcher: a state machine that drivers step.
//!
//! At each instant, a driver makes these calls in this order:
//!
//! 1. `advance`, to set the clock.
//! 2. `handle_finish` for each job that has ended.
//! 3. `handle_arrival` for each job that arrives.
//! 4. `handle_timeout`, which wakes processors and then turns others off. A spurious call is harmless.
//! 5. `run_head` for each processor that `poll_changed` names.
//!
//! The driver then comes back by `next_wake` at the latest.
//!
//! A *group* here is a set of processors that one rule governs. A change makes its group *unsettled*,
//! and `handle_timeout` then asks the rule for the group's next timer.

use super::conditions::{MachineConditions, ProcessorConditions};
use super::job::{Job, JobKey, ProcessorId, Refused, StreamId};
use super::policy::layout::{Layout, lay_out};
use super::policy::name::Policy;
use super::policy::placement::Placement;
use super::processor::{Processor, Running};
use super::processors::Processors;
use super::queue::QueueStock;
use super::residency::{StateChange, Totals};
use super::settings::{Settings, SettingsError};
use super::time::{Span, Time};
use super::timers::Timers;

pub(crate) struct Dispatcher<T> {
    processors: Processors<T>,
    layout: Layout<T>,
    timers: Timers,
    /// Groups whose timers are out of date.
    unsettled: Vec<usize>,
    /// For each group, whether it is among them.
    is_unsettled: Vec<bool>,
}

impl<T: Send + 'static> Dispatcher<T> {
    /// `may_move` tells whether a queued job is free to change processors, which only `unit` asks.
    pub fn new(settings: &Settings, may_move: fn(&T) -> bool) -> Result<Self, SettingsError> {
        let (processors, layout) = lay_out(settings, may_move)?;
        Ok(Self {
            processors,
            timers: Timers::new(layout.groups.len()),
            unsettled: Vec::with_capacity(layout.groups.len()),
            is_unsettled: vec![false; layout.groups.len()],
            layout,
        })
    }

    /// The policy in force, which differs from the one asked for when processors are short.
    pub fn policy(&self) -> Policy {
        self.layout.policy
    }

    /// Where the layout departs from what the policy's guarantee assumes, in words for the report.
    pub fn notes(&self) -> &[String] {
        &self.layout.notes
    }

    pub fn now(&self) -> Time {
        self.processors.now
    }

    pub fn processor(&self, id: ProcessorId) -> &Processor<T> {
        &self.processors[id]
    }

    /// Under `lazy`, and under `packed` with no limit, processors are added as the run goes on.
    pub fn processor_ids(&self) -> impl ExactSizeIterator<Item = ProcessorId> + use<T> {
        (0..self.processors.all.len()).map(ProcessorId)
    }

    /// Moves the clock. It never goes back.
    pub fn advance(&mut self, now: Time) {
        self.processors.now = self.processors.now.max(now);
    }

    /// Admits a job or refuses it. An admitted job meets its deadline if the driver keeps time.
    /// Returns the job's processor. Under `lazy` that means nothing, since a delayed job has no processor yet.
    #[inline]
    pub fn handle_arrival(&mut self, job: Job<T>) -> Result<ProcessorId, Refused<T>> {
        let group = self.layout.group_of_stream(job.stream());
        self.unsettle(group);
        self.layout.groups[group].admit(&mut self.processors, job)?;
        Ok(self.processors.placed_on)
    }

    /// Admits a job where `placement` says, if the policy lets it go there and it has a margin of
    /// slack there. Otherwise it hands the job back.
    pub fn admit_as_placed(
        &mut self,
        job: Job<T>,
        placement: Placement,
    ) -> Result<ProcessorId, Job<T>> {
        let group = self.layout.group_of_stream(job.stream());
        self.layout.groups[group].admit_as_placed(&mut self.processors, job, placement)?;
        self.unsettle(group);
        Ok(self.processors.placed_on)
    }

    /// How much work may join the processor's queue at `job`'s place or behind it, `job` included. Every job
    /// there must keep its margin, and at least `guard`. There is no room ahead of the running job.
    pub fn room_from<U>(&mut self, id: ProcessorId, job: &Job<U>, guard: Span) -> Span {
        if self.processors[id].running() > Some(job.key) {
            return Span::ZERO;
        }
        self.processors.conditions.lateness = Span::ZERO;
        let kept = guard
            .max(self.conditions().margin)
            .max(self.processors.preferred_slack(job));
        self.processors.slack_with(id, job) + job.work - kept
    }

    /// Adds a job to a processor that has work, with no admission. The driver must know that it fits.
    #[inline]
    pub fn enqueue(&mut self, id: ProcessorId, job: Job<T>) {
        self.processors.enqueue(id, job);
        // While a processor is on and has work, no rule has a timer that its queue could move.
        if !self.processors[id].is_on() {
            self.unsettle_processor(id);
        }
    }

    /// Takes a job out of its queue, and tells the policy nothing. The driver must next call
    /// `run_in_place`, with a job that stands for this one.
    #[inline]
    pub fn withdraw(&mut self, id: ProcessorId, key: JobKey) -> Option<Job<T>> {
        let Processors { all, stock, .. } = &mut self.processors;
        all[id.0].queue.remove(key, stock)
    }

    /// Makes the processor run `job`, in place of those that were withdrawn.
    pub fn run_in_place(&mut self, id: ProcessorId, job: Job<T>) {
        self.charge(id);
        let key = job.key;
        let Processors { all, stock, .. } = &mut self.processors;
        all[id.0].queue.insert(job, stock);
        self.run_out_of_turn(id, key);
        self.unsettle_processor(id);
        self.note_change(id);
    }

    /// Turns a processor on and runs `job` there, with no admission. The job must come first there,
    /// and the driver must know that the others can spare its work.
    pub fn run_extra(&mut self, id: ProcessorId, job: Job<T>) {
        let group = self.layout.group_of_processor(id);
        self.layout.groups[group].adopt(&self.processors, id);
        self.processors.turn_on(id);
        self.processors.enqueue(id, job);
        self.processors.run_head(id);
        self.unsettle_processor(id);
    }

    pub fn conditions(&self) -> &MachineConditions {
        &self.processors.conditions
    }

    /// A change here moves no timer that is set already.
    pub fn conditions_mut(&mut self) -> &mut MachineConditions {
        &mut self.processors.conditions
    }

    /// Changes a processor's conditions, and moves its timer if that depends on the change. The
    /// residency shows a new number of demoted jobs from the next `record_state` on.
    #[inline]
    pub fn adjust(&mut self, id: ProcessorId, change: impl FnOnce(&mut ProcessorConditions)) {
        let processor = &mut self.processors.all[id.0];
        let before = processor.conditions;
        change(&mut processor.conditions);
        let after = processor.conditions;
        let moves_wake_up =
            after.wake_cost != before.wake_cost && !processor.is_on() && !processor.is_empty();
        if moves_wake_up || after.is_closed != before.is_closed {
            self.unsettle_processor(id);
        }
    }

    /// Enters the processor's present state in its residency.
    pub fn record_state(&mut self, id: ProcessorId) {
        self.processors.record_state(id);
    }

    /// Turns off the processor that `job` would go to, if that is in standby with its thread parked, and the job
    /// can wait for longer than the break-even time. The job is then delayed, and need not wake the thread.
    #[inline]
    pub fn end_parked_standby(&mut self, job: &Job<T>) {
        let id = self.first_choice(job.stream());
        let processor = &self.processors[id];
        let is_parked_in_standby =
            processor.conditions.is_parked && processor.is_on() && processor.is_empty();
        if !is_parked_in_standby {
            return;
        }
        let Some(anchor) = self.anchor(job.key.deadline) else {
            return;
        };
        let wake = anchor.min(job.wake_by());
        if wake > self.now() + self.processors.break_even {
            self.processors.turn_off(id);
            self.unsettle_processor(id);
            self.handle_timeout();
        }
    }

    /// Takes a job off a processor: it finished, overran or was cancelled.
    #[inline]
    pub fn handle_finish(&mut self, id: ProcessorId, key: JobKey) -> Option<Job<T>> {
        let job = self.processors.remove(id, key)?;
        self.unsettle_processor(id);
        Some(job)
    }

    /// Lets `edit` change a queued job's remaining work or its data. Returns `None` if the job is not there.
    #[inline]
    pub fn edit<R>(
        &mut self,
        id: ProcessorId,
        key: JobKey,
        edit: impl FnOnce(&mut Job<T>) -> R,
    ) -> Option<R> {
        self.charge(id);
        let Processors { all, stock, .. } = &mut self.processors;
        let result = all[id.0].queue.edit(key, stock, edit)?;
        self.unsettle_processor(id);
        Some(result)
    }

    /// Brings the work of the processor's running job up to date.
    pub fn charge(&mut self, id: ProcessorId) {
        let Processors {
            all, stock, now, ..
        } = &mut self.processors;
        all[id.0].charge(*now, stock);
    }

    /// Wakes a processor ahead of its time if it has work waiting, which is always safe.
    #[inline]
    pub fn handle_flush(&mut self, id: ProcessorId) {
        if !self.processors[id].is_on() && !self.processors[id].is_empty() {
            self.processors.turn_on(id);
            self.unsettle_processor(id);
        }
    }

    /// Applies the rules for waking, and then those for turning off.
    #[inline]
    pub fn handle_timeout(&mut self) {
        while let Some(group) = self.unsettled.pop() {
            self.is_unsettled[group] = false;
            self.settle(group);
        }
        while let (at, group) = self.timers.earliest()
            && at <= self.processors.now
        {
            self.settle(group);
        }
    }

    /// When `handle_timeout` is next needed, or [`Time::NEVER`]. Valid after `handle_timeout`.
    pub fn next_wake(&self) -> Time {
        self.timers.earliest_time()
    }

    /// A processor that was turned on or off, or whose queue changed while it was on. A job that joins
    /// behind the running one is no change.
    pub fn poll_changed(&mut self) -> Option<ProcessorId> {
        self.processors.poll_changed()
    }

    /// A driver with real threads calls this first. It allocates all of the queues' memory except their `stock`.
    /// From then on, `poll_changed` also names a processor whose `timer_of` has moved.
    pub fn prepare_for_threads(&mut self) {
        for processor in &mut self.processors.all {
            processor.queue.reserve();
        }
        self.processors.has_threads = true;
    }

    /// When the rule that governs the processor next wakes or turns off one of its processors.
    /// Under `packed`, that is this very processor.
    #[inline]
    pub fn timer_of(&self, id: ProcessorId) -> Time {
        let group = self.layout.group_of_processor(id);
        let own = self.layout.groups[group].timer_of(id);
        own.unwrap_or_else(|| self.timers.get(group))
    }

    /// Makes `poll_changed` name the processor, for reasons of the driver's own.
    pub fn note_change(&mut self, id: ProcessorId) {
        self.processors.note_change(id);
    }

    /// Notes that the processor now runs the job that is due on it, preempting any other.
    pub fn run_head(&mut self, id: ProcessorId) -> Option<(JobKey, &mut T)> {
        self.processors.run_head(id)
    }

    /// Notes that the processor runs this job, though others are due before it.
    fn run_out_of_turn(&mut self, id: ProcessorId, key: JobKey) {
        let charged_to = self.processors.now;
        self.processors.all[id.0].running = Some(Running { key, charged_to });
        self.processors.record_state(id);
    }

    pub fn wake_cost(&self, id: ProcessorId) -> Span {
        self.processors.wake_cost_of(id)
    }

    /// When a lone job that is due at `deadline` wakes a processor. `None` if no job is delayed.
    pub fn anchor(&self, deadline: Time) -> Option<Time> {
        let lead = self.processors.anchor_lead + self.conditions().margin;
        self.policy().delays().then(|| deadline - lead)
    }

    /// The spare tree nodes that the queues draw on. While there are some, no method here allocates or frees.
    pub fn stock(&mut self) -> &mut QueueStock<T> {
        &mut self.processors.stock
    }

    /// When the processor would have to start on its queue if it were off.
    pub fn wake_time(&self, id: ProcessorId) -> Option<Time> {
        self.processors.wake_time(id)
    }

    /// The processor that a job of `stream` goes to while all are off.
    #[inline]
    pub fn first_choice(&self, stream: StreamId) -> ProcessorId {
        self.layout.groups[self.layout.group_of_stream(stream)].first_choice()
    }

    pub fn totals(&self) -> impl Iterator<Item = Totals> {
        let processors = self.processors.all.iter();
        processors.map(|processor| processor.residency.totals_at(self.processors.now))
    }

    /// State changes since the last call, if `Settings::log_states` asked for them.
    pub fn drain_state_changes(&mut self) -> impl Iterator<Item = StateChange> {
        let log = self.processors.state_changes.iter_mut();
        log.flat_map(|changes| changes.drain(..))
    }

    #[inline]
    fn settle(&mut self, group: usize) {
        let timer = self.layout.groups[group]
            .settle(&mut self.processors)
            .unwrap_or(Time::NEVER);
        if self.timers.get(group) == timer {
            return;
        }
        self.timers.set(group, timer);
        let rule = &self.layout.groups[group];
        let has_one_timer = || rule.timer_of(ProcessorId(group)).is_none();
        if self.processors.has_threads && has_one_timer() {
            // A group's one timer is for its first processor, or for the second of a pair.
            let processors = group..self.processors.all.len();
            for id in processors.step_by(self.layout.groups.len()).take(2) {
                self.processors.note_change(ProcessorId(id));
            }
        }
    }

    #[inline]
    fn unsettle_processor(&mut self, id: ProcessorId) {
        let group = self.layout.group_of_processor(id);
        self.layout.groups[group].handle_change(&mut self.processors, id);
        self.unsettle(group);
    }

    #[inline]
    fn unsettle(&mut self, group: usize) {
        if !std::mem::replace(&mut self.is_unsettled[group], true) {
            self.unsettled.push(group);
        }
    }
}
