//! Choosing the machine and the policy to simulate.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use super::error::Error;
use super::machine::{self, Live};
use super::results::Records;
use super::workload::{Arrival, Workload};
use super::{bound, driver, optimum};
use crate::engine::{Off, Standby};
use crate::report::{Mode, Parts, PowerModel, ProcessorReport, Report};
use crate::schedule::{Policy, Settings, SettingsError};

/// Progress is counted this many jobs at a time.
const PROGRESS_STEP: u64 = 1024;

/// A machine and a policy. The defaults are the executor's, but for a margin of zero and as many
/// processors as the policy asks for.
#[derive(Clone, Debug)]
#[must_use = "a simulation does nothing until `run` is called"]
pub struct Simulation {
    settings: Settings,
    power: PowerModel,
    trace: Option<usize>,
    live: Live,
    is_live: bool,
    progress: Option<Arc<AtomicU64>>,
}

/// Has `simulation` add to `jobs` as it goes through them, for another thread to watch.
#[cfg(feature = "cli")]
pub fn counting_jobs(mut simulation: Simulation, jobs: Arc<AtomicU64>) -> Simulation {
    simulation.progress = Some(jobs);
    simulation
}

/// Has jobs declare `budget` of their execution time, when `simulation` runs as live.
#[cfg(feature = "cli")]
pub fn declaring_budgets(
    mut simulation: Simulation,
    budget: fn(Duration) -> Duration,
) -> Simulation {
    simulation.live.budget = Some(budget);
    simulation
}

impl Default for Simulation {
    fn default() -> Self {
        Self::new()
    }
}

impl Simulation {
    /// The k+1 rule, with every default.
    pub fn new() -> Self {
        Self {
            settings: Settings::ideal(Policy::default(), 1),
            power: PowerModel::default(),
            trace: None,
            live: Live::default(),
            is_live: false,
            progress: None,
        }
    }

    /// The policy.
    pub fn policy(mut self, policy: Policy) -> Self {
        self.settings.policy = policy;
        self
    }

    /// The most processors to use. `lazy` takes what it needs regardless, and `optimum` takes one.
    /// Without a limit, `packed` takes as many as it needs, up to 4,096 and its reserves.
    pub fn processors(mut self, count: usize) -> Self {
        self.settings.processors = Some(count);
        self
    }

    /// See [`Builder::reserves`](crate::Builder::reserves).
    pub fn reserves(mut self, count: usize) -> Self {
        self.settings.reserves = Some(count);
        self
    }

    /// See [`Builder::break_even`](crate::Builder::break_even).
    pub fn break_even(mut self, break_even: Duration) -> Self {
        self.settings.break_even = break_even.into();
        self
    }

    /// See [`Builder::lambda`](crate::Builder::lambda).
    pub fn lambda(mut self, lambda: f64) -> Self {
        self.settings.lambda = Some(lambda);
        self
    }

    /// See [`Builder::margin`](crate::Builder::margin). The optimum keeps none.
    pub fn margin(mut self, margin: Duration) -> Self {
        self.settings.margin = margin.into();
        self.live.margin = Some(margin.into());
        self
    }

    /// See [`Builder::power`](crate::Builder::power).
    pub fn power(mut self, busy: f64, standby: f64) -> Self {
        self.power = PowerModel {
            busy_watts: busy,
            standby_watts: standby,
        };
        self
    }

    /// Records the first `jobs` jobs, and the processors' states meanwhile, in [`Report::trace`].
    pub fn trace(mut self, jobs: usize) -> Self {
        self.trace = Some(jobs);
        self
    }

    /// Runs the live executor's own engine on a virtual machine, in place of the ideal one: with
    /// real-time priority and its default margin, typical costs for jobs and wake-ups, the kernel's
    /// limit on real-time work, and no noise. The report's [`os`](Report::os) is then a prediction.
    ///
    /// Unless [`processors`](Self::processors) says otherwise, `packed` has 256. `lazy` and
    /// `optimum` cannot run so, and a task that the executor would not start is an error.
    pub fn as_live(mut self, standby: Standby, off: Off) -> Self {
        (self.is_live, self.live.standby, self.live.off) = (true, standby, off);
        self
    }

    /// Runs the workload until every job is done and every processor is off, and for at least its
    /// duration. Being off costs nothing, so runs of different lengths compare fairly; `always-on`
    /// is on from time zero until the duration is over and the last job done.
    ///
    /// # Errors
    /// If the workload or a setting is invalid, or the policy cannot take this workload.
    pub fn run(&self, workload: &Workload) -> Result<Report, Error> {
        let names = self.validate(workload)?;
        self.settings.validate_reserves()?;
        let settings = Settings {
            streams: names.len(),
            standby_spins: self.settings.policy == Policy::AlwaysOn,
            log_states: self.trace.is_some(),
            ..self.settings
        };
        if self.is_live {
            let (arrivals, settings) = (self.arrivals(workload), (settings, self.live));
            return machine::run(workload, arrivals, settings, names, self.power, self.trace);
        }
        let mut records = Records::new(workload, names, self.trace);
        if settings.policy == Policy::Unit {
            workload.validate_unit()?;
        }
        let outcome = match settings.policy {
            Policy::Optimum => optimum::run(workload, settings.break_even, &mut records)?,
            _ => driver::run(
                self.arrivals(workload),
                workload.duration,
                &settings,
                &mut records,
            )?,
        };
        let (recorder, tasks) = records.finish();
        let processors = outcome.processors.into_iter();
        let mut report = Report::from(Parts {
            mode: Mode::Simulated,
            policy: outcome.policy,
            elapsed: outcome.end.since_start(),
            break_even: settings.break_even,
            margin: if outcome.policy == Policy::Optimum {
                Default::default()
            } else {
                settings.margin
            },
            power: self.power,
            streams: recorder.streams,
            processors: processors
                .map(|totals| ProcessorReport::new(None, totals))
                .collect(),
            notes: outcome.notes,
        });
        report.tasks = tasks;
        report.trace = recorder.trace;
        Ok(report)
    }

    /// Modelled joules that no schedule of all the jobs can stay below, on any number of
    /// processors. It takes one pass over the jobs, where the optimum may be out of reach.
    ///
    /// # Errors
    /// If the workload or a setting is invalid.
    pub fn lower_bound(&self, workload: &Workload) -> Result<f64, Error> {
        self.validate(workload)?;
        let break_even = self.settings.break_even;
        let least = ProcessorReport::new(
            None,
            bound::unavoidable(self.arrivals(workload), break_even),
        );
        Ok(self.power.energy(&[least], break_even).modelled_joules)
    }

    fn arrivals(&self, workload: &Workload) -> impl Iterator<Item = Arrival> {
        let mut seen = 0;
        workload.arrivals().inspect(move |_| {
            seen += 1;
            if seen % PROGRESS_STEP == 0
                && let Some(progress) = &self.progress
            {
                progress.fetch_add(PROGRESS_STEP, Relaxed);
            }
        })
    }

    fn validate(&self, workload: &Workload) -> Result<Vec<String>, Error> {
        self.power.validated()?;
        if self.settings.processors == Some(0) {
            return Err(SettingsError::NoProcessors.into());
        }
        workload.validated_streams()
    }
}
