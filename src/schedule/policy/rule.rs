//! What a policy must do for its group of processors, and the moves that several share.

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

    /// Wakes processors, then turns processors off. Returns when it next needs a turn, which is
    /// later than now, unless a job arrives or finishes before.
    fn settle(&mut self, processors: &mut Processors<T>) -> Option<Time>;

    /// Hears that a processor is about to be turned on and given a job from outside the rule.
    fn adopt(&mut self, _processors: &Processors<T>, _id: ProcessorId) {}

    /// Hears that a processor's queue, state or wake-up cost was changed from outside the rule.
    fn handle_change(&mut self, _processors: &mut Processors<T>, _id: ProcessorId) {}

    /// When the processor next wakes or turns off, if the rule keeps a timer for each. Such a rule
    /// itself notes a change of the processor whose timer moves.
    fn timer_of(&self, _id: ProcessorId) -> Option<Time> {
        None
    }

    /// Where a job goes while the whole group is off.
    fn first_choice(&self) -> ProcessorId;
}

/// Chooses between the processor that delays jobs and the one that relieves it, which never delays.
/// `Err` is how much time the better of the two is short of.
#[inline]
pub(super) fn place<T>(
    processors: &mut Processors<T>,
    job: &Job<T>,
    delaying: ProcessorId,
    relief: ProcessorId,
) -> Result<ProcessorId, Span> {
    let kept = processors.kept_by(job);
    let is_preferred = processors[relief].is_on() && !processors[relief].conditions.is_last_resort;
    if is_preferred && processors.slack_with(relief, job) >= kept {
        return Ok(relief);
    }
    let delayed_slack = processors.slack_with(delaying, job);
    if delayed_slack >= processors.conditions.margin.max(kept) {
        return Ok(delaying);
    }
    // The margin is out of reach, but it never causes a refusal: take the roomier of the two.
    let relief_slack = processors.slack_with(relief, job);
    let (roomier, slack) = if delayed_slack >= relief_slack {
        (delaying, delayed_slack)
    } else {
        (relief, relief_slack)
    };
    if slack >= Span::ZERO {
        Ok(roomier)
    } else {
        Err(Span::ZERO - slack)
    }
}

/// Turns `id` off if it is on with nothing to do and `at` has come. Returns `at` if it has not.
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

/// M0's rule: wake at an anchor or when out of slack, and go off when empty and on for B. Returns
/// when the next of the two is due.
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
    let paid_off = processors[id].on_since? + processors.break_even;
    turn_off_when_idle(processors, id, paid_off)
}
