//! The machine's energy counters and idle states over one run.

use std::path::Path;
use std::time::{Duration, Instant};

use drowse::__command::{CoreId, EnergyMeter, IdleState, idle_states};

pub struct Gauges<'a> {
    sysfs: &'a Path,
    start: Instant,
    meter: Option<EnergyMeter>,
    idle_before: Vec<(CoreId, Vec<IdleState>)>,
}

#[derive(serde::Serialize)]
pub struct Readings {
    /// `None` without a meter. Noise can make it negative.
    pub joules_above_idle: Option<f64>,
    pub idle_states: Vec<Residency>,
}

#[derive(serde::Serialize)]
pub struct Residency {
    pub core: usize,
    pub name: String,
    /// Of the run's time, from 0 to 1.
    pub share: f64,
}

/// What the machine draws while we do nothing for `length`. Takes no time if there is no meter.
pub fn idle_watts(sysfs: &Path, length: Duration) -> Option<f64> {
    let start = Instant::now();
    let mut meter = EnergyMeter::open(sysfs, Duration::ZERO)?;
    std::thread::sleep(length);
    Some(meter.sample(start.elapsed())? / start.elapsed().as_secs_f64())
}

impl<'a> Gauges<'a> {
    pub fn start(sysfs: &'a Path, cores: &[CoreId]) -> Self {
        Self {
            sysfs,
            idle_before: cores
                .iter()
                .map(|core| (*core, idle_states(sysfs, *core)))
                .collect(),
            start: Instant::now(),
            meter: EnergyMeter::open(sysfs, Duration::ZERO),
        }
    }

    /// Must be called at least once a minute, so that no counter wraps around unseen.
    pub fn sample(&mut self) {
        self.joules(self.start.elapsed());
    }

    pub fn finish(self, idle_watts: Option<f64>) -> Readings {
        let elapsed = self.start.elapsed();
        self.finish_after(elapsed, idle_watts)
    }

    fn joules(&mut self, elapsed: Duration) -> Option<f64> {
        self.meter.as_mut()?.sample(elapsed)
    }

    fn finish_after(mut self, elapsed: Duration, idle_watts: Option<f64>) -> Readings {
        let joules = self.joules(elapsed).zip(idle_watts);
        let mut residencies = Vec::new();
        for (core, before) in self.idle_before {
            let both = before.into_iter().zip(idle_states(self.sysfs, core));
            residencies.extend(both.map(|(before, after)| {
                Residency {
                    core: core.0,
                    share: after
                        .time
                        .saturating_sub(before.time)
                        .div_duration_f64(elapsed),
                    name: after.name,
                }
            }));
        }
        Readings {
            joules_above_idle: joules.map(|(joules, watts)| joules - watts * elapsed.as_secs_f64()),
            idle_states: residencies,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::live::made_up::tree;

    #[test]
    fn energy_is_net_of_the_idle_baseline_and_residency_a_share_of_the_run() {
        let (zone, state) = (
            "class/powercap/intel-rapl:0",
            "devices/system/cpu/cpu2/cpuidle/state0",
        );
        let sysfs = tree(&[
            (zone, "name", "package-0"),
            (zone, "max_energy_range_uj", "65000000000"),
            (zone, "energy_uj", "64990000000"),
            (state, "name", "C6"),
            (state, "latency", "100"),
            (state, "residency", "600"),
            (state, "time", "1000000"),
        ]);
        let gauges = Gauges::start(sysfs.path(), &[CoreId(2), CoreId(3)]);
        std::fs::write(sysfs.path().join(zone).join("energy_uj"), "40000000").unwrap();
        std::fs::write(sysfs.path().join(state).join("time"), "4000000").unwrap();
        let readings = gauges.finish_after(Duration::from_secs(4), Some(10.0));
        assert_eq!(readings.joules_above_idle, Some(50.0 - 40.0));
        let states: Vec<_> = readings
            .idle_states
            .iter()
            .map(|it| (it.core, &*it.name, it.share))
            .collect();
        assert_eq!(states, [(2, "C6", 0.75)]);
    }

    #[test]
    fn without_meters_nothing_is_guessed() {
        let sysfs = tree(&[]);
        assert_eq!(idle_watts(sysfs.path(), Duration::ZERO), None);
        let readings = Gauges::start(sysfs.path(), &[CoreId(0)]).finish(Some(10.0));
        assert!(readings.joules_above_idle.is_none() && readings.idle_states.is_empty());
    }
}
