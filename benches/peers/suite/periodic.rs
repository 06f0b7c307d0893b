//! A few quick periodic tasks, on drowse and on a thread each.

use std::iter;
use std::time::Duration;

use super::load::{ALL_CPU, CPU, LATE, Load, WAKEUPS};
use super::measure::{ms, us};
use super::options::Options;
use super::pool::Kind::{Drowse, Threads};
use super::pool::ThreadPolicy::{Ordinary, RateMonotonic, Reservation};
use super::table::{Goal::AtMost, Target, target};
use super::task::Shape;

/// Period in ms, work in us and number of such tasks in the ROSACE flight controller, as modelled
/// in OpenAADL's AADLib.
const ROSACE: [(u64, u64, usize); 4] = [(5, 200, 1), (5, 100, 2), (10, 100, 5), (20, 100, 3)];

pub fn rosace(options: &Options) -> Vec<Target> {
    let threads = [Threads(RateMonotonic), Threads(Reservation)];
    let kinds = [&[Drowse][..], &threads].concat();
    let results = rosace_tasks().compare(options, &kinds);
    results.print(
        "periodic: the ROSACE task table",
        &[WAKEUPS, CPU, ALL_CPU, LATE],
    );
    let share = |column| results.get(Drowse, column) / results.best(&threads, column, f64::min);
    vec![
        target(
            "wake-ups, as a share of a thread per task's",
            share(WAKEUPS),
            AtMost(0.5),
        ),
        target(
            "CPU beyond the work, as a share of a thread per task's",
            share(CPU),
            AtMost(0.8),
        ),
        target(
            "% missed or refused",
            results.get(Drowse, LATE),
            AtMost(0.1),
        ),
    ]
}

pub fn empty_step(options: &Options) -> Vec<Target> {
    let kinds = [Drowse, Threads(Ordinary)];
    let results = lone_loop().compare(options, &kinds);
    results.print(
        "step: an empty step every 10 ms",
        &[WAKEUPS, CPU, ALL_CPU, LATE],
    );
    let cost = results.ratio(Drowse, Threads(Ordinary), CPU);
    vec![target(
        "CPU, times that of a thread that sleeps",
        cost,
        AtMost(2.0),
    )]
}

pub fn rosace_tasks() -> Load {
    load(&ROSACE)
}

/// An empty step every 10 ms.
pub fn lone_loop() -> Load {
    load(&[(10, 0, 1)])
}

/// All tasks start together, and each job is due when its period ends.
fn load(table: &[(u64, u64, usize)]) -> Load {
    let tasks = table.iter().flat_map(|&(period, work, count)| {
        let shape = Shape {
            period: ms(period),
            phase: Duration::ZERO,
            deadline: ms(period),
            work: us(work),
            budget: us(work + 30),
        };
        iter::repeat_n(shape, count)
    });
    Load {
        tasks: tasks.collect(),
        ..Load::default()
    }
}
