//! Everything that `doctor` found, and the settings that follow from it.

use std::path::Path;
use std::time::Duration;

use drowse::__command::{CoreId, EnergyMeter, idle_states};

use super::lateness::Lateness;
use super::limits::Limits;
use super::machine::Machine;

const MILLISECOND_NS: u64 = 1_000_000;

#[derive(serde::Serialize)]
pub struct Findings {
    #[serde(flatten)]
    pub machine: Machine,
    pub limits: Limits,
    /// Of the busiest core, without those that are switched off.
    pub idle_states: Vec<IdleState>,
    pub energy_meter: Meter,
    #[serde(flatten)]
    pub lateness: Lateness,
    pub recommended_margin_ns: u64,
    pub recommended_break_even_ns: u64,
}

#[derive(serde::Serialize)]
pub struct IdleState {
    pub name: String,
    pub exit_latency_ns: u64,
    pub break_even_ns: u64,
}

#[derive(serde::Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Meter {
    Readable,
    Unreadable,
    None,
}

impl Findings {
    pub fn new(root: &Path, machine: Machine, lateness: Lateness) -> Self {
        let sysfs = root.join("sys");
        let idle_states: Vec<_> = (lateness.busiest_core.into_iter())
            .flat_map(|core| idle_states(&sysfs, CoreId(core)))
            .filter(|state| !state.disabled)
            .map(|state| IdleState {
                name: state.name,
                exit_latency_ns: state.exit_latency.as_nanos() as u64,
                break_even_ns: state.break_even.as_nanos() as u64,
            })
            .collect();
        let deepest = idle_states.iter().map(|state| state.break_even_ns).max();
        let restart = lateness.thread_start.percentile(50.0).as_nanos() as u64;
        Self {
            machine,
            limits: Limits::read(root),
            idle_states,
            energy_meter: match EnergyMeter::open(&sysfs, Duration::ZERO) {
                Some(_) => Meter::Readable,
                None if sysfs.join("class/powercap/intel-rapl:0").exists() => Meter::Unreadable,
                None => Meter::None,
            },
            // A short sample understates the worst.
            recommended_margin_ns: (2 * lateness.worst().as_nanos() as u64)
                .next_multiple_of(MILLISECOND_NS)
                .max(lateness.default_margin_ns),
            recommended_break_even_ns: deepest
                .map_or(MILLISECOND_NS, |deepest| rounded_up(deepest + restart)),
            lateness,
        }
    }
}

/// To two significant figures, so that nearly equal measurements give nearly equal advice.
fn rounded_up(nanos: u64) -> u64 {
    nanos.next_multiple_of(10u64.pow(nanos.max(1).ilog10().saturating_sub(1)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounding_adds_at_most_a_tenth() {
        let measured = [0, 99_200, 100_400, 685_000, 1_234_567];
        let advised = [0, 100_000, 110_000, 690_000, 1_300_000];
        assert_eq!(measured.map(rounded_up), advised);
    }
}
