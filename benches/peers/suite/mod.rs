//! The workloads, and what they are measured with.

mod compare;
mod floor;
mod load;
mod measure;
mod options;
mod pool;
mod privilege;
mod table;
mod task;

mod depth;
mod flood;
#[cfg(feature = "cli")]
mod holds;
mod mixed;
mod periodic;
mod service;
mod sparse;
mod timeouts;
mod timers;
mod urgent;

use options::Options;
use table::Target;

type Workload = fn(&Options) -> Vec<Target>;

/// `depth` comes first: it reads the process's size, which memory freed by others would distort.
const WORKLOADS: &[(&str, Workload)] = &[
    ("depth", depth::run),
    ("service", service::run),
    ("timers", timers::run),
    ("futures", timers::futures),
    ("sparse", sparse::run),
    ("flood", flood::run),
    ("mixed", mixed::run),
    ("periodic", periodic::rosace),
    ("step", periodic::empty_step),
    ("timeouts", timeouts::run),
    #[cfg(feature = "cli")]
    ("holds", holds::run),
    ("urgent", urgent::run),
];

pub fn main() {
    let names: Vec<_> = WORKLOADS.iter().map(|(name, _)| *name).collect();
    let Some(options) = Options::from_arguments(&names) else {
        return;
    };
    let report = drowse::Executor::new()
        .expect("an executor starts")
        .shutdown();
    println!(
        "drowse runs in {} mode on {} processors",
        report.mode,
        report.processors.len()
    );
    let chosen = WORKLOADS.iter().filter(|(name, _)| options.runs(name));
    let targets: Vec<_> = chosen.map(|(name, run)| (*name, run(&options))).collect();
    table::print_targets(&targets);
}
