//! Flags that several commands share.

use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use drowse::sim::Simulation;
use drowse::{Builder, Executor, Off, Policy, RealTime, Standby};

use crate::workload::parse_duration;

pub fn policy_parser() -> impl TypedValueParser<Value = Policy> {
    PossibleValuesParser::new(Policy::ALL.iter().map(|policy| policy.name())).try_map(|name| {
        let found = Policy::ALL.iter().find(|policy| policy.name() == name);
        found.copied().ok_or("no such policy")
    })
}

pub fn positive_count(text: &str) -> Result<usize, &'static str> {
    let count = text.trim().parse().ok().filter(|count| *count > 0);
    count.ok_or("expected a whole number of at least 1")
}

pub fn positive_duration(text: &str) -> Result<Duration, &'static str> {
    let duration = Some(parse_duration(text)?).filter(|duration| !duration.is_zero());
    duration.ok_or("expected a time above zero")
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Scheduling")]
pub struct PolicyFlags {
    /// How jobs are placed, and when processors wake and turn off
    #[arg(long, value_parser = policy_parser(), default_value = "shared")]
    pub policy: Policy,
    /// The most processors to use [default: what the policy asks for]
    #[arg(long, value_name = "N", value_parser = positive_count)]
    pub processors: Option<usize>,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Scheduling")]
pub struct ModelFlags {
    /// How long a processor can stand by for the energy of one wake-up
    #[arg(long, value_name = "TIME", value_parser = parse_duration, default_value = "1ms")]
    break_even: Duration,
    /// How much earlier than necessary to wake [default: 2ms with real-time priority, 10ms
    /// without, 0 in simulation]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    margin: Option<Duration>,
    /// Where a job's anchor lies, in break-even times before its deadline, from 0 to 1
    /// [default: 1; 0.838 for `unit`]
    #[arg(long, value_name = "NUMBER")]
    lambda: Option<f64>,
    /// A busy processor's power, for modelled energy
    #[arg(long, value_name = "WATTS", default_value_t = 4.0)]
    busy_power: f64,
    /// A standby processor's power, for modelled energy
    #[arg(long, value_name = "WATTS", default_value_t = 1.44)]
    standby_power: f64,
}

/// Applies each option that was given, by the builder's method of the same meaning.
macro_rules! with {
    ($builder:expr, $($method:ident: $option:expr),+ $(,)?) => {{
        let mut builder = $builder;
        $(if let Some(value) = $option {
            builder = builder.$method(value);
        })+
        builder
    }};
}
pub(crate) use with;

impl ModelFlags {
    pub fn simulation(&self) -> Simulation {
        let simulation = Simulation::new()
            .break_even(self.break_even)
            .power(self.busy_power, self.standby_power);
        with!(simulation, margin: self.margin, lambda: self.lambda)
    }

    pub fn executor(&self, machine: &MachineFlags) -> Builder {
        let real_time = match machine.real_time {
            RealTimeFlag::Prefer => RealTime::Prefer,
            RealTimeFlag::Require => RealTime::Require,
            RealTimeFlag::Never => RealTime::Never,
        };
        let builder = Executor::builder()
            .break_even(self.break_even)
            .power(self.busy_power, self.standby_power);
        with!(builder.real_time(real_time), margin: self.margin, lambda: self.lambda, cores: machine.cores.clone())
    }
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Live runs")]
pub struct MachineFlags {
    /// The CPUs to pin processors to, the busiest first, such as 7,6,5 [default: one of each
    /// physical core, highest first]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    cores: Option<Vec<usize>>,
    /// Whether workers use real-time priority
    #[arg(long, value_enum, value_name = "WHEN", default_value = "prefer")]
    real_time: RealTimeFlag,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum RealTimeFlag {
    Prefer,
    Require,
    Never,
}

/// All that `run` and `stress` let users choose of the executor.
#[derive(Debug, clap::Args)]
pub struct LiveFlags {
    #[command(flatten)]
    policy: PolicyFlags,
    #[command(flatten)]
    pub model: ModelFlags,
    #[command(flatten)]
    pub machine: MachineFlags,
    /// How a processor waits while it is on
    #[arg(long, value_enum, value_name = "HOW", default_value = "park")]
    standby: StandbyFlag,
    /// What becomes of a processor's threads when it turns off
    #[arg(long, value_enum, value_name = "HOW", default_value = "tear-down")]
    off: OffFlag,
    /// Exit with 1 if more than N jobs are late or refused
    #[arg(long, value_name = "N")]
    pub max_misses: Option<u64>,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum StandbyFlag {
    Park,
    Spin,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum OffFlag {
    #[value(alias = "teardown")]
    TearDown,
    Park,
}

impl LiveFlags {
    pub fn policy(&self) -> Policy {
        self.policy.policy
    }

    pub fn executor(&self) -> Builder {
        let builder = self
            .model
            .executor(&self.machine)
            .policy(self.policy.policy);
        let builder = builder.standby(match self.standby {
            StandbyFlag::Park => Standby::Park,
            StandbyFlag::Spin => Standby::Spin,
        });
        let builder = builder.off(match self.off {
            OffFlag::TearDown => Off::TearDown,
            OffFlag::Park => Off::Park,
        });
        with!(builder, processors: self.policy.processors)
    }
}
