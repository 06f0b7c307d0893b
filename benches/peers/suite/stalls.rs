//! Three loads on a host that stalls, where delaying a job must not make it late.

use super::disturbance::Disturbance;
use super::load::{DUE, FAILED, Load, RESPONSE, RESPONSE_P99, Schedule};
use super::measure::ms;
use super::options::Options;
use super::pool::Kind::{self, ChannelFifo, Drowse, Threads, TokioTimed};
use super::pool::ThreadPolicy::RateMonotonic;
use super::table::{Goal::AtMost, Target, target};
use super::{periodic, sparse};

/// One long run, since what counts is a sum and an executor learns its machine as it goes.
const SCHEDULE: Schedule = Schedule {
    warm_up: ms(200),
    window: ms(6000),
    rounds: 1,
};

pub fn lone_loop(options: &Options) -> Vec<Target> {
    let (load, fifo) = (periodic::lone_loop(), Threads(RateMonotonic));
    compare(options, "stall-loop: a 100 Hz loop", load, fifo, &[])
}

pub fn rosace(options: &Options) -> Vec<Target> {
    let (load, fifo) = (periodic::rosace_tasks(), Threads(RateMonotonic));
    compare(options, "stall-rosace: the ROSACE tasks", load, fifo, &[])
}

pub fn requests(options: &Options) -> Vec<Target> {
    let load = sparse::load(SCHEDULE);
    let (title, nap) = ("stall-sparse: the sparse requests", load.nap());
    compare(options, title, load, ChannelFifo, &[nap])
}

fn compare(options: &Options, title: &str, load: Load, fifo: Kind, more: &[Kind]) -> Vec<Target> {
    let load = Load {
        disturbance: Disturbance::Stalls,
        schedule: SCHEDULE,
        ..load
    };
    let results = load.compare(options, &[&[Drowse, fifo, TokioTimed], more].concat());
    results.print(
        &format!("{title}, while every core is taken for 3 to 7 ms five times a second"),
        &[DUE, FAILED, RESPONSE, RESPONSE_P99],
    );
    let fewest = results.best(&[fifo, TokioTimed], FAILED, f64::min);
    vec![target(
        "jobs late or refused, beyond the better of FIFO and tokio",
        results.get(Drowse, FAILED) - fewest,
        AtMost(2.0),
    )]
}
