//! A file a command.

pub mod check;
pub mod compare;
pub mod doctor;
pub mod run;
pub mod simulate;
mod single_run;
pub mod stress;

pub use crate::status::Status;
