//! How punctually a control loop starts, beside jobs that can wait.

use std::iter;
use std::time::Duration;

use super::load::{LATE, Load, Request, Schedule, TASK_RESPONSE, TASK_RESPONSE_P99, WAKEUPS};
use super::measure::{ms, us};
use super::options::Options;
use super::periodic;
use super::pool::Kind::{Drowse, DrowsePunctual, Threads};
use super::pool::ThreadPolicy::RateMonotonic;
use super::table::{Goal::AtMost, Target, target};

pub fn run(options: &Options) -> Vec<Target> {
    let (mut random, mut at) = (fastrand::Rng::with_seed(1), Duration::ZERO);
    let poisson = iter::repeat_with(|| {
        at += ms(2).mul_f64(-(1.0 - random.f64()).ln());
        Request {
            work: us(200),
            budget: us(230),
            ..Request::small(at, ms(50))
        }
    });
    let length = Schedule::default().length();
    let load = Load {
        requests: poisson.take_while(|it| it.at < length).collect(),
        ..periodic::lone_loop()
    };
    let fifo = Threads(RateMonotonic);
    let results = load.compare(options, &[DrowsePunctual, Drowse, fifo]);
    // The step is empty, so it ends as it starts.
    results.print(
        "offset: from release to start of a 100 Hz loop, beside a 200 us job about every 2 ms that is due in 50 ms",
        &[TASK_RESPONSE, TASK_RESPONSE_P99, WAKEUPS, LATE],
    );
    vec![target(
        "p99 with start_within(ZERO), over a FIFO thread's",
        results.ratio(DrowsePunctual, fifo, TASK_RESPONSE_P99),
        AtMost(1.5),
    )]
}
