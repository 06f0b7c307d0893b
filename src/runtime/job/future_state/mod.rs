//! A future's state between its polls: its waker, and the sleeps, limits and relays that it has registered.
//!
//! A future keeps its own sleeps and limits. After each poll it tells the engine of the earliest sleep and
//! the tightest limit. So neither costs a step of its own, and the engine never hears of a sleep that is
//! dropped within the poll that made it. A future that has registered nothing takes no lock here.
//!
//! - `waker.rs` has the state itself, and turns wakes into requests for a poll.
//! - `polling.rs` has what happens before and after each poll.
//! - `guards.rs` registers sleeps and limits, and `relays.rs` the wakers of combinators.
//! - `entries.rs` stores all that is registered.

mod entries;
mod guards;
mod polling;
mod relays;
mod waker;

pub(super) use guards::{LimitGuard, SleepGuard};
pub(super) use polling::PollRefs;
#[cfg(unix)]
pub(in crate::runtime) use relays::Relay;
pub(in crate::runtime) use waker::{FutureState, PollTiming, Scheduler};
