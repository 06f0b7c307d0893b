//! The *cell*, or allocation, behind a job, a periodic task or a future. Nothing here knows the executor.
//!
//! - `closure.rs`, `task.rs` and `future.rs` have the three kinds of cell. The executor sees each through
//!   `work.rs`, and a job's or future's handle through `completion.rs`.
//! - `future_state/` is a future's waker, and keeps what `sleep.rs`, `timeout.rs` and `limit.rs` register.
//! - `panic.rs` catches the panics of all user code.

mod closure;
mod completion;
mod coop;
mod error;
mod future;
mod future_state;
mod lane_wakes;
mod limit;
mod owner;
mod panic;
mod sleep;
mod task;
mod timeout;
mod waiter_slot;
mod work;

pub(super) use closure::JobCell;
pub(super) use completion::{End, Joinable};
#[cfg(unix)]
pub(super) use coop::{YieldPoint, count_completion};
pub use error::{JoinError, Panic};
pub(super) use future::FutureCell;
#[cfg(unix)]
pub(super) use future_state::Relay;
pub(super) use future_state::{FutureState, PollTiming, Scheduler};
pub(super) use lane_wakes::collecting_wakes;
pub(super) use limit::UndelayedRequest;
#[cfg(unix)]
pub(super) use limit::longest_delay_here;
pub(super) use panic::{catch, contain};
pub(crate) use sleep::FOR_EVER;
pub use sleep::{Sleep, sleep, sleep_until};
pub(super) use task::{HasTaskStatus, TaskCell};
pub use timeout::{Elapsed, timeout};
pub(super) use waiter_slot::{Waiter, WaiterSlot};
pub(super) use work::{CellContents, Pending, RunOutcome, Work};
