//! Many small periodic tasks that have nothing to do with each other.

use super::load::{ALL_CPU, CPU, LATE, Load, RESPONSE, RESPONSE_P99, WAKEUPS, nap_targets};
use super::measure::us;
use super::options::Options;
use super::pool::Kind::{
    Drowse, DrowseFutures, DrowseUnprivileged, TokioOneThread, TokioSleeping, TokioTimed,
};
use super::table::Goal::{AtLeast, Shown};
use super::table::{Target, target};
use super::task::Shape;

pub fn run(options: &Options) -> Vec<Target> {
    let load = load();
    let kinds = [
        Drowse,
        DrowseUnprivileged,
        TokioTimed,
        TokioOneThread,
        load.nap(),
    ];
    let results = load.compare(options, &kinds);
    results.print(
        "timers: 2,000 tasks of 5 us, periods 0.1 to 2 s at random phases, due in half a period",
        &[WAKEUPS, CPU, ALL_CPU, RESPONSE, RESPONSE_P99, LATE],
    );
    let lead = |kind, column| results.ratio(TokioTimed, kind, column);
    let mut targets = Vec::from(nap_targets(&results, load.nap(), 1.6));
    targets.extend([
        target(
            "times fewer wake-ups than tokio's intervals",
            lead(Drowse, WAKEUPS),
            AtLeast(30.0),
        ),
        target("  unprivileged", lead(DrowseUnprivileged, WAKEUPS), Shown),
        target("times less CPU beyond the work", lead(Drowse, CPU), Shown),
        target("  unprivileged", lead(DrowseUnprivileged, CPU), Shown),
    ]);
    targets
}

pub fn futures(options: &Options) -> Vec<Target> {
    let load = load();
    let results = load.compare(options, &[DrowseFutures, TokioSleeping, load.nap()]);
    results.print(
        "futures: the 2,000 timers, each a future that sleeps in a loop",
        &[WAKEUPS, CPU, ALL_CPU, RESPONSE, RESPONSE_P99, LATE],
    );
    let lead = |column| results.ratio(TokioSleeping, DrowseFutures, column);
    vec![
        target(
            "times fewer wake-ups than tokio",
            lead(WAKEUPS),
            AtLeast(25.0),
        ),
        target("times less CPU beyond the work", lead(CPU), Shown),
        target(
            "CPU a job, over the nap's",
            results.ratio(DrowseFutures, load.nap(), CPU),
            Shown,
        ),
    ]
}

fn load() -> Load {
    let mut random = fastrand::Rng::with_seed(1);
    let task = |_| Shape::small(us(random.u64(100_000..=2_000_000)), random.f64());
    Load {
        tasks: (0..2000).map(task).collect(),
        ..Load::default()
    }
}
