//! What a policy must do for its group of processors, and the rules for waking and turning off that
//! several policies share.

use super::placement::Placement;
use crate::schedule::job::{Job, ProcessorId, Refused};
use crate::schedule::processors::Processors;
use crate::schedule::time::{Span, Time};

pub(in crate::schedule) trait Rule<T>: Send {
    /// Puts an arriving job in a queue, or refuses it.
    fn admit(&mut self, processors: &mut Processors<T>, job: Job<T>) -> Result<(), Refused<T>>;

    /// Puts a job where `placement` says, if the job may go there. Otherwise it hands the job back.
    fn admit_as_placed(
        &mut self,
        _processors: &mut Processors<T>,
        job: Job<T>,
        _placement: Placement,
    ) -> Result<(), Job<T>> {
        Err(job)
    }

    /// Wakes the processors that are due to wake, and then turns off those that are due to turn off.
    /// Returns the time of the next such change, which is later than now. If a job arrives or finishes
    /// before then, this is called again.
    fn settle(&mut self, processors: &mut Processors<T>) -> Option<Time>;

    /// Hears that a processor is about to be turned on and given a job from outside the rule.
    fn adopt(&mut self, _processors: &Processors<T>, _id: ProcessorId) {}

    /// Hears that a processor's queue, state or wake-up cost was changed from outside the rule.
    fn handle_change(&mut self, _processors: &mut Processors<T>, _id: ProcessorId) {}

    /// When the processor next wakes or turns off, if the rule keeps a timer for each processor. Such a
    /// rule must itself call `note_change` for a processor whose timer moves.
    fn timer_of(&self, _id: ProcessorId) -> Option<Time> {
        None
    }

    /// Where a job goes while the whole group is off.
    fn first_choice(&self) -> ProcessorId;
}

/// A job fits on none of its candidates.
pub(super) struct NoRoom {
    /// How much time the roomiest candidate lacks.
    pub short_by: Span,
}

impl NoRoom {
    /// `slack` is the negative slack that the job would leave on the roomiest candidate.
    #[inline]
    pub fn with_slack(slack: Span) -> Self {
        let short_by = Span::ZERO - slack;
        Self { short_by }
    }
}

/// Turns an idle processor off if `at` has come. Returns `at` if the processor is idle and must wait for it.
#[inline]
pub(super) fn turn_off_when_idle<T>(
    processors: &mut Processors<T>,
    id: ProcessorId,
    at: Time,
) -> Option<Time> {
    if !processors[id].is_on() || !processors[id].is_empty() {
        None
    } else if at <= processors.now {
        processors.turn_off(id);
        None
    } else {
        Some(at)
    }
}

/// The shared processor's rule. It wakes at a job's anchor, or when its queue runs out of slack. It turns
/// off when it is empty and has been on for B. Returns when the next of these two is due.
#[inline]
pub(super) fn delay_then_turn_off<T>(
    processors: &mut Processors<T>,
    id: ProcessorId,
) -> Option<Time> {
    if !processors[id].is_on() {
        let wake = processors.wake_time(id)?;
        if wake > processors.now {
            return Some(wake);
        }
        processors.turn_on(id);
    }
    let on_long_enough = processors[id].on_since? + processors.break_even;
    turn_off_when_idle(processors, id, on_long_enough)
}
