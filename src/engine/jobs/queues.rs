//! The processors' queues and the background's, and what a job must reserve to join one.
//!
//! Beside what its kind needs, a job reserves the executor's own cost of running it, and inflation.

use std::mem;
use std::ops::Range;

use super::background::Background;
use super::entry::{Content, Entry, Queued, Terms};
use super::inflation::Inflation;
use crate::engine::config::{Built, Config};
use crate::engine::costs::{Calibration, Costs};
use crate::engine::host::Host;
use crate::engine::leeway::{Margin, wake_by};
use crate::engine::tuning::LONGEST_GRACE;
use crate::report::MissCause;
use crate::schedule::{
    Demand, Dispatcher, Job, JobKey, Policy, Processor, ProcessorId, Refused, Settings, Span,
    StreamId, Time,
};

type Placed<H> = Result<ProcessorId, Refused<Entry<<H as Host>::Work>>>;

/// Where an entry waits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::engine) enum Place {
    Processor(ProcessorId),
    Background,
}

pub(in crate::engine) struct Queues<H: Host> {
    schedule: Dispatcher<Entry<H::Work>>,
    background: Background<H::Work>,
    costs: Costs,
    margin: Margin,
    inflation: Inflation,
    /// When time was last lost, and until when that is being made up.
    behind: Range<Time>,
    streams: usize,
}

impl<H: Host> Queues<H> {
    pub fn new(config: &Config) -> Built<Self> {
        let (margin, least) = (Margin::new(config.margin), config.least_costs);
        let settings = Settings {
            wake_cost: least.start,
            margin: margin.least(),
            ..config.settings
        };
        let mut schedule = Dispatcher::new(&settings, Entry::may_move)?;
        schedule.prepare_for_threads();
        // With the whole share, a processor that is about to wake would send arrivals elsewhere.
        schedule.set_kept_share(margin.share() / 2.0);

        Ok(Self {
            costs: Costs::new(least, schedule.policy() == Policy::Unit),
            schedule,
            background: Background::new(),
            margin,
            inflation: Inflation::default(),
            behind: Time::ZERO..Time::ZERO,
            streams: settings.streams,
        })
    }

    pub fn schedule(&self) -> &Dispatcher<Entry<H::Work>> {
        &self.schedule
    }

    /// For turning processors on and off, and for entries that have started.
    pub fn schedule_mut(&mut self) -> &mut Dispatcher<Entry<H::Work>> {
        &mut self.schedule
    }

    pub fn now(&self) -> Time {
        self.schedule.now()
    }

    pub fn processor(&self, id: ProcessorId) -> &Processor<Entry<H::Work>> {
        self.schedule.processor(id)
    }

    pub fn demand(&self, id: ProcessorId) -> Demand {
        self.processor(id).queue().demand()
    }

    /// What jobs lose to one that must be demoted: its grace, and a thread behind those now wanted.
    pub fn overrun_cost(&self) -> Span {
        self.costs().overrun() + (self.schedule.default_wake_cost() - self.costs().start).or_zero()
    }

    /// The processor's first entry, if that is due and has not started.
    pub fn first_waiting(&self, id: ProcessorId) -> Option<&Queued<H::Work>> {
        self.processor(id).due().filter(|job| job.data.is_waiting())
    }

    /// The entry that a lane of this processor would start: its own, or else the background's.
    pub fn next_for(&self, id: ProcessorId) -> Option<&Queued<H::Work>> {
        self.first_waiting(id).or(self.background.head())
    }

    /// Whether the processor's first entry is due, and was not to be delayed at all.
    pub fn is_prompt(&self, id: ProcessorId) -> bool {
        let first = self.processor(id).due();
        first.is_some_and(|job| job.wake_by() <= job.key.arrival)
    }

    pub(super) fn has_work(&self) -> bool {
        let mut ids = self.schedule.processor_ids();
        self.background.head().is_some() || ids.any(|id| !self.processor(id).is_empty())
    }

    /// The time that the processor's jobs can give to one that may then have to be demoted.
    pub fn spare(&mut self, id: ProcessorId) -> Span {
        self.schedule.charge(id);
        self.demand(id).guarded_start - self.now() - self.overrun_cost()
    }

    /// Has the processor's worker look at it again at the end of the step.
    pub fn note_change(&mut self, id: ProcessorId) {
        self.schedule.note_change(id);
    }

    pub fn background(&self) -> &Background<H::Work> {
        &self.background
    }

    pub fn background_mut(&mut self) -> &mut Background<H::Work> {
        &mut self.background
    }

