//! What the machine itself counts over a run: how its cores slept, its energy, and who else used it.

mod counters;
mod sleep;
mod spread;
mod survey;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::path::Path;
use std::time::{Duration, Instant};

use drowse::__command::activity::{self, Process};
use drowse::__command::{CoreId, EnergyMeter};

use counters::Counters;
pub use sleep::Sleep;
pub use spread::Spread;
pub use survey::{Series, Summary, Survey};

/// A measurement that is under way.
pub struct Gauges<'a> {
    root: &'a Path,
    cores: &'a [CoreId],
    start: Instant,
    processes: BTreeMap<u32, Process>,
    counters: Counters,
    meter: Option<EnergyMeter>,
}

pub struct Reading {
    pub elapsed: Duration,
    /// Of the whole machine. `None` without a meter.
    pub joules: Option<f64>,
    /// `None` where the system counts nothing by core.
    pub sleep: Option<Sleep>,
}

impl<'a> Gauges<'a> {
    pub fn start(cores: &'a [CoreId]) -> Self {
        Self::under(Path::new("/"), cores)
    }

    fn under(root: &'a Path, cores: &'a [CoreId]) -> Self {
        // Listing processes takes a while, so it stays outside of what is measured.
        let (processes, start) = (activity::other_processes(root), Instant::now());
        Self {
            root,
            cores,
            start,
            processes,
            counters: Counters::read(root, cores, &|| start.elapsed()),
            meter: EnergyMeter::open(&root.join("sys"), Duration::ZERO),
        }
    }

    /// For the energy to be known, this must be called at least once a minute: counters wrap around.
    pub fn sample(&mut self) {
        self.joules(self.start.elapsed());
    }

    pub fn finish(self) -> Reading {
        let start = self.start;
        self.finish_by(&|| start.elapsed())
    }

    fn joules(&mut self, now: Duration) -> Option<f64> {
        self.meter.as_mut()?.sample(now)
    }

    fn finish_by(mut self, clock: &(dyn Fn() -> Duration + Sync)) -> Reading {
        let now = clock();
        let joules = self.joules(now);
        let counters = Counters::read(self.root, self.cores, clock);
        let processes = activity::other_processes(self.root);
        Reading {
            elapsed: now - self.counters.at,
            joules,
            sleep: Sleep::between([&self.counters, &counters], [&self.processes, &processes]),
        }
    }
}

impl Reading {
    pub fn watts(&self) -> Option<f64> {
        Some(self.joules? / self.elapsed.as_secs_f64())
    }

    /// Noise can make it negative.
    pub fn joules_above(&self, idle_watts: Option<f64>) -> Option<f64> {
        Some(self.joules? - idle_watts? * self.elapsed.as_secs_f64())
    }
}
