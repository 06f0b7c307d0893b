//! Every lane of every processor, and what the driver is to do to threads and timers.
//!
//! The table knows each lane's class, so it asks for a change of priority only when there is one. It
//! also keeps the order in which the supervisor starts threads: the most urgent first.

use std::collections::VecDeque;

use crate::engine::host::Host;
use crate::engine::jobs::{Batch, BatchSlot, JobSpec, TaskIndex};
use crate::schedule::slab::{Chunk, ChunkNumber, Slab};
use crate::schedule::{JobKey, ProcessorId, Span, Time, Timers};

/// Names a lane from the request for its thread to its last turn. Then another lane may get the id.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct LaneId(u32);

impl LaneId {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// How the kernel is to treat a lane.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Class {
    /// This many priorities above the lowest that lanes have.
    RealTime(u8),
    Normal,
    /// This much nicer than the process. Without privilege there is no way back.
    Nicer(u8),
}

/// How an idle lane waits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Wait {
    /// For a wake, or for its processor's timer.
    OnTimer,
    Parked,
    Spinning,
}

/// What a driver must do after an event, in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Effect {
    /// Ends the lane's present wait, or else its next.
    Wake(LaneId, Wait),
    SetClass(LaneId, Class),
    /// [`Time::NEVER`] disarms it.
    SetTimer(ProcessorId, Time),
    SetSupervisorTimer(Time),
    WakeSupervisor,
    /// Wakes the housekeeper that is idle.
    WakeHousekeeper,
    /// Those who wait for the engine to be ready, drained or stopped should check again.
    WakeWaiters,
}

/// Why a job has left the schedule, to go on as an ordinary thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Demotion {
    /// It computed past a declared budget.
    Overran,
    Blocked,
    /// It has broken no declared budget, but the others can give it no more time.
    OutOfTime,
    /// It waits for another job, or has done so and found no room afterwards.
    Joining,
}

/// A job or a batch on a lane.
#[derive(Clone, Copy, Debug)]
pub(super) struct Run {
    pub lane: LaneId,
    pub processor: ProcessorId,
    /// What its place in the stack entitles it to.
    pub class: Class,
    /// Its key in the processor's queue.
    pub entry: JobKey,
    /// The job's own key.
    pub key: JobKey,
    pub spec: JobSpec,
    pub task: Option<TaskIndex>,
    /// Until a batch is reclaimed, the fields above are those of its first job.
    pub is_batch: bool,
    /// Whether another of the executor's threads may have had its core.
    pub is_disturbed: bool,
    /// The time beyond which it has overrun. `None` if that has yet to be learned.
    pub budget: Option<Span>,
    pub has_overrun: bool,
    /// How long it may be on top, as things stand.
    pub allowed: Span,
    /// When its lane last blocked.
    pub awake_since: Time,
    /// At least what the lane's CPU clock read at the start.
    pub cpu_before: Span,
    pub start: Time,
    /// How long it had been on top, as of `since`.
    pub on_top: Span,
    pub since: Time,
    /// The supervisor does not inspect it before this. It is `NEVER` during an inspection.
    pub inspect_after: Time,
    /// What the lane's CPU clock read at the last inspection, if that was undecided.
    pub cpu_seen: Option<Span>,
    pub demotion: Option<Demotion>,
    /// When its present wait for another job began.
    pub joining_since: Option<Time>,
    /// How long its earlier waits for other jobs took.
    pub joined: Span,
    /// How long it has gone on at ordinary priority, for its processor's pauses. `on_top` leaves that out.
    pub paused: Span,
}

impl Run {
    /// When its time runs out if it stays on top.
    pub fn expiry(&self) -> Time {
        self.since + self.allowed - self.on_top
    }

    pub fn was_blocked(&self) -> bool {
        self.demotion == Some(Demotion::Blocked)
    }

    pub fn window(&self) -> Span {
        self.key.deadline - self.key.arrival
    }

