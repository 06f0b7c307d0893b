//! The central dispatcher: a state machine that drivers step.
//!
//! One instant goes: `advance`, completions (`handle_finish`), arrivals one by one
//! (`handle_arrival`), then `handle_timeout`, which wakes and then turns off. After that the driver
//! calls `run_head` on each processor from `poll_changed`, and comes back by `next_wake` at the
//! latest. A spurious `handle_timeout` is harmless.

use super::forecast::{Forecast, Forecaster};
use super::job::{Job, JobKey, ProcessorId, Refused, StreamId};
use super::offer::Offer;
use super::policy::layout::{Layout, lay_out};
use super::policy::name::Policy;
use super::processor::{Processor, Running};
use super::processors::Processors;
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
}

impl<T: Send + 'static> Dispatcher<T> {
    /// `may_move` tells whether a queued job is free to change processors, which only `unit` asks.
    pub fn new(settings: &Settings, may_move: fn(&T) -> bool) -> Result<Self, SettingsError> {
        let (processors, layout) = lay_out(settings, may_move)?;
        Ok(Self {
            processors,
            timers: Timers::new(layout.groups.len()),
            unsettled: Vec::with_capacity(layout.groups.len()),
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

    /// Under `lazy`, and `packed` with no limit, these grow in number as the run goes on.
    pub fn processor_ids(&self) -> impl ExactSizeIterator<Item = ProcessorId> + use<T> {
        (0..self.processors.all.len()).map(ProcessorId)
    }

    /// Moves the clock. It never goes back.
    pub fn advance(&mut self, now: Time) {
        self.processors.now = self.processors.now.max(now);
    }

    /// Admits a job or refuses it. An admitted job meets its deadline if the driver keeps time.
    pub fn handle_arrival(&mut self, job: Job<T>) -> Result<(), Refused<T>> {
        let group = self.layout.group_of_stream(job.stream);
        self.unsettle(group);
        self.layout.groups[group].admit(&mut self.processors, job)
    }

    /// Terms for admitting jobs of `stream` without a step, if they would join a queue that has work.
    pub fn offer(&self, stream: StreamId) -> Option<Offer> {
        let rule = &self.layout.groups[self.layout.group_of_stream(stream)];
        let (processor, whole_group) = rule.roomy_choice(&self.processors, stream)?;
        let Processor {
            queue, wake_cost, ..
        } = &self.processors[processor];
        Some(Offer {
            processor,
            stream: (!whole_group || self.layout.groups.len() > 1).then_some(stream),
            last_deadline: queue.last_key()?.deadline,
            ahead: queue.work() + self.processors.margin + *wake_cost,
        })
    }

    /// Hands in the jobs that an offer for this processor took.
    pub fn handle_offered(&mut self, id: ProcessorId, jobs: impl ExactSizeIterator<Item = Job<T>>) {
        self.processors.all[id.0].queue.append(jobs);
        self.processors.note_change(id);
        self.unsettle_processor(id);
    }

    /// Takes a job off a processor: it finished, overran or was cancelled.
    pub fn handle_finish(&mut self, id: ProcessorId, key: JobKey) -> Option<Job<T>> {
        let job = self.processors.remove(id, key)?;
        self.unsettle_processor(id);
        Some(job)
    }

    /// Takes a job off whichever processor holds it, unless `may_go` objects to its processor.
    pub fn handle_cancel(
        &mut self,
        key: JobKey,
        may_go: impl Fn(ProcessorId) -> bool,
    ) -> Option<Job<T>> {
        self.processor_ids()
            .filter(|id| may_go(*id))
            .find_map(|id| self.handle_finish(id, key))
    }

    /// Takes every job off a processor, except those that `stays` holds back.
    pub fn handle_cancel_all(&mut self, id: ProcessorId, stays: fn(&T) -> bool) -> Vec<Job<T>> {
        let queue = &mut self.processors.all[id.0].queue;
        let (kept, taken): (Vec<_>, _) =
            std::iter::from_fn(|| queue.pop()).partition(|job| stays(&job.data));
        kept.into_iter().for_each(|job| queue.insert(job));
        self.processors.note_change(id);
        self.unsettle_processor(id);
        taken
    }

    /// Wakes a processor ahead of its time if it has work waiting, which is always safe.
    pub fn handle_flush(&mut self, id: ProcessorId) {
        if !self.processors[id].is_empty() {
            self.processors.turn_on(id);
            self.unsettle_processor(id);
        }
    }

    /// Applies the rules for waking, and then those for turning off.
    #[inline]
    pub fn handle_timeout(&mut self) {
        while let Some(group) = self.unsettled.pop() {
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
        self.timers.earliest().0
    }

    /// A processor that was turned on or off, or whose queue changed while it was on.
    pub fn poll_changed(&mut self) -> Option<ProcessorId> {
        self.processors.poll_changed()
    }

    /// Makes `poll_changed` also name a processor whose `timer_of` has moved.
    pub fn report_timers(&mut self) {
        self.processors.reports_timers = true;
    }

    /// When the rule that governs the processor next wakes or turns off one of its processors.
    /// Under `packed`, that is this very processor.
    pub fn timer_of(&self, id: ProcessorId) -> Time {
        let group = self.layout.group_of_processor(id);
        let own = self.layout.groups[group].timer_of(id);
        own.unwrap_or_else(|| self.timers.get(group))
    }

    /// Has `poll_changed` name the processor, for reasons of the driver's own.
    pub fn note_change(&mut self, id: ProcessorId) {
        self.processors.note_change(id);
    }

    /// Notes that the processor now runs the job that is due on it, preempting any other.
    pub fn run_head(&mut self, id: ProcessorId) -> Option<(JobKey, &mut T)> {
        self.processors.run_head(id)
    }

    /// Takes the jobs behind the head while `joins` agrees, and adds their work to the head's.
    /// Returns that work.
    pub fn merge_into_head(
        &mut self,
        id: ProcessorId,
        joins: impl FnMut(&Job<T>) -> bool,
        taken: &mut impl Extend<Job<T>>,
    ) -> Span {
        let queue = &mut self.processors.all[id.0].queue;
        let Some(mut head) = queue.pop() else {
            return Span::ZERO;
        };
        let before = queue.work();
        queue.pop_while(joins, taken);
        let added = before - queue.work();
        head.work += added;
        queue.insert(head);
        added
    }

    /// Undoes `merge_into_head`: the running job gives way to `jobs`, whose first has `key` and runs.
    pub fn split_running(
        &mut self,
        id: ProcessorId,
        key: JobKey,
        jobs: impl DoubleEndedIterator<Item = Job<T>>,
    ) {
        let processor = &mut self.processors.all[id.0];
        let charged_to = self.processors.now;
        if let Some(merged) = processor.running.replace(Running { key, charged_to }) {
            processor.queue.remove(merged.key);
        }
        // Each in turn becomes the head, which is the queue's cheapest insertion.
        jobs.rev().for_each(|job| processor.queue.insert(job));
        self.processors.note_change(id);
    }

    /// Gives the running job back work that it was charged for but did not get to do.
    pub fn refund(&mut self, id: ProcessorId, key: JobKey, remaining: Span) {
        let processor = &mut self.processors.all[id.0];
        processor.charge(self.processors.now);
        if let Some(mut job) = processor.queue.remove(key) {
            job.work = remaining;
            processor.queue.insert(job);
        }
    }

    pub fn set_wake_cost(&mut self, id: ProcessorId, cost: Span) {
        if std::mem::replace(&mut self.processors.all[id.0].wake_cost, cost) != cost {
            self.unsettle_processor(id);
        }
    }

    /// Sets how many jobs that overran still burn time on the processor's core.
    pub fn set_demoted_jobs(&mut self, id: ProcessorId, count: usize) {
        self.processors.all[id.0].demoted_jobs = count;
        self.processors.book(id);
    }

    /// When the processor would have to start on its queue if it were off.
    pub fn wake_time(&self, id: ProcessorId) -> Option<Time> {
        self.processors.wake_time(id)
    }

    /// The processor that a job of `stream` goes to while all are off.
    pub fn first_choice(&self, stream: StreamId) -> ProcessorId {
        self.layout.groups[self.layout.group_of_stream(stream)].first_choice()
    }

    /// A forecast of releases that are known ahead, to be filled in by the driver.
    pub fn forecaster(&self) -> Forecaster {
        let lead = self
            .policy()
            .delays()
            .then_some(self.processors.anchor_lead);
        Forecaster::new(lead, self.processors.margin.max(self.processors.wake_cost))
    }

    /// Whether, left to itself, no processor that is on now would still be on at `time`. Within
    /// an instant, arrivals come before turning off.
    pub fn sleeps_by(&self, time: Time) -> bool {
        self.processors.all.iter().all(|processor| {
            let paid_off =
                |since| processor.is_empty() && since + self.processors.break_even < time;
            processor.on_since.is_none_or(paid_off)
        })
    }

    /// If processors are on and none is in standby, the earliest deadline that would preempt none.
    pub fn busy_before(&self) -> Option<Time> {
        let mut on = self
            .processors
            .all
            .iter()
            .filter(|processor| processor.is_on());
        on.try_fold(None, |latest: Option<Time>, processor| {
            Some(latest.max(Some(processor.due()?.key.deadline)))
        })?
    }

    /// Until when the forecast releases can be left unannounced, given `sleeps_by` the first, or that
    /// none is due before `busy_before`. They must then be handed in in order, each with the clock
    /// at its arrival.
    pub fn may_ignore_until(&self, forecast: &Forecast) -> Time {
        let processors = self.processors.all.iter();
        let beside_queues = processors.map(|processor| forecast.wake_beside(&processor.queue));
        beside_queues
            .fold(forecast.wake, Time::min)
            .max(forecast.first_arrival)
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

    fn settle(&mut self, group: usize) {
        let timer = self.layout.groups[group]
            .settle(&mut self.processors)
            .unwrap_or(Time::NEVER);
        if self.timers.get(group) == timer {
            return;
        }
        self.timers.set(group, timer);
        let rule = &self.layout.groups[group];
        if self.processors.reports_timers && rule.timer_of(ProcessorId(group)).is_none() {
            // A group's timer concerns its first processor, or the second of a pair.
            let processors = group..self.processors.all.len();
            for id in processors.step_by(self.layout.groups.len()).take(2) {
                self.processors.note_change(ProcessorId(id));
            }
        }
    }

    fn unsettle_processor(&mut self, id: ProcessorId) {
        let group = self.layout.group_of_processor(id);
        self.layout.groups[group].handle_change(&mut self.processors, id);
        self.unsettle(group);
    }

    fn unsettle(&mut self, group: usize) {
        if self.unsettled.last() != Some(&group) {
            self.unsettled.push(group);
        }
    }
}
