//! All the changes that the rest of the engine can make to the schedule, beside moving entries.
//!
//! None of them adds or removes an entry, so none can upset the counts that `Queues` keeps.

use super::Queues;
use crate::engine::host::Host;
use crate::engine::jobs::entry::Entry;
use crate::schedule::{
    JobKey, ProcessorConditions, ProcessorId, QueueStock, Span, StateChange, Time,
};

impl<H: Host> Queues<H> {
    /// Moves the clock to `now`. Nobody is woken just to turn a processor off, so the policy may
    /// have timers in the past. Each of those takes effect at its own time.
    #[inline]
    pub fn advance_to(&mut self, now: Time) {
        while let timer = self.schedule.next_wake()
            && timer < now
        {
            self.schedule.advance(timer);
            self.schedule.handle_timeout();
        }
        self.schedule.advance(now);
    }

    /// Has the policy turn on and off the processors whose time has come.
    #[inline]
    pub fn apply_policy(&mut self) {
        self.schedule.handle_timeout();
    }

    /// A processor whose lanes and timers may no longer match its queue.
    #[inline]
    pub fn poll_changed(&mut self) -> Option<ProcessorId> {
        self.schedule.poll_changed()
    }

    /// Turns a processor on ahead of its time, if it has work.
    #[inline]
    pub fn turn_on(&mut self, id: ProcessorId) {
        self.schedule.handle_flush(id);
    }

    /// Notes that the processor's first entry, which has started before, has the core from now on.
    #[inline]
    pub fn resume_first(&mut self, id: ProcessorId) {
        self.schedule.run_head(id);
    }

    /// Takes the time that the running job has had from its reservation.
    #[inline]
    pub fn charge(&mut self, id: ProcessorId) {
        self.schedule.charge(id);
    }

    /// Adds to the reservation of an entry that has started, with no admission.
    #[inline]
    pub fn reserve_more(&mut self, id: ProcessorId, entry: JobKey, more: Span) {
        self.schedule.edit(id, entry, |job| job.work += more);
    }

    /// Raises the reservation of an entry that has started to `work`, with no admission.
    #[inline]
    pub fn reserve_at_least(&mut self, id: ProcessorId, entry: JobKey, work: Span) {
        self.schedule
            .edit(id, entry, |job| job.work = job.work.max(work));
    }

    /// Changes what admission assumes of a processor.
    #[inline]
    pub fn adjust(&mut self, id: ProcessorId, change: impl FnOnce(&mut ProcessorConditions)) {
        self.schedule.adjust(id, change);
    }

    /// Sets how many demoted jobs compute on the processor's core, which keeps it busy.
    pub fn set_demoted_jobs(&mut self, id: ProcessorId, count: usize) {
        self.adjust(id, |conditions| conditions.demoted_jobs = count);
        self.schedule.record_state(id);
    }

    /// Sets what it costs to wake a processor that has no thread.
    #[inline]
    pub fn set_default_wake_cost(&mut self, cost: Span) {
        self.schedule.conditions_mut().default_wake_cost = cost;
    }

    /// The tree nodes that the queues draw on.
    pub fn stock(&mut self) -> &mut QueueStock<Entry<H::Work>> {
        self.schedule.stock()
    }

    /// The processors' changes of state since the last call, if a trace is being kept.
    pub fn drain_state_changes(&mut self) -> impl Iterator<Item = StateChange> {
        self.schedule.drain_state_changes()
    }
}