    /// Adds the time since `since` to `on_top`.
    pub fn stop_clock(&mut self, now: Time) {
        self.on_top += (now - self.since).or_zero();
        self.since = now;
    }
}

/// A lane's new thread.
pub(crate) struct Enrolment<H: Host> {
    pub thread: H::Thread,
    /// Where its batches will lie.
    pub slot: BatchSlot<H>,
    /// Whether it can wait on its processor's timer.
    pub has_timer: bool,
    /// Whether it runs the user's hook before its first turn.
    pub has_hook: bool,
}

pub(in crate::engine) struct Lane<H: Host> {
    processor: ProcessorId,
    thread: Option<Enrolment<H>>,
    /// `None` while it still has the supervisor's.
    class: Option<Class>,
    /// How much nicer it has been made. That applies whenever it has no real-time priority.
    niceness: u8,
    /// Its job, while that is out of the schedule.
    demoted: Option<Run>,
}

/// A lane whose thread has yet to be started.
#[derive(Clone, Copy)]
pub(super) struct Wanted {
    pub lane: LaneId,
    /// Its number on its processor, for the thread's name.
    pub number: usize,
}

/// The time by which a lane is needed if no promised job waits for it.
const UNHURRIED: Time = Time::HORIZON;

pub(in crate::engine) struct Lanes<H: Host> {
    table: Slab<Lane<H>>,
    effects: VecDeque<Effect>,
    /// The lane that each processor wants started.
    wanted: Vec<Option<Wanted>>,
    /// By when each of those must run. They are started in this order.
    needed_by: Timers,
    /// Lanes that are wanted or starting.
    coming: u64,
    /// Those of the wanted that no promised job waits for. They are started last.
    unhurried: u64,
    /// Processors that are off, have work, and will need a thread for it.
    threadless: u64,
}

impl<H: Host> Lanes<H> {
    pub fn new(processors: usize) -> Self {
        Self {
            table: Slab::new(),
            // One step can concern every lane that is not demoted, twice.
            effects: VecDeque::with_capacity(64 + 96 * processors),
            wanted: vec![None; processors],
            needed_by: Timers::new(processors),
            coming: 0,
            unhurried: 0,
            threadless: 0,
        }
    }

    /// A step wants at most one new lane for each processor.
    pub fn shortage(&self) -> Option<ChunkNumber> {
        self.table.shortage(self.wanted.len())
    }

    pub fn restock(&mut self, chunk: &mut Option<Chunk<Lane<H>>>) {
        self.table.extend(chunk);
    }

    pub fn is_empty(&self) -> bool {
        self.table.len() == 0
    }

    pub fn emit(&mut self, effect: Effect) {
        // A step can set a timer twice: before it knows the next release, and after.
        if let Effect::SetTimer(id, _) = effect
            && matches!(self.effects.back(), Some(Effect::SetTimer(last, _)) if *last == id)
        {
            self.effects.pop_back();
        }
        self.effects.push_back(effect);
    }

    pub fn poll_effect(&mut self) -> Option<Effect> {
        self.effects.pop_front()
    }

    /// Adds a lane, and asks for its thread.
    pub(super) fn want(&mut self, processor: ProcessorId, number: usize) -> LaneId {
        let lane = LaneId(self.table.insert(Lane {
            processor,
            thread: None,
            class: None,
            niceness: 0,
            demoted: None,
        }));
        self.wanted[processor.0] = Some(Wanted { lane, number });
        self.set_needed_by(processor.0, UNHURRIED);
        self.coming += 1;
        lane
    }

    /// Says by when the processor's lane must run, if it has yet to be started.
    pub(super) fn hurry_start(&mut self, id: ProcessorId, by: Time) {
        if self.wanted[id.0].is_some() {
            self.set_needed_by(id.0, by.min(UNHURRIED));
        }
    }

    pub(super) fn any_wanted(&self) -> bool {
        self.needed_by.earliest_time() < Time::NEVER
    }

    /// The lane to start next.
    pub(super) fn poll_start(&mut self) -> Option<Wanted> {
        let (needed_by, index) = self.needed_by.earliest();
        if needed_by == Time::NEVER {
            return None;
        }
        self.set_needed_by(index, Time::NEVER);
        self.wanted[index].take()
    }

