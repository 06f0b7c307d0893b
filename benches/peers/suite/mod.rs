//! The workloads, and what they are measured with.

mod collector;
mod compare;
mod disturbance;
mod load;
mod measure;
mod options;
mod pool;
mod privilege;
mod reactors;
mod table;
mod task;

mod cores;
mod depth;
mod few_urgent;
mod flood;
#[cfg(feature = "cli")]
mod holds;
mod http;
mod mixed;
mod offset;
mod periodic;
mod ping_pong;
mod service;
mod sockets;
mod sparse;
mod stalls;
mod timeouts;
mod timers;
mod unprivileged;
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
    ("few-urgent", few_urgent::run),
    ("sensors", unprivileged::sensors),
    ("busy", unprivileged::beside_busy_threads),
    ("ping-pong", ping_pong::run),
    ("polls", cores::polls),
    ("releases", cores::releases),
    ("flood", flood::run),
    ("mixed", mixed::run),
    ("periodic", periodic::rosace),
    ("step", periodic::empty_step),
    ("offset", offset::run),
    ("stall-loop", stalls::lone_loop),
    ("stall-rosace", stalls::rosace),
    ("stall-sparse", stalls::requests),
    ("timeouts", timeouts::run),
    ("http", http::run),
    ("wrk", http::under_wrk),
    ("silent", http::silent),
    ("unlike", sockets::unlike_deadlines),
    ("datagrams", sockets::one_deadline),
    ("echo", sockets::saturated),
    ("lines", sockets::lines),
    ("backend", sockets::backend),
    #[cfg(feature = "cli")]
    ("holds", holds::run),
    ("urgent", urgent::run),
];

pub fn main() {
    http::play_if_asked();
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
