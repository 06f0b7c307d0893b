//! A server's day: requests at random, of three urgencies, among its periodic chores.

use std::iter;
use std::time::Duration;

use super::load::{
    ALL_CPU, CPU, LATE, Load, RESPONSE, RESPONSE_P99, Request, SPAWN, Schedule, WAKEUPS,
    learned_targets,
};
use super::measure::ms;
use super::options::Options;
use super::pool::Kind::{Drowse, DrowseLearned, DrowseUnprivileged, TokioOneThread, TokioTimed};
use super::table::Goal::{AtLeast, AtMost, Shown};
use super::table::{Target, target};
use super::task::Shape;

pub fn run(options: &Options) -> Vec<Target> {
    let load = load();
    let kinds = [
        Drowse,
        DrowseUnprivileged,
        DrowseLearned,
        TokioTimed,
        TokioOneThread,
        load.nap(),
    ];
    let results = load.compare(options, &kinds);
    results.print(
        "service: a 5 us request about each millisecond, due in 20, 50 or 200 ms, among 50 tasks of 5 us (periods 40 to 680 ms, due in half)",
        &[WAKEUPS, CPU, ALL_CPU, SPAWN, RESPONSE, RESPONSE_P99, LATE],
    );
    let lead = |kind, column| results.ratio(TokioTimed, kind, column);
    let over_nap = |column| results.ratio(Drowse, load.nap(), column);
    let mut targets = vec![
        target(
            "times fewer wake-ups than tokio",
            lead(Drowse, WAKEUPS),
            AtLeast(20.0),
        ),
        target("  unprivileged", lead(DrowseUnprivileged, WAKEUPS), Shown),
        target(
            "times less CPU beyond the work, spawn included",
            lead(Drowse, CPU),
            Shown,
        ),
        target("  unprivileged", lead(DrowseUnprivileged, CPU), Shown),
        target("times quicker spawn, median", lead(Drowse, SPAWN), Shown),
        target("CPU a job, over the nap's", over_nap(CPU), AtMost(1.4)),
        target("wake-ups, over the nap's", over_nap(WAKEUPS), Shown),
    ];
    targets.extend(learned_targets(&results, results.get(TokioTimed, WAKEUPS)));
    targets
}

fn load() -> Load {
    let mut random = fastrand::Rng::with_seed(1);
    let periods = (0..50).map(|index| ms(40) + ms(640) * index / 49);
    let tasks = periods.map(|it| Shape::small(it, random.f64())).collect();
    let mut at = Duration::ZERO;
    let poisson = iter::repeat_with(|| {
        at += ms(1).mul_f64(-(1.0 - random.f64()).ln());
        let deadline = ms([20, 50, 200][random.usize(..3)]);
        Request::small(at, deadline)
    });
    let length = Schedule::default().length();
    Load {
        requests: poisson.take_while(|it| it.at < length).collect(),
        tasks,
        ..Load::default()
    }
}