    pub(super) fn coming(&self) -> u64 {
        self.coming
    }

    /// How many starts jobs are waiting for.
    pub(super) fn needed(&self) -> u64 {
        self.coming - self.unhurried
    }

    fn set_needed_by(&mut self, processor: usize, by: Time) {
        self.unhurried -= u64::from(self.needed_by.get(processor) == UNHURRIED);
        self.unhurried += u64::from(by == UNHURRIED);
        self.needed_by.set(processor, by);
    }

    /// How many starts may come before a new one, if at `most` so many sleeping processors wake first.
    pub(super) fn starts_ahead(&self, most: u64) -> u64 {
        self.needed() + self.threadless.min(most)
    }

    /// Counts a processor in or out of those that will need a thread. Returns how many now do.
    pub(super) fn count_threadless(&mut self, change: i64) -> u64 {
        self.threadless = self.threadless.strict_add_signed(change);
        self.threadless
    }

    pub(super) fn enrol(&mut self, lane: LaneId, thread: Enrolment<H>) {
        self.table[lane.0].thread = Some(thread);
        self.coming -= 1;
    }

    /// For a lane that exits, or whose thread has failed to start.
    pub(super) fn remove(&mut self, lane: LaneId) {
        let lane = self.table.remove(lane.0);
        debug_assert!(lane.demoted.is_none());
        self.coming -= u64::from(lane.thread.is_none());
    }

    /// Every id that has been in use, from this place in the table on.
    pub fn ids_from(&self, place: u32) -> impl Iterator<Item = LaneId> {
        (place..self.table.end()).map(LaneId)
    }

    pub fn processor(&self, lane: LaneId) -> ProcessorId {
        self.table[lane.0].processor
    }

    /// `None` before its enrolment and after its last turn.
    pub fn thread(&self, lane: LaneId) -> Option<&H::Thread> {
        Some(&self.table.get(lane.0)?.thread.as_ref()?.thread)
    }

    /// Visits the lane's batch, which is empty unless it runs one.
    pub fn with_batch<R>(&self, lane: LaneId, visit: impl FnOnce(&mut Batch<H::Work>) -> R) -> R {
        let thread = self.table[lane.0].thread.as_ref().expect("it is working");
        H::with(&thread.slot, visit)
    }

    pub(super) fn class(&self, lane: LaneId) -> Option<Class> {
        self.table[lane.0].class
    }

    /// Whether it has been made nicer, which cannot be undone: it must exit after its job.
    pub(super) fn is_reniced(&self, lane: LaneId) -> bool {
        self.table[lane.0].niceness > 0
    }

    /// Does nothing if the lane has no thread yet. A lane never becomes less nice, but it can have
    /// real-time priority again.
    pub(super) fn set_class(&mut self, id: LaneId, wanted: Class) {
        let lane = &mut self.table[id.0];
        if lane.thread.is_none() {
            return;
        }
        if let Class::Nicer(by) = wanted {
            lane.niceness = lane.niceness.max(by);
        }
        let class = match wanted {
            Class::Normal | Class::Nicer(_) if lane.niceness > 0 => Class::Nicer(lane.niceness),
            _ => wanted,
        };
        let before = lane.class.replace(class);
        // Niceness means nothing to a real-time thread, so that must become ordinary first.
        if matches!(class, Class::Nicer(_)) && matches!(before, Some(Class::RealTime(_))) {
            self.emit(Effect::SetClass(id, Class::Normal));
        }
        if before != Some(class) {
            self.emit(Effect::SetClass(id, class));
        }
    }

    pub(super) fn demoted(&mut self, lane: LaneId) -> &mut Option<Run> {
        &mut self.table[lane.0].demoted
    }

    pub(super) fn demoted_run(&self, lane: LaneId) -> Option<&Run> {
        self.table.get(lane.0)?.demoted.as_ref()
    }
}
