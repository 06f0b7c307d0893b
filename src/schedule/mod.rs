//! The paper: queues, policies and the dispatcher.
//!
//! Nothing here has a thread, a clock or any I/O. A driver hands events and the current time to
//! the [`Dispatcher`] (`handle_*`) and asks what changed (`poll_changed`, `next_wake`). The live
//! executor and the simulator are two such drivers.

mod bank;
mod dispatcher;
mod forecast;
mod job;
mod ledger;
mod offer;
mod policy;
mod processor;
mod queue;
mod settings;
mod time;
mod timers;

pub(crate) use dispatcher::{Dispatcher, Refused};
pub(crate) use forecast::{Forecast, Forecaster, Scope};
pub use job::JobId;
pub(crate) use job::{Job, JobKey, ProcessorId, StreamId};
pub use ledger::ProcessorState;
pub(crate) use ledger::{Ledger, StateChange, Totals};
pub(crate) use offer::Offer;
pub use policy::Policy;
pub(crate) use queue::Queue;
pub use settings::SettingsError;
pub(crate) use settings::{DEFAULT_BREAK_EVEN, Settings};
pub(crate) use time::{Span, Time};
