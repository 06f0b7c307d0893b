//! A program that uses every public item of the first release, commit dfa2a8d.
//!
//! **This program is never edited to keep it compiling, or passing.** It stands for the programs
//! that users have written against that release. If a change breaks it, the change is wrong.
//!
//! Every signature and every field's type is written out, so that none can drift unseen. The one
//! thing left out is `drowse::__command`, which is no part of the interface.

// Neither a deprecation nor a new lint is a reason to edit this program.
#![allow(warnings, clippy::all)]

mod blocking_threads;
mod enums;
mod executor;
mod reports;
mod requests_and_sockets;
mod second;
mod signatures;
mod simulation;
mod sleep_report;
mod third;
mod traits;
