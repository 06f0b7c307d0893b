//! A job that uses a given amount of CPU time.

use std::time::{Duration, Instant};

use drowse::__command::declaring_budgets;
use drowse::__command::probe::thread_cpu_time;
use drowse::sim::Simulation;
use drowse::{Off, Standby};

use super::progress::is_interrupted;

/// Below this, reading the CPU clock would be a good part of the job.
const SHORT: Duration = Duration::from_micros(20);

/// The budget to declare for burning `wcet`: that, and room for reading the clocks.
pub fn budget(wcet: Duration) -> Duration {
    wcet + Duration::from_micros(if wcet < SHORT { 2 } else { 15 })
}

/// `simulation`, on the live engine and with these budgets.
pub fn predicting(simulation: Simulation, standby: Standby, off: Off) -> Simulation {
    declaring_budgets(simulation.as_live(standby, off), budget)
}

/// Computes until this thread has had `wcet` on its core, or Ctrl-C is pressed.
pub fn burn(wcet: Duration) {
    let mut until = Instant::now() + wcet;
    let done_at = (wcet >= SHORT)
        .then(thread_cpu_time)
        .flatten()
        .map(|cpu| cpu + wcet);
    // Elapsed time is cheap to read and never behind CPU time, so the CPU clock only confirms.
    while !is_interrupted() {
        let now = Instant::now();
        if now >= until {
            match done_at.and_then(|at| at.checked_sub(thread_cpu_time()?)) {
                Some(left) => until = now + left,
                None => return,
            }
        }
    }
}
