//! What a dispatcher is built from.

use super::policy::name::Policy;
use super::time::Span;

/// Deep idle states pay off after 0.6 to 0.9 ms.
pub(crate) const DEFAULT_BREAK_EVEN: Span = Span::from_millis(1);

#[derive(Clone, Copy, Debug)]
pub(crate) struct Settings {
    pub policy: Policy,
    /// At least one.
    pub streams: usize,
    /// The most processors to use. `None` gives the policy what it asks for.
    pub processors: Option<usize>,
    /// How many processors `packed` keeps out of its pool. `None` means one for each stream if that
    /// leaves any to pool, and otherwise one.
    pub reserves: Option<usize>,
    pub break_even: Span,
    /// `None` takes the value that the paper proves best for the policy.
    pub lambda: Option<f64>,
    pub margin: Span,
    /// Every processor's wake-up cost, until the driver says otherwise.
    pub wake_cost: Span,
    pub standby_spins: bool,
    /// Whether to keep state changes for `Dispatcher::drain_state_changes`.
    pub log_states: bool,
}

impl Settings {
    /// The paper's machine: no margin, and no cost in time for waking.
    pub fn ideal(policy: Policy, streams: usize) -> Self {
        Self {
            policy,
            streams,
            processors: None,
            reserves: None,
            break_even: DEFAULT_BREAK_EVEN,
            lambda: None,
            margin: Span::ZERO,
            wake_cost: Span::ZERO,
            standby_spins: false,
            log_states: false,
        }
    }

    pub fn validate_reserves(&self) -> Result<(), SettingsError> {
        match (self.reserves, self.processors) {
            (None, _) => Ok(()),
            _ if self.policy != Policy::Packed => Err(SettingsError::ReservesUnused(self.policy)),
            (Some(0), _) => Err(SettingsError::NoReserves),
            // A single processor runs `eager`, as if it were the one reserve.
            (Some(reserves), Some(processors)) if reserves >= processors.max(2) => {
                Err(SettingsError::TooManyReserves {
                    reserves,
                    processors,
                })
            }
            _ => Ok(()),
        }
    }
}

/// A setting that no schedule can be built from.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum SettingsError {
    /// No processor was allowed.
    #[error("the number of processors is 0; allow at least one")]
    NoProcessors,
    /// λ lies outside 0 to 1.
    #[error("lambda is {0}; choose a value from 0 to 1")]
    Lambda(f64),
    /// A power is negative or not finite, or standby draws more than busy.
    #[error(
        "busy power is {busy} W and standby power {standby} W; \
         both must be finite, with 0 <= standby <= busy"
    )]
    #[non_exhaustive]
    Power {
        /// The busy power asked for, in watts.
        busy: f64,
        /// The standby power asked for, in watts.
        standby: f64,
    },
    /// The policy cannot run live.
    #[error("the policy `{0}` exists only in simulation; simulate it, or choose another")]
    SimulationOnly(Policy),
    /// Reserves were set for a policy other than [`Policy::Packed`].
    #[error(
        "the policy `{0}` has no number of reserves to set; choose `packed`, or leave it unset"
    )]
    ReservesUnused(Policy),
    /// No reserve was allowed.
    #[error(
        "the number of reserves is 0, but delaying jobs is only safe with one; allow at least one"
    )]
    NoReserves,
    /// The reserves would leave no processor to pool.
    #[error(
        "{reserves} reserves leave no processor to pool, out of {processors}; \
         ask for fewer reserves than there are processors"
    )]
    #[non_exhaustive]
    TooManyReserves {
        /// The reserves asked for.
        reserves: usize,
        /// The processors that can be used.
        processors: usize,
    },
}
