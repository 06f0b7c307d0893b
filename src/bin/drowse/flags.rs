//! Flags that several commands share.

use std::fmt::Display;
use std::time::Duration;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use drowse::__command::{CoreId, probe};
use drowse::sim::Simulation;
use drowse::{Builder, Executor, Off, Policy, RealTime, Standby};

use crate::workload::parse_duration;
use crate::{glossary, terminal};

pub fn policy_parser() -> impl TypedValueParser<Value = Policy> {
    let explained =
        |policy: &Policy| PossibleValue::new(policy.name()).help(glossary::policy(*policy));
    PossibleValuesParser::new(Policy::ALL.iter().map(explained)).try_map(|name| {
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

/// Says so if `flag` was given though it changes nothing. That is no error, since one script may
/// pass the same flags to many runs.
pub fn note_unused(flag: &str, is_unused: bool, when: impl Display) {
    if is_unused {
        terminal::note(format_args!("{flag} has no effect {when}"));
    }
}

/// [`note_unused`] for a flag that only some policies heed.
fn note_unheeded(flag: &str, is_given: bool, policies: &[Policy], heeds: fn(Policy) -> bool) {
    let names: Vec<_> = policies.iter().map(|policy| policy.name()).collect();
    note_unused(
        flag,
        is_given && !policies.iter().copied().any(heeds),
        format_args!("under {}", names.join(" or ")),
    );
}

pub fn note_unused_processors(is_given: bool, policies: &[Policy]) {
    note_unheeded("--processors", is_given, policies, |policy| {
        !matches!(policy, Policy::Lazy | Policy::Optimum)
    });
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
    #[command(flatten)]
    pub reserves: ReservesFlag,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Scheduling")]
pub struct ReservesFlag {
    /// Under `packed`, how many processors to keep for jobs that fit nowhere else [default: one a
    /// stream if there are more processors than streams, or else 1]
    #[arg(long = "reserves", value_name = "N", value_parser = positive_count)]
    pub count: Option<usize>,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Scheduling")]
pub struct ModelFlags {
    /// How long a processor can stand by for the energy of one wake-up
    #[arg(long, value_name = "TIME", value_parser = parse_duration, default_value = "1ms")]
    break_even: Duration,
    /// How much earlier than necessary to wake [default: a fifth of each job's slack, or what the
    /// machine's wake-ups show, at least 2ms; 0 on the ideal machine]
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
    /// Notes the flags that none of `policies` heeds in simulation.
    pub fn note_unused(&self, policies: &[Policy]) {
        self.note_unused_lambda(policies);
        note_unheeded("--margin", self.margin.is_some(), policies, |policy| {
            !matches!(policy, Policy::Eager | Policy::AlwaysOn | Policy::Optimum)
        });
    }

    fn note_unused_lambda(&self, policies: &[Policy]) {
        use Policy::{AlwaysOn, Eager, Lazy, Optimum};
        note_unheeded("--lambda", self.lambda.is_some(), policies, |policy| {
            !matches!(policy, Eager | AlwaysOn | Lazy | Optimum)
        });
    }

    pub fn simulation(&self) -> Simulation {
        let simulation = Simulation::new()
            .break_even(self.break_even)
            .power(self.busy_power, self.standby_power);
        with!(simulation, margin: self.margin, lambda: self.lambda)
    }

    pub fn executor(&self, machine: &MachineFlags) -> Builder {
        let real_time = match machine.real_time.unwrap_or(RealTimeFlag::Prefer) {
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
    /// Whether workers use real-time priority [default: prefer]
    #[arg(long, value_enum, value_name = "WHEN")]
    real_time: Option<RealTimeFlag>,
}

impl MachineFlags {
    /// The CPUs to watch during a run: those named, or else all that it and its threads may use.
    pub fn cores(&self) -> Vec<CoreId> {
        match &self.cores {
            Some(named) => named.iter().copied().map(CoreId).collect(),
            None => probe::topology().cores.concat(),
        }
    }

    pub fn note_unused(&self, when: &str) {
        note_unused("--cores", self.cores.is_some(), when);
        note_unused("--real-time", self.real_time.is_some(), when);
    }
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum RealTimeFlag {
    /// If it is granted; otherwise run in best-effort mode
    Prefer,
    /// Fail if it is not granted
    Require,
    /// Run in best-effort mode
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
    #[command(flatten)]
    waiting: WaitingFlags,
    /// Exit with 1 if more than N jobs are late or refused
    #[arg(long, value_name = "N", help_heading = "Live runs")]
    pub max_misses: Option<u64>,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Live runs")]
pub struct WaitingFlags {
    /// How a processor waits while it is on [default: park]
    #[arg(long, value_enum, value_name = "HOW")]
    standby: Option<StandbyFlag>,
    /// What becomes of a processor's threads when it turns off [default: auto]
    #[arg(long, value_enum, value_name = "HOW")]
    off: Option<OffFlag>,
}

impl WaitingFlags {
    pub fn standby(&self) -> Standby {
        match self.standby {
            None | Some(StandbyFlag::Park) => Standby::Park,
            Some(StandbyFlag::Spin) => Standby::Spin,
        }
    }

    pub fn off(&self) -> Off {
        match self.off {
            None | Some(OffFlag::Auto) => Off::Auto,
            Some(OffFlag::TearDown) => Off::TearDown,
            Some(OffFlag::Park) => Off::Park,
        }
    }

    pub fn note_unused(&self, when: &str) {
        note_unused("--standby", self.standby.is_some(), when);
        note_unused("--off", self.off.is_some(), when);
    }

    /// Notes the flags that the live executor does not heed under `policy`.
    pub fn note_unheeded(&self, model: &ModelFlags, policy: Policy) {
        model.note_unused_lambda(&[policy]);
        note_unheeded("--off", self.off.is_some(), &[policy], |policy| {
            policy != Policy::AlwaysOn
        });
    }
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum StandbyFlag {
    /// Its thread sleeps in the kernel
    Park,
    /// Its thread polls, which starts jobs sooner and keeps the core awake
    Spin,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum OffFlag {
    /// They sleep while wake-ups come less than a second apart, and otherwise exit
    Auto,
    /// They exit, and are started anew for the next wake-up
    #[value(alias = "teardown")]
    TearDown,
    /// They sleep in the kernel
    Park,
}

impl LiveFlags {
    pub fn policy(&self) -> Policy {
        self.policy.policy
    }

    /// The most cores that a run with these flags can use.
    pub fn most_cores(&self) -> usize {
        let allowed = match &self.machine.cores {
            Some(named) => named.len(),
            None => probe::topology().cores.len(),
        };
        self.policy
            .processors
            .map_or(allowed, |most| most.min(allowed))
    }

    /// The fewest cores on which these flags make sense: reserves need a core beside them.
    pub fn fewest_cores(&self) -> usize {
        self.policy
            .reserves
            .count
            .map_or(1, |reserves| reserves.saturating_add(1))
    }

    pub fn note_unused(&self) {
        self.waiting.note_unheeded(&self.model, self.policy());
    }

    pub fn executor(&self) -> Builder {
        let builder = self
            .model
            .executor(&self.machine)
            .policy(self.policy.policy);
        let builder = (builder.standby(self.waiting.standby())).off(self.waiting.off());
        with!(builder, processors: self.policy.processors, reserves: self.policy.reserves.count)
    }
}
