//! Particular situations, each held to the checker's rules and to its own right outcome.

mod batches;
mod faults;
mod inside;
mod learning;
mod leeway;
mod limits;
mod overload;
mod own_costs;
mod usual;
