//! Particular situations, each held to the checker's rules and to its own right outcome.

mod faults;
mod learning;
mod leeway;
mod usual;
