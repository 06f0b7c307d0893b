//! The processors' queues and the background's.
//!
//! Entries come and go only through [`Queues`], which keeps two things in step with the schedule. The
//! inflation counts the work of every promised entry that has not started. The headroom is forgotten
//! whenever a queue changes in a way that could make it too large.
//!
//! This file reads and changes entries that wait. The others each add one group of methods.

mod control;
mod placing;
mod reserving;
mod started;

use std::mem;
use std::ops::Range;

use super::background::Background;
use super::entry::{Entry, Queued};
use super::headroom::Headroom;
use super::inflation::Inflation;
use super::saturation::Saturation;
use crate::engine::config::{Built, Config};
use crate::engine::costs::{Calibration, Costs};
use crate::engine::host::Host;
use crate::engine::leeway::Margin;
use crate::engine::tuning::KEPT_SHARE_OF_MARGIN;
use crate::schedule::{
    Demand, Dispatcher, JobKey, Policy, Processor, ProcessorId, Settings, Span, Time,
};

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
        let margin = Margin::new(config.margin);
        let least = config.least_costs;
        let settings = Settings {
            wake_cost: least.start,
            margin: margin.least(),
            ..config.settings
        };
        let mut schedule = Dispatcher::new(&settings, Entry::may_move)?;
        schedule.prepare_for_threads();
        schedule.conditions_mut().kept_share = margin.share() * KEPT_SHARE_OF_MARGIN;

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

    /// Whether any queue has an entry.
    pub(super) fn has_work(&self) -> bool {
        let mut ids = self.schedule.processor_ids();
        self.background.head().is_some() || ids.any(|id| !self.processor(id).is_empty())
    }

    /// Has the processor's controller bring it in line at the end of the step.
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
            self.background
                .needs_help_at(first.due().is_some(), self.costs().start)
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

    pub fn inflation_mut(&mut self) -> &mut Inflation {
        &mut self.inflation
    }

    /// Whether the processor has a core, or no other has either.
    pub fn is_open(&self, id: ProcessorId) -> bool {
        let is_closed = |id| self.processor(id).is_closed();
        !is_closed(id) || self.schedule.processor_ids().all(is_closed)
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
        let was_hurried = mem::replace(&mut self.is_hurried[id.0], true);
        if !was_hurried && self.processor(id).running().is_none() {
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

    /// Where the entry with this key is, if it is waiting.
    pub(super) fn find(&self, key: JobKey) -> Option<Place> {
        let is_there = |id: &ProcessorId| {
            let job = self.processor(*id).queue().get(key);
            job.is_some_and(|job| job.data.is_waiting())
        };
        match self.schedule.processor_ids().find(is_there) {
            Some(id) => Some(Place::Processor(id)),
            None => self.background.get(key).map(|_| Place::Background),
        }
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
}