    /// When the background needs a further processor.
    pub fn background_needs_help_at(&self) -> Time {
        self.background.head().map_or(Time::NEVER, |job| {
            let first = self.processor(self.schedule.first_choice(job.stream()));
            (self.background).needs_help_at(first.due().is_some(), self.costs().start)
        })
    }

    pub fn costs(&self) -> &Calibration {
        self.costs.now()
    }

    pub fn costs_mut(&mut self) -> &mut Costs {
        &mut self.costs
    }

    pub fn margin(&self) -> Margin {
        self.margin
    }

    /// Hears how late a lane has woken.
    pub fn observe_wakeup(&mut self, late: Span) {
        self.observe_loss(late);
        self.margin.observe(late);
        self.schedule.set_margin(self.margin.least());
    }

    /// Hears that time has been lost: to a late wake-up, a stall or an overrun.
    pub fn observe_loss(&mut self, lost: Span) {
        if self.now() + lost.times(2) > self.behind.end {
            self.behind = self.now()..self.now() + lost.times(2);
        }
    }

    /// How much of the guards a release may count as lost: nothing, if it and its processor's work
    /// have come since the loss.
    pub(super) fn recent_loss(&self, arrival: Time, stream: StreamId) -> Span {
        let first = || self.processor(self.schedule.first_choice(stream));
        let since = self.behind.start;
        match self.now() < self.behind.end && (arrival <= since || first().is_busy_since(since)) {
            true => (self.behind.end - self.now()).halved(),
            false => Span::ZERO,
        }
    }

    pub fn inflation_mut(&mut self) -> &mut Inflation {
        &mut self.inflation
    }

    /// Whether the processor has a core, or no other has either.
    pub fn is_open(&self, id: ProcessorId) -> bool {
        let is_closed = |id| self.processor(id).is_closed();
        !is_closed(id) || self.schedule.processor_ids().all(is_closed)
    }

    /// Whether every job must reserve the same.
    pub(super) fn is_uniform(&self) -> bool {
        self.schedule.policy() == Policy::Unit
    }

    /// What to reserve for an entry whose jobs need `need`.
    pub fn work_for(&self, need: Span) -> Span {
        let work = need + self.costs().job;
        match self.is_uniform() {
            true => work,
            false => work + self.inflation.pauses_for(work, self.now()),
        }
    }

    /// The guard of an entry that has `window` in which to do `work`.
    pub(super) fn guard(&self, window: Span, work: Span) -> Span {
        let slack = window - work - self.costs().start;
        self.margin.guard(slack.or_zero())
    }

    /// Gives an entry its work, guard and lead. It may take `doubt` beyond its `need`. Its guard
    /// counts from the start of `waits`, and it is to start by the end of that.
    pub fn reserve(&self, job: &mut Queued<H::Work>, need: Span, doubt: Span, waits: Range<Time>) {
        job.work = self.work_for(need);
        job.set_guard(self.guard(job.key.deadline - waits.start, job.work));
        let wake = wake_by(job.key, job.work + doubt, self.margin, waits.end).max(Time::ZERO);
        job.set_lead((job.key.deadline - job.work - wake).or_zero());
    }

    /// Admits an entry, which may count `lost` as taken from every guard already.
    pub(super) fn place(&mut self, job: Queued<H::Work>, lost: Span) -> Placed<H> {
        let (key, work, for_ever) = (job.key, job.work, Span::HORIZON.divided_by(8));
        self.schedule.set_lateness(lost);
        self.schedule.end_parked_standby(&job);
        let mut placed = self.schedule.handle_arrival(job);
        // A stream whose processor has lost its core borrows another stream's.
        for _ in 1..self.streams {
            let mut job = match placed {
                Err(Refused::NoRoom { job, short_by }) if short_by > for_ever => job,
                _ => break,
            };
            job.set_stream(StreamId((job.stream().0 + 1) % self.streams));
            placed = self.schedule.handle_arrival(job);
        }
        let id = placed?;
        self.inflation.add(work);
        self.count_thread_start(id, key);
        // With little slack left, the running job gets much less grace.
        if self.demand(id).guarded_start < self.now() + LONGEST_GRACE.times(2) {
            self.note_change(id);
        }
        Ok(id)
    }

    pub(super) fn place_in_background(&mut self, mut job: Queued<H::Work>, cause: MissCause) {
        job.data.terms.background = Some(cause);
        let now = self.now();
        self.background.insert(job, self.schedule.stock(), now);
    }

    /// Turns on the processor of an entry that is not to be delayed.
    pub(super) fn flush(&mut self, place: Place) {
        if let Place::Processor(id) = place {
            self.schedule.handle_flush(id);
        }
    }

