//! Requests that can wait, among a few that cannot. A nap must suit the few.

use super::load::{CPU, LATE, Load, RESPONSE, Request, SPAWN, Schedule, WAKEUPS};
use super::measure::ms;
use super::options::Options;
use super::pool::Kind::{Drowse, TokioOneThread};
use super::table::{Goal::AtLeast, Target, target};
use super::task::Shape;

pub fn run(options: &Options) -> Vec<Target> {
    let load = load();
    let nap = load.nap();
    let results = load.compare(options, &[Drowse, nap, TokioOneThread]);
    results.print(
        "few-urgent: a 5 us request each millisecond, 1% due in 5 ms and the rest in 200, among 50 tasks of 5 us (periods 0.4 to 2 s, due in half)",
        &[WAKEUPS, CPU, SPAWN, RESPONSE, LATE],
    );
    let lead = |column| results.ratio(nap, Drowse, column);
    vec![
        target(
            "times fewer wake-ups than the nap",
            lead(WAKEUPS),
            AtLeast(15.0),
        ),
        target(
            "times less CPU beyond the work, spawn included",
            lead(CPU),
            AtLeast(3.0),
        ),
    ]
}

fn load() -> Load {
    let mut random = fastrand::Rng::with_seed(1);
    let periods = (0..50).map(|index| ms(400) + ms(1600) * index / 49);
    let tasks = periods.map(|it| Shape::small(it, random.f64())).collect();
    let mut deadlines = vec![ms(200); Schedule::default().length().as_millis() as usize];
    let urgent = deadlines.len() / 100;
    deadlines[..urgent].fill(ms(5));
    random.shuffle(&mut deadlines);
    let arrivals = (0..).map(ms).zip(deadlines);
    Load {
        requests: arrivals.map(|(at, due)| Request::small(at, due)).collect(),
        tasks,
        ..Load::default()
    }
}
