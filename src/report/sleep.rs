//! How the machine's cores slept during a live run, by the kernel's own counters.

/// How each core slept during a run, and what else kept the machine awake.
///
/// The figures are the whole machine's, so they include whatever else ran on it.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct SleepReport {
    /// Which counters were read.
    pub source: SleepSource,
    /// A row for each CPU that was watched.
    pub cores: Vec<CoreSleep>,
    /// How many cores other processes kept busy on average, anywhere on the machine.
    pub other_load_cores: f64,
    /// The programs that took a good part of that, as far as they can be seen. The busiest is first.
    pub other_programs: Vec<String>,
    /// How many of the watched cores a hypervisor held back, on average.
    pub stolen_cores: f64,
}

/// The kernel's counters that a [`SleepReport`] comes from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "kebab-case")
)]
#[non_exhaustive]
pub enum SleepSource {
    /// The counters of each idle state.
    Cpuidle,
    /// `/proc/stat`, with interrupts standing in for wake-ups.
    #[default]
    Proc,
}

/// How one CPU slept.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct CoreSleep {
    /// The CPU's number.
    pub core: usize,
    /// The share of the run for which it was idle, from 0 to 1.
    pub idle_share: f64,
    /// Its idle states, shallowest first. Empty without cpuidle.
    pub states: Vec<IdleStateShare>,
    /// How often it woke. `None` if not even interrupts are counted.
    pub wakeups_per_second: Option<f64>,
}

/// The time that a CPU spent in one idle state.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct IdleStateShare {
    /// The kernel's name for the state, such as `C6`.
    pub name: String,
    /// The share of the run, from 0 to 1.
    pub share: f64,
}
