//! The allocation behind a job, a periodic task or a future. Nothing here knows of the executor.

mod closure;
mod completion;
mod error;
mod future;
mod inside;
mod panic;
mod sleep;
mod task;
mod waits;
mod work;

pub(super) use closure::JobCell;
pub(super) use completion::{End, Outcome, Waiter, WaiterSlot};
pub use error::{JoinError, Panic};
pub(super) use future::FutureCell;
pub(super) use panic::{catch, contain};
pub(crate) use sleep::FOR_EVER;
pub use sleep::{Sleep, sleep, sleep_until};
pub(super) use task::{TaskCell, Watchable};
pub(super) use waits::{Scheduler, Urgency, Waits};
pub(super) use work::{Exit, Pending, Remains, Work};
