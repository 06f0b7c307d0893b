//! The allocation behind a job, a periodic task or a future. Nothing here knows of the executor.

mod closure;
mod completion;
mod error;
mod future;
mod panic;
mod sleep;
mod task;
mod work;

pub(super) use closure::JobCell;
pub(super) use completion::{End, Outcome, Waiter, WaiterSlot};
pub use error::{JoinError, Panic};
pub(super) use future::{FutureCell, WakeFuture};
pub(super) use panic::{catch, contain};
pub use sleep::{Sleep, sleep, sleep_until};
pub(super) use task::{TaskCell, Watchable};
pub(super) use work::{Exit, Remains, Work};
