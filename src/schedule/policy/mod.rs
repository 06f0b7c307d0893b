//! The policies. Each is a [`Rule`] over one group of processors; a [`Layout`] deals streams and
//! processors out to groups.

mod eager;
mod layout;
mod lazy;
mod name;
mod paired;
mod shared;
mod unit;

pub(super) use layout::{Layout, lay_out};
pub use name::Policy;

use super::bank::Bank;
use super::{Job, ProcessorId, Refused, Span, StreamId, Time};

pub(super) trait Rule<T>: Send {
    /// Puts an arriving job in a queue, or refuses it.
    fn admit(&mut self, bank: &mut Bank<T>, job: Job<T>) -> Result<(), Refused<T>>;

    /// Wakes processors, then turns processors off. Returns when it next needs a turn, which is
    /// later than now, unless a job arrives or finishes before.
    fn settle(&mut self, bank: &mut Bank<T>) -> Option<Time>;

    /// Where a job goes while the whole group is off.
    fn first_choice(&self) -> ProcessorId;

    /// Where a job of `stream` goes now if it leaves a margin of slack there, and whether that is
    /// so for all the group's streams. `None` if the rule asks more of a job than that.
    fn roomy_choice(&self, _bank: &Bank<T>, _stream: StreamId) -> Option<(ProcessorId, bool)> {
        None
    }
}

/// Chooses between the processor that delays jobs and the one that relieves it, which never delays.
/// `Err` is how much time the better of the two is short of.
fn place<T>(
    bank: &mut Bank<T>,
    job: &Job<T>,
    delaying: ProcessorId,
    relief: ProcessorId,
) -> Result<ProcessorId, Span> {
    if bank[relief].is_on() && bank.slack_with(relief, job) >= Span::ZERO {
        return Ok(relief);
    }
    let delayed_slack = bank.slack_with(delaying, job);
    if delayed_slack >= bank.margin {
        return Ok(delaying);
    }
    // The margin is out of reach, but it never causes a refusal: take the roomier of the two.
    let relief_slack = bank.slack_with(relief, job);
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
fn turn_off_when_idle<T>(bank: &mut Bank<T>, id: ProcessorId, at: Time) -> Option<Time> {
    if !bank[id].is_on() || !bank[id].is_empty() {
        None
    } else if at <= bank.now {
        bank.turn_off(id);
        None
    } else {
        Some(at)
    }
}
