//! Without real-time priority, as most programs run.

use super::disturbance::Disturbance;
use super::load::{ALL_CPU, LATE, Load, RESPONSE, RESPONSE_P99, STARTS, Schedule, WAKEUPS};
use super::measure::{ms, us};
use super::options::Options;
use super::pool::Kind::{
    Drowse, DrowseLearned, DrowseUnprivileged, DrowseUnprivilegedLearned, TokioOneThread,
};
use super::sparse;
use super::table::Goal::{AtMost, Shown};
use super::table::{Target, target};
use super::task::Shape;

const SENSOR_PERIODS_MS: [u64; 20] = [
    10, 20, 20, 50, 50, 100, 100, 100, 100, 100, 200, 200, 250, 250, 500, 500, 500, 1000, 1000,
    1000,
];

pub fn sensors(options: &Options) -> Vec<Target> {
    let mut random = fastrand::Rng::with_seed(1);
    let sensor = |period| Shape {
        deadline: ms(period),
        work: us(20),
        ..Shape::small(ms(period), random.f64())
    };
    let load = Load {
        tasks: SENSOR_PERIODS_MS.map(sensor).into(),
        collectors: 3,
        // Slow tasks take seconds to show their costs.
        schedule: Schedule {
            warm_up: ms(2000),
            window: ms(3000),
            rounds: 1,
        },
        ..Load::default()
    };
    let agent = DrowseUnprivilegedLearned;
    let results = load.compare(options, &[agent, DrowseLearned, TokioOneThread, load.nap()]);
    results.print(
        "sensors: 20 tasks of 20 us, periods 10 ms to 1 s, due in a period, feed three futures that are due in 100 ms",
        &[WAKEUPS, STARTS, ALL_CPU, LATE],
    );
    let share = |column| results.ratio(agent, TokioOneThread, column);
    vec![
        target(
            "unprivileged: wake-ups, as a share of current_thread's",
            share(WAKEUPS),
            AtMost(0.5),
        ),
        target("  CPU", share(ALL_CPU), Shown),
        target(
            "  thread starts a second",
            results.get(agent, STARTS),
            AtMost(1.0),
        ),
    ]
}

pub fn beside_busy_threads(options: &Options) -> Vec<Target> {
    let load = Load {
        disturbance: Disturbance::BusyThreads,
        ..sparse::load(Schedule {
            rounds: 2,
            ..Schedule::default()
        })
    };
    let kinds = [DrowseUnprivileged, Drowse, TokioOneThread, load.nap()];
    let results = load.compare(options, &kinds);
    results.print(
        "busy: the sparse requests, due in 50 ms, beside two busy threads a core",
        &[WAKEUPS, RESPONSE, RESPONSE_P99, LATE],
    );
    vec![target(
        "unprivileged: % late or refused",
        results.get(DrowseUnprivileged, LATE),
        AtMost(1.0),
    )]
}
