//! The `drowse` command.

#[path = "../../workload/mod.rs"]
mod workload;

fn main() {}
