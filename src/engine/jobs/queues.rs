//! The processors' queues and the background's, and what a job must reserve to join one.
//!
//! Beside what its kind needs, a job reserves the executor's own cost of running it, and inflation.

mod control;

use std::mem;
use std::ops::Range;

use super::background::{Background, Flow};
use super::entry::{Content, Entry, Queued, Terms};
use super::headroom::Headroom;
use super::inflation::Inflation;
use super::saturation::Saturation;
use crate::engine::config::{Built, Config};
use crate::engine::costs::{Calibration, Costs};
use crate::engine::host::Host;
use crate::engine::leeway::{Margin, wake_by};
use crate::engine::tuning::{LONGEST_GRACE, WORTH_MOVING};
use crate::report::MissCause;
use crate::schedule::{
    Demand, Dispatcher, Job, JobKey, Placement, Policy, Processor, ProcessorId, Refused, Settings,
    Span, StreamId, Time,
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
    /// By processor.
    saturation: Vec<Saturation>,
    /// By processor: whether it has been given a job that must not wait for others to join it.
    is_hurried: Vec<bool>,
    /// The processor whose lane takes the present step, if that is a turn.
    turn_of: Option<ProcessorId>,
    headroom: Option<Headroom>,
    /// How many processors the releases that are being admitted need at once.
    crowd_needs: usize,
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
        schedule.conditions_mut().kept_share = margin.share() / 2.0;

        let processors = schedule.processor_ids().len();
        Ok(Self {
            saturation: vec![Saturation::default(); processors],
            is_hurried: vec![false; processors],
            turn_of: None,
            headroom: None,
            crowd_needs: 1,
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
        self.costs().overrun()
            + (self.schedule.conditions().default_wake_cost - self.costs().start).or_zero()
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
        self.costs.current()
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
        self.schedule.conditions_mut().margin = self.margin.least();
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
    pub(super) fn placement_of_woken(&self, stream: StreamId) -> Placement {
        let is_saturated = |id: ProcessorId| self.saturation[id.0].is_saturated(self.now());
        let first_choice = || self.schedule.first_choice(stream);
        let home = self.turn_of.unwrap_or_else(first_choice);
        if is_saturated(home) || is_saturated(first_choice()) {
            Placement::Spread {
                among: usize::MAX,
                home,
                by: WORTH_MOVING,
            }
        } else {
            self.turn_of.map_or(Placement::ByPolicy, Placement::On)
        }
    }

    /// Admits an entry, which may count `lost` as taken from every guard already.
    #[inline]
    pub(super) fn place(
        &mut self,
        job: Queued<H::Work>,
        lost: Span,
        placement: Placement,
    ) -> Placed<H> {
        if let Some(id) = self.claim_headroom(&job, placement) {
            self.enqueue(id, job);
            return Ok(id);
        }
        let (key, stream) = (job.key, job.stream());
        self.headroom = None;
        let id = self.place_alone(job, lost, placement)?;
        if !self.is_uniform() {
            self.headroom = Some(Headroom::behind(key, stream, placement, id));
        }
        Ok(id)
    }

    /// Whether the policy has placed a job in this step that others may follow.
    #[inline]
    pub(super) fn has_headroom(&self) -> bool {
        self.headroom.is_some()
    }

    /// The processor of the job before it, if this job fits there too. It must then be enqueued there.
    #[inline]
    pub(super) fn claim_headroom<T>(
        &mut self,
        job: &Job<T>,
        placement: Placement,
    ) -> Option<ProcessorId> {
        let headroom = self.headroom.as_mut()?;
        headroom.claim(&mut self.schedule, job, placement, self.margin)
    }

    /// Adds an entry to a processor that has work, and is known to have room for it.
    #[inline]
    pub(super) fn enqueue(&mut self, id: ProcessorId, job: Queued<H::Work>) {
        self.inflation.add(job.work);
        self.schedule.enqueue(id, job);
    }

    fn place_alone(&mut self, job: Queued<H::Work>, lost: Span, placement: Placement) -> Placed<H> {
        let (key, work, for_ever) = (job.key, job.work, Span::HORIZON.divided_by(8));
        self.schedule.conditions_mut().lateness = lost;
        self.schedule.end_parked_standby(&job);
        let as_placed = match placement {
            Placement::ByPolicy if self.crowd_needs > 1 => {
                let spread = Placement::Spread {
                    among: self.crowd_needs,
                    home: self.schedule.first_choice(job.stream()),
                    by: WORTH_MOVING,
                };
                self.schedule.admit_as_placed(job, spread)
            }
            Placement::ByPolicy => Err(job),
            _ => self.schedule.admit_as_placed(job, placement),
        };
        let mut placed = as_placed.or_else(|job| self.schedule.handle_arrival(job));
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

    pub(super) fn place_in_background(
        &mut self,
        mut job: Queued<H::Work>,
        cause: MissCause,
        flow: &mut Flow,
    ) {
        job.data.terms.background = Some(cause);
        let now = self.now();
        self.background.insert(job, flow, now);
    }

    /// Turns on the processor of an entry that is not to be delayed.
    pub(super) fn flush(&mut self, place: Place) {
        if let Place::Processor(id) = place {
            self.schedule.handle_flush(id);
        }
    }

    /// Has an entry start as soon as its turn comes, even if its processor's lane is parked.
    #[inline]
    pub(super) fn hurry(&mut self, place: Place) {
        let Place::Processor(id) = place else { return };
        self.schedule.handle_flush(id);
        if !mem::replace(&mut self.is_hurried[id.0], true) && self.processor(id).running().is_none()
        {
            self.note_change(id);
        }
    }

    /// Whether the processor has been hurried since the last call.
    pub fn take_hurry(&mut self, id: ProcessorId) -> bool {
        mem::take(&mut self.is_hurried[id.0])
    }

    /// The first entry there.
    #[inline]
    pub(super) fn head(&self, place: Place) -> Option<&Queued<H::Work>> {
        match place {
            Place::Processor(id) => self.processor(id).queue().head(),
            Place::Background => self.background.head(),
        }
    }

    /// The entry that has so many before it there, if that is quick to find.
    #[inline]
    pub(super) fn near_head(&self, place: Place, behind: usize) -> Option<&Queued<H::Work>> {
        match place {
            Place::Processor(id) => self.processor(id).queue().near_head(behind),
            Place::Background => None,
        }
    }

    /// The entry with this key, which must be waiting there.
    pub(super) fn waiting(&self, place: Place, key: JobKey) -> &Queued<H::Work> {
        let entry = match place {
            Place::Processor(id) => self.processor(id).queue().get(key),
            Place::Background => self.background.get(key),
        };
        entry.expect("it is waiting")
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
            return self.background.remove(key);
        };
        self.headroom = None;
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
            self.background.edit(key, shrink);
        }
    }

    /// Marks the processor's first entry as running, and takes its content.
    pub fn start(&mut self, id: ProcessorId) -> Option<Content<H::Work>> {
        let work = self.processor(id).due()?.work;
        self.inflation.remove(work);
        let (_, entry) = self.schedule.run_head(id)?;
        Some(mem::replace(&mut entry.content, Content::Started))
    }

    /// Takes a waiting entry out of its queue, for a lane. `run_batch` or `run_background` must follow.
    #[inline]
    pub fn take_for_lane(&mut self, place: Place, key: JobKey) -> Queued<H::Work> {
        let entry = match place {
            Place::Processor(id) => self.schedule.withdraw(id, key),
            Place::Background => self.background.remove(key),
        };
        let entry = entry.expect("it is waiting");
        if place != Place::Background {
            self.inflation.remove(entry.work);
        }
        entry
    }

    /// Has the processor run the entry that stands for the promised jobs that a lane has taken.
    pub(super) fn run_batch(&mut self, id: ProcessorId, entry: Queued<H::Work>) {
        self.headroom = None;
        self.schedule.run_in_place(id, entry);
    }

    /// Has the processor run background work for up to `allowed`: just ahead of its own jobs, or
    /// behind any that may come if it has none. Returns the key that the work has there.
    pub fn run_background(
        &mut self,
        id: ProcessorId,
        key: JobKey,
        terms: Terms,
        allowed: Span,
    ) -> JobKey {
        let deadline = match self.processor(id).queue().head() {
            Some(first) => first.key.just_before().deadline,
            None => Time::PAST_EVERY_DEADLINE,
        };
        let key = JobKey { deadline, ..key };
        let started = Entry::new(Content::Started, terms);
        let work = allowed + self.costs().job;
        self.headroom = None;
        self.background.handle_start(self.now());
        (self.schedule).run_extra(id, Job::new(key, work, terms.stream(), started));
        key
    }

    /// Gives a job that has started, and has been out of the schedule, an entry for the time that it
    /// has `left`. Returns the entry's key, or `None` if the processor has no room for it.
    pub fn readmit(
        &mut self,
        id: ProcessorId,
        key: JobKey,
        mut terms: Terms,
        left: Span,
    ) -> Option<JobKey> {
        // A group that the job came from may still wait under the job's own key.
        let key = JobKey {
            id: key.id,
            ..JobKey::past(key.deadline)
        };
        terms.background = None;
        let started = Entry::new(Content::Started, terms);
        let mut entry = Job::new(key, self.work_for(left), terms.stream(), started);
        entry.set_guard(self.guard(key.deadline - self.now(), entry.work).halved());
        self.schedule.charge(id);
        let queue = self.processor(id).queue();
        if queue.demand_with(&entry).guarded_start < self.now() {
            return None;
        }
        let is_first = queue.head().is_none_or(|head| key < head.key);
        self.headroom = None;
        if is_first {
            self.schedule.run_extra(id, entry);
        } else {
            self.schedule.enqueue(id, entry);
            self.schedule.handle_flush(id);
        }
        Some(key)
    }

    /// Has the processor run `entry` in place of the started one with the key `replaced`.
    pub(super) fn replace_running(
        &mut self,
        id: ProcessorId,
        replaced: JobKey,
        entry: Queued<H::Work>,
    ) {
        self.headroom = None;
        self.schedule.withdraw(id, replaced);
        self.schedule.run_in_place(id, entry);
    }

    /// Has an entry wait again that a lane had taken. Its processor must have other work.
    pub(super) fn put_back(&mut self, place: Place, entry: Queued<H::Work>) {
        match place {
            Place::Processor(id) => self.enqueue(id, entry),
            Place::Background => {
                let now = self.now();
                self.background.put_back(entry, now);
            }
        }
    }

    /// Takes a started entry off its processor.
    pub fn finish(&mut self, id: ProcessorId, entry: JobKey, terms: &Terms) {
        self.headroom = None;
        self.schedule.handle_finish(id, entry);
        if terms.background.is_some() {
            self.background.handle_stop();
        }
    }

    /// One thread starts all lanes in turn, so each start makes the next one dearer.
    fn count_thread_start(&mut self, id: ProcessorId, key: JobKey) {
        let (schedule, processor) = (&self.schedule, self.processor(id));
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
