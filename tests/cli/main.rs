//! The command, run as a user would run it.
#![cfg(feature = "cli")]

mod advice;
mod as_live;
mod check;
mod compare;
mod files;
mod live;
#[cfg(target_os = "linux")]
mod machine;
mod measured;
mod offline;
mod outputs;
mod support;
mod sweep;
