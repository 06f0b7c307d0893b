//! Small jobs that arrive one by one and can wait.

use super::load::{
    CPU, LATE, Load, RESPONSE, Request, SPAWN, Schedule, WAKEUPS, learned_targets, nap_targets,
};
use super::measure::ms;
use super::options::Options;
use super::pool::Kind::{self, Drowse, DrowseLearned};
use super::table::Goal::{AtLeast, Shown};
use super::table::{Target, target};

const POOLS: [Kind; 4] = [Kind::Tokio, Kind::TokioBlocking, Kind::Rayon, Kind::Channel];

pub fn run(options: &Options) -> Vec<Target> {
    let load = load(Schedule::default());
    let kinds = [&[Drowse, DrowseLearned, load.nap()][..], &POOLS].concat();
    let results = load.compare(options, &kinds);
    results.print(
        "sparse: 5 us jobs, one a millisecond, 50 ms deadlines",
        &[WAKEUPS, CPU, SPAWN, RESPONSE, LATE],
    );
    let best = |column| results.best(&POOLS, column, f64::min);
    let lead = |column| best(column) / results.get(Drowse, column);
    let mut targets = Vec::from(nap_targets(&results, load.nap(), 1.1));
    targets.extend([
        target(
            "times fewer wake-ups than the best pool with no nap",
            lead(WAKEUPS),
            AtLeast(30.0),
        ),
        target("  times less CPU", lead(CPU), Shown),
        target("  times quicker spawn, median", lead(SPAWN), Shown),
    ]);
    targets.extend(learned_targets(&results, best(WAKEUPS)));
    targets
}

pub fn load(schedule: Schedule) -> Load {
    let arrivals = (0..).map(ms).take_while(|at| *at < schedule.length());
    Load {
        requests: arrivals.map(|at| Request::small(at, ms(50))).collect(),
        schedule,
        ..Load::default()
    }
}
