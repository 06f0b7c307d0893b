//! The `drowse` command.

mod pictures;
#[path = "../../workload/mod.rs"]
mod workload;

fn main() {}
