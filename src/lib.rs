//! A real-time executor that keeps cores asleep for as long as the deadlines allow.

pub mod report;
mod schedule;
pub mod sim;

pub use report::{MissCause, Mode, Report};
pub use schedule::{JobId, Policy, SettingsError};
