//! How each core slept over one run, and what else kept the machine awake.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::Deref;
use std::time::Duration;

use drowse::__command::CoreId;
use drowse::__command::activity::{CpuTimes, Process, TICK};
use drowse::report::{CoreSleep, IdleStateShare, SleepReport, SleepSource};
use serde::Serialize;

use super::counters::Counters;

/// Other load or stolen time spoils a measurement from this share of one core on.
const SPOILING: f64 = 0.05;
/// The idle state in which a core spins. Leaving it is no wake-up.
const POLLING: &str = "POLL";

/// The figures of one run, and how far they can be trusted.
#[derive(Serialize)]
#[serde(transparent)]
pub struct Sleep {
    figures: SleepReport,
    /// The least other load or stolen time that matters, and that the counters' coarse ticks cannot
    /// account for.
    #[serde(skip)]
    spoiling_cores: f64,
}

impl Deref for Sleep {
    type Target = SleepReport;

    fn deref(&self) -> &SleepReport {
        &self.figures
    }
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
        let has_cpuidle = idle.all(|core| !core.states.is_empty());
        let read = |core: &CoreId| {
            if has_cpuidle {
                by_cpuidle(*core, counters)
            } else {
                by_proc(*core, counters)
            }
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
        let mut figures = SleepReport::default();
        figures.source = if has_cpuidle {
            SleepSource::Cpuidle
        } else {
            SleepSource::Proc
        };
        figures.cores = cores;
        figures.other_load_cores = others.div_duration_f64(elapsed);
        figures.other_programs = busiest(processes, (others / 10).max(TICK));
        figures.stolen_cores = stolen.sum::<Duration>().div_duration_f64(elapsed);
        Some(Self {
            figures,
            spoiling_cores: SPOILING + error.div_duration_f64(elapsed),
        })
    }

    /// The figures, for a report to carry.
    pub fn figures(&self) -> SleepReport {
        self.figures.clone()
    }

    /// How many of the watched CPUs were awake, on average.
    pub fn cores_awake(&self) -> f64 {
        self.cores.iter().map(|core| 1.0 - core.idle_share).sum()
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
        (self.source == SleepSource::Cpuidle).then(|| all.sum())?
    }
}

fn by_cpuidle(core: CoreId, [before, after]: [&Counters; 2]) -> Option<CoreSleep> {
    let (before, after) = (before.idle.get(&core)?, after.idle.get(&core)?);
    let elapsed = after.at - before.at;
    let mut sleep = CoreSleep::default();
    let mut wakeups = 0;
    for (before, after) in before.states.iter().zip(&after.states) {
        let time = after.time.saturating_sub(before.time);
        let mut state = IdleStateShare::default();
        state.name = after.name.clone();
        state.share = time.div_duration_f64(elapsed).min(1.0);
        sleep.idle_share = (sleep.idle_share + state.share).min(1.0);
        sleep.states.push(state);
        if after.name != POLLING {
            wakeups += after.stays.saturating_sub(before.stays);
        }
    }
    sleep.core = core.0;
    sleep.wakeups_per_second = Some(wakeups as f64 / elapsed.as_secs_f64());
    Some(sleep)
}

fn by_proc(core: CoreId, counters: [&Counters; 2]) -> Option<CoreSleep> {
    let [before, after] = counters;
    let elapsed = after.at - before.at;
    let counts = before
        .interrupts
        .get(&core)
        .zip(after.interrupts.get(&core));
    let interrupts = counts.map(|(before, after)| after.wrapping_sub(*before));
    let idle = spent(core, counters)?.idle;
    let mut sleep = CoreSleep::default();
    sleep.core = core.0;
    sleep.idle_share = idle.div_duration_f64(elapsed).min(1.0);
    sleep.wakeups_per_second = interrupts.map(|count| f64::from(count) / elapsed.as_secs_f64());
    Some(sleep)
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
