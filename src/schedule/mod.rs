//! The paper: queues, policies and the dispatcher.
//!
//! Nothing here has a thread, a clock or any I/O. A driver hands events and the current time to
//! the [`Dispatcher`] (`handle_*`) and asks what changed (`poll_changed`, `next_wake`). The engine
//! and the ideal simulator are two such drivers. A live driver describes its machine through the two
//! values in `conditions.rs`.

mod conditions;
mod dispatcher;
mod free_list;
mod job;
mod policy;
mod processor;
mod processors;
mod queue;
mod residency;
mod settings;
pub(crate) mod slab;
mod time;
mod timers;
pub(crate) mod tree;

pub(crate) use conditions::ProcessorConditions;
pub(crate) use dispatcher::Dispatcher;
pub(crate) use free_list::{FreeList, Reusable};
pub use job::JobId;
pub(crate) use job::{Job, JobKey, ProcessorId, Refused, StreamId};
pub use policy::name::Policy;
pub(crate) use policy::placement::Placement;
pub(crate) use processor::Processor;
pub(crate) use queue::{Demand, Queue, QueueStock};
pub use residency::ProcessorState;
pub(crate) use residency::{Residency, StateChange, Totals};
pub use settings::SettingsError;
pub(crate) use settings::{DEFAULT_BREAK_EVEN, Settings};
pub(crate) use time::{Span, Time};
pub(crate) use timers::Timers;