    /// Sees that a waiting entry is not delayed past `start_by`.
    pub(super) fn hasten(&mut self, key: JobKey, start_by: Time) -> Option<Place> {
        let place = self.find(key)?;
        self.edit(place, key, |job| {
            job.set_lead(job.lead().max(key.deadline - job.work - start_by));
            Span::ZERO
        });
        Some(place)
    }

    /// The entry with this key, if it is waiting.
    pub(super) fn find(&self, key: JobKey) -> Option<Place> {
        let is_there = |id: &ProcessorId| {
            let job = self.processor(*id).queue().get(key);
            job.is_some_and(|job| job.data.is_waiting())
        };
        let promised = self.schedule.processor_ids().find(is_there);
        (promised.map(Place::Processor)).or(self.background.get(key).map(|_| Place::Background))
    }

    /// Takes out an entry that is waiting.
    pub(super) fn remove(&mut self, place: Place, key: JobKey) -> Option<Queued<H::Work>> {
        let Place::Processor(id) = place else {
            return self.background.remove(key, self.schedule.stock());
        };
        let job = self.schedule.handle_finish(id, key)?;
        self.inflation.remove(job.work);
        Some(job)
    }

    /// Changes a waiting entry, and takes from its work what `how` returns.
    pub fn edit(&mut self, at: Place, key: JobKey, how: impl FnOnce(&mut Queued<H::Work>) -> Span) {
        let shrink = |job: &mut Queued<H::Work>| {
            let less = how(job).min(job.work);
            job.work -= less;
            less
        };
        if let Place::Processor(id) = at {
            let less = self.schedule.edit(id, key, shrink).expect("it is there");
            self.inflation.remove(less);
        } else {
            let mut job = self.remove(at, key).expect("it is there");
            shrink(&mut job);
            let cause = job.data.terms.background.expect("it was there");
            self.place_in_background(job, cause);
        }
    }

    /// Marks a promised entry as running, and takes its content.
    pub fn start(&mut self, id: ProcessorId, key: JobKey) -> Option<Content<H::Work>> {
        let take = |entry: &mut Entry<H::Work>| mem::replace(&mut entry.content, Content::Started);
        let head = self.processor(id).due()?;
        let (work, content) = if head.key == key {
            (head.work, take(self.schedule.run_head(id)?.1))
        } else {
            self.schedule.run_out_of_turn(id, key);
            (self.schedule).edit(id, key, |job| (job.work, take(&mut job.data)))?
        };
        self.inflation.remove(work);
        Some(content)
    }

    /// Has the processor run the first background entry for up to `allowed`: just ahead of its own
    /// jobs, or behind any that may come if it has none. Returns it with the key that it has there.
    pub fn start_background(&mut self, id: ProcessorId, allowed: Span) -> Option<Queued<H::Work>> {
        let mut job = self.remove(Place::Background, self.background.head()?.key)?;
        let first = self.processor(id).queue().head();
        let last = Time::HORIZON + Span::HORIZON + Span::HORIZON.halved();
        job.key.deadline = first.map_or(last, |it| it.key.deadline - Span::from_nanos(1));
        let started = Entry::new(Content::Started, job.data.terms);
        let work = allowed + self.costs().job;
        self.background.handle_start(self.now());
        (self.schedule).run_extra(id, Job::new(job.key, work, job.stream(), started));
        Some(job)
    }

    /// Takes a started entry off its processor.
    pub fn finish(&mut self, id: ProcessorId, entry: JobKey, terms: &Terms) {
        self.schedule.handle_finish(id, entry);
        if terms.background.is_some() {
            self.background.handle_stop();
        }
    }

    /// Has the `rest` of a started batch wait again. A promised one keeps the `entry` that it has.
    pub(super) fn put_back(&mut self, id: ProcessorId, entry: JobKey, rest: Queued<H::Work>) {
        if let Some(cause) = rest.data.terms.background {
            self.finish(id, entry, &rest.data.terms);
            return self.place_in_background(rest, cause);
        }
        self.schedule.put_back(id, entry, |job| {
            (job.data, job.work) = (rest.data, job.work.max(rest.work));
            self.inflation.add(job.work);
        });
    }

    /// One thread starts all lanes in turn, so each start makes the next one dearer.
    fn count_thread_start(&mut self, id: ProcessorId, key: JobKey) {
        let (schedule, processor) = (&self.schedule, self.processor(id));
        if schedule.has_default_wake_cost(id)
            && processor.queue().head().is_some_and(|job| job.key == key)
            && (processor.is_on() || schedule.wake_time(id) <= Some(schedule.now()))
        {
            let cost = self.schedule.wake_cost(id);
            self.schedule.set_wake_cost(id, Some(cost));
            (self.schedule).set_default_wake_cost(cost + self.costs().start);
        }
    }
}
