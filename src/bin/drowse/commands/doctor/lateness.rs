//! How late a processor wakes, measured with the executor itself.

use std::time::Duration;

use anyhow::{Result, anyhow};
use drowse::report::Latency;
use drowse::{
    BuildError, Builder, Deadline, Executor, Mode, Off, Period, Policy, Report, TaskHandle,
};

use crate::live;

/// After Ctrl-C, each measurement that has not begun still gets this long.
const SHORTEST_MEASUREMENT: Duration = Duration::from_millis(50);
const SAMPLE_PERIOD: Duration = Duration::from_millis(2);
/// Each core is measured by an executor of its own, which holds a few file descriptors.
const CORES_AT_ONCE: usize = 32;

#[derive(serde::Serialize)]
pub struct Lateness {
    pub mode: Mode,
    /// Of the core that would do most of the work, while the others rest.
    pub wakeup_lateness: Latency,
    /// The same, when the worker's thread must first be started.
    pub thread_start: Latency,
    /// Of many cores woken side by side, as under a heavy load.
    pub lateness_by_core: Vec<CoreLateness>,
    /// Whether Ctrl-C cut the measurement short.
    pub interrupted: bool,
    #[serde(skip)]
    pub busiest_core: Option<usize>,
    #[serde(skip)]
    pub default_margin_ns: u64,
}

#[derive(serde::Serialize)]
pub struct CoreLateness {
    pub core: usize,
    /// `None` for a core that is out of this process's reach.
    pub wakeup_lateness: Option<Latency>,
}

impl Lateness {
    /// Fails where a run on these cores would.
    pub fn of_named(cores: &[usize], length: Duration) -> Result<Self> {
        Self::measure(eager().cores(cores.iter().copied()), cores, length)
    }

    pub fn of_all(cores: &[usize], length: Duration) -> Result<Self> {
        Self::measure(eager(), cores, length)
    }

    fn measure(builder: Builder, cores: &[usize], length: Duration) -> Result<Self> {
        let alone = |off, label| -> Result<Report> {
            let executor = builder.clone().off(off).build();
            let executor = executor.map_err(|error| anyhow!("{error}"))?;
            wake_repeatedly(&[&executor], length / 3, label)?;
            Ok(executor.shutdown())
        };
        let parked = alone(Off::Park, "1 of 3: the busiest core")?;
        let torn_down = alone(Off::TearDown, "2 of 3: thread starts")?;
        let rounds = cores.chunks(CORES_AT_ONCE);
        let round_length = length / 3 / rounds.len().max(1) as u32;
        let mut lateness_by_core = Vec::new();
        for cores in rounds {
            lateness_by_core.extend(side_by_side(cores, round_length)?);
        }
        Ok(Self {
            mode: parked.mode,
            busiest_core: parked.processors[0].core,
            default_margin_ns: parked.margin_ns,
            wakeup_lateness: parked.latency.wakeup_lateness,
            thread_start: torn_down.latency.wakeup_lateness,
            lateness_by_core,
            interrupted: live::is_interrupted(),
        })
    }

    pub fn worst(&self) -> Duration {
        let by_core = self.lateness_by_core.iter();
        let by_core = by_core.filter_map(|core| core.wakeup_lateness.as_ref());
        let all = by_core.chain([&self.wakeup_lateness, &self.thread_start]);
        all.map(Latency::max).max().unwrap_or_default()
    }
}

/// Its processors go off after every job, so that every release is a wake-up.
fn eager() -> Builder {
    let builder = Executor::builder().policy(Policy::Eager);
    builder.break_even(Duration::ZERO)
}

fn side_by_side(cores: &[usize], length: Duration) -> Result<Vec<CoreLateness>> {
    let build = |core: &usize| match eager().off(Off::Park).cores([*core]).build() {
        Ok(executor) => Ok(Some(executor)),
        Err(BuildError::CoreNotAllowed { .. }) => Ok(None),
        Err(error) => Err(anyhow!("{error}")),
    };
    let executors = cores.iter().map(build).collect::<Result<Vec<_>>>()?;
    wake_repeatedly(
        &Vec::from_iter(executors.iter().flatten()),
        length,
        "3 of 3: every core",
    )?;
    let result = |(core, executor): (&usize, Option<Executor>)| CoreLateness {
        core: *core,
        wakeup_lateness: executor.map(|it| it.shutdown().latency.wakeup_lateness),
    };
    Ok(cores.iter().zip(executors).map(result).collect())
}

fn wake_repeatedly(executors: &[&Executor], length: Duration, label: &str) -> Result<()> {
    let is_hurried = live::is_interrupted();
    let length = if is_hurried {
        length.min(SHORTEST_MEASUREMENT)
    } else {
        length
    };
    let releases = (length.div_duration_f64(SAMPLE_PERIOD) as u64).max(2);
    // The deadline is far off, so that no stall makes a release be skipped and go unmeasured.
    let timing = Deadline::within(Duration::from_secs(60)).budget(SAMPLE_PERIOD / 10);
    let mut tasks = Vec::new();
    for executor in executors {
        let period = Period::every(SAMPLE_PERIOD).times(releases);
        tasks.push(executor.spawn_periodic(period, timing, || {})?);
    }
    if is_hurried {
        tasks.iter().for_each(TaskHandle::wait);
    } else {
        live::wait(label, length, || tasks.iter().all(TaskHandle::is_finished));
    }
    Ok(())
}
