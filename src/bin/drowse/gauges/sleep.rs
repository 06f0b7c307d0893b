//! How each core slept over one run, and what else kept the machine awake.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::Duration;

use drowse::__command::CoreId;
use drowse::__command::activity::{CpuTimes, Process, TICK};
use serde::Serialize;

use super::counters::Counters;

/// Other load or stolen time spoils a measurement from this share of one core on.
const SPOILING: f64 = 0.05;
/// The idle state in which a core spins. Leaving it is no wake-up.
const POLLING: &str = "POLL";

#[derive(Serialize)]
pub struct Sleep {
    pub source: Source,
    pub cores: Vec<CoreSleep>,
    /// How many cores other processes kept busy on average, anywhere on the machine.
    pub other_load_cores: f64,
    /// Those that took a good part of that, as far as they can be seen. The busiest is first.
    pub other_programs: Vec<String>,
    /// How many of the watched cores a hypervisor held back, on average.
    pub stolen_cores: f64,
    /// The least of either that matters, and that the counters' coarse ticks cannot account for.
    #[serde(skip)]
    spoiling_cores: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Source {
    Cpuidle,
    /// `/proc/stat`, with interrupts standing in for wake-ups.
    Proc,
}

/// Shares are of the run's time, from 0 to 1.
#[derive(Serialize)]
pub struct CoreSleep {
    pub core: usize,
    pub idle_share: f64,
    /// Shallowest first. Empty without cpuidle.
    pub states: Vec<State>,
    /// `None` if not even interrupts are counted.
    pub wakeups_per_second: Option<f64>,
}

#[derive(Clone, Serialize)]
pub struct State {
    pub name: String,
    pub share: f64,
}

impl Sleep {
    /// Each pair is from before and after the run.
    pub(super) fn between(
        counters: [&Counters; 2],
        processes: [&BTreeMap<u32, Process>; 2],
    ) -> Option<Self> {
        let [before, after] = counters;
        let elapsed = after.at - before.at;
        let mut idle = before.idle.values().chain(after.idle.values());
        let source = match idle.all(|core| !core.states.is_empty()) {
            true => Source::Cpuidle,
            false => Source::Proc,
        };
        let read = |core: &CoreId| match source {
            Source::Cpuidle => by_cpuidle(*core, counters),
            Source::Proc => by_proc(*core, counters),
        };
        let cores: Vec<_> = after.idle.keys().filter_map(read).collect();
        // Some sandboxes show a `/proc/stat` in which nothing is ever counted.
        let is_counted = after.times.values().any(|cpu| !cpu.idle.is_zero());
        if cores.is_empty() || elapsed.is_zero() || !is_counted {
            return None;
        }

        let spent = |core: &CoreId| spent(*core, counters);
        // Idle time is exact, whereas busy time is only sampled at ticks, which bundles can dodge.
        let in_processes = |it: CpuTimes| elapsed.saturating_sub(it.idle + it.handlers + it.stolen);
        let all: Duration = after.times.keys().filter_map(spent).map(in_processes).sum();
        let others = all.saturating_sub(after.own_cpu.saturating_sub(before.own_cpu));
        let stolen = after.idle.keys().filter_map(spent).map(|it| it.stolen);
        // Each CPU's count may be a tick out, either way, and so may this process's two.
        let error = TICK * 2 * (after.times.len().isqrt() as u32 + 1);
        Some(Self {
            source,
            cores,
            other_load_cores: others.div_duration_f64(elapsed),
            other_programs: busiest(processes, (others / 10).max(TICK)),
            stolen_cores: stolen.sum::<Duration>().div_duration_f64(elapsed),
            spoiling_cores: SPOILING + error.div_duration_f64(elapsed),
        })
    }

    pub fn had_other_load(&self) -> bool {
        self.other_load_cores >= self.spoiling_cores
    }

    pub fn had_time_stolen(&self) -> bool {
        self.stolen_cores >= self.spoiling_cores
    }

    pub fn is_spoiled(&self) -> bool {
        self.had_other_load() || self.had_time_stolen()
    }

    /// Of all watched cores together. Interrupts will not do here: a busy core takes them too.
    pub fn wakeups_per_second(&self) -> Option<f64> {
        let all = self.cores.iter().map(|core| core.wakeups_per_second);
        (self.source == Source::Cpuidle).then(|| all.sum())?
    }
}

fn by_cpuidle(core: CoreId, [before, after]: [&Counters; 2]) -> Option<CoreSleep> {
    let (before, after) = (before.idle.get(&core)?, after.idle.get(&core)?);
    let elapsed = after.at - before.at;
    let (mut states, mut wakeups) = (Vec::new(), 0);
    for (before, after) in before.states.iter().zip(&after.states) {
        let time = after.time.saturating_sub(before.time);
        states.push(State {
            name: after.name.clone(),
            share: time.div_duration_f64(elapsed).min(1.0),
        });
        if after.name != POLLING {
            wakeups += after.stays.saturating_sub(before.stays);
        }
    }
    Some(CoreSleep {
        core: core.0,
        idle_share: states.iter().map(|it| it.share).sum::<f64>().min(1.0),
        states,
        wakeups_per_second: Some(wakeups as f64 / elapsed.as_secs_f64()),
    })
}

fn by_proc(core: CoreId, counters: [&Counters; 2]) -> Option<CoreSleep> {
    let [before, after] = counters;
    let elapsed = after.at - before.at;
    let counts = before
        .interrupts
        .get(&core)
        .zip(after.interrupts.get(&core));
    let interrupts = counts.map(|(before, after)| after.wrapping_sub(*before));
    Some(CoreSleep {
        core: core.0,
        idle_share: spent(core, counters)?
            .idle
            .div_duration_f64(elapsed)
            .min(1.0),
        states: Vec::new(),
        wakeups_per_second: interrupts.map(|count| f64::from(count) / elapsed.as_secs_f64()),
    })
}

/// `None` for a CPU that was offline at either end.
fn spent(core: CoreId, [before, after]: [&Counters; 2]) -> Option<CpuTimes> {
    let (before, after) = (before.times.get(&core)?, after.times.get(&core)?);
    Some(CpuTimes {
        idle: after.idle.saturating_sub(before.idle),
        handlers: after.handlers.saturating_sub(before.handlers),
        stolen: after.stolen.saturating_sub(before.stolen),
    })
}

/// The names under which processes used more than `least`. Those that have exited are not seen.
fn busiest([before, after]: [&BTreeMap<u32, Process>; 2], least: Duration) -> Vec<String> {
    let mut by_name = BTreeMap::<&str, Duration>::new();
    for (id, process) in after {
        let earlier = before.get(id).map_or(Duration::ZERO, |it| it.cpu);
        *by_name.entry(&process.name).or_default() += process.cpu.saturating_sub(earlier);
    }
    let mut busy: Vec<_> = by_name.into_iter().filter(|it| it.1 > least).collect();
    busy.sort_by_key(|(_, cpu)| Reverse(*cpu));
    busy.into_iter().map(|(name, _)| name.into()).collect()
}
