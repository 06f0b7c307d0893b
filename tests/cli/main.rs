//! The command, run as a user would run it.
#![cfg(feature = "cli")]

mod check;
mod live;
mod offline;
mod outputs;
mod support;
