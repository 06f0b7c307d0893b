//! Small jobs that arrive one by one and can wait.

use super::floor::Drainer;
use super::load::{
    CPU, LATE, LENGTH, Load, RESPONSE, Request, SPAWN, WAKEUPS, WAKEUPS_A_JOB, learned_targets,
};
use super::measure::ms;
use super::options::Options;
use super::pool::Kind::{self, Drowse, DrowseParked};
use super::table::{Goal::AtLeast, Target, target};

const PEERS: [Kind; 4] = [Kind::Tokio, Kind::TokioBlocking, Kind::Rayon, Kind::Channel];
const FLOORS: [Kind; 2] = [
    Kind::Floor(Drainer::NewThread),
    Kind::Floor(Drainer::ParkedThread),
];

pub fn run(options: &Options) -> Vec<Target> {
    let arrivals = (0..).map(ms).take_while(|at| *at < LENGTH);
    let deadline = ms(50);
    let load = Load {
        requests: arrivals.map(|at| Request { at, deadline }).collect(),
        tasks: Vec::new(),
    };
    let kinds = [
        &[Drowse, DrowseParked, Kind::DrowseLearned][..],
        &PEERS,
        &FLOORS,
    ]
    .concat();
    let results = load.compare(options, &kinds);
    results.print(
        "sparse: 5 us jobs, one a millisecond, 50 ms deadlines",
        &[WAKEUPS_A_JOB, CPU, SPAWN, RESPONSE, LATE],
    );
    let lead = |kind, column| results.best(&PEERS, column, f64::min) / results.get(kind, column);
    let mut targets = vec![
        target(
            "times fewer wake-ups than the best peer",
            lead(Drowse, WAKEUPS_A_JOB),
            AtLeast(30.0),
        ),
        target(
            "  with Off::Park",
            lead(DrowseParked, WAKEUPS_A_JOB),
            AtLeast(20.0),
        ),
        target(
            "times less CPU beyond the work, spawn included",
            lead(Drowse, CPU),
            AtLeast(4.0),
        ),
        target("  with Off::Park", lead(DrowseParked, CPU), AtLeast(3.0)),
        target(
            "times quicker spawn, median",
            lead(Drowse, SPAWN),
            AtLeast(4.0),
        ),
    ];
    targets.extend(learned_targets(
        &results,
        results.best(&PEERS, WAKEUPS, f64::min),
    ));
    targets
}
