//! The energy model.

use super::processor::ProcessorReport;
use crate::schedule::{SettingsError, Span};

/// The energy of a run.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Energy {
    /// From the model, not from a meter: busy time × busy power, plus standby time × standby
    /// power, plus wake-ups × break-even time × standby power.
    pub modelled_joules: f64,
    /// What the machine's RAPL counters rose by, for all processes together. `None` without a
    /// readable meter, or if a counter may have wrapped around unseen between two reports.
    pub measured_joules: Option<f64>,
    /// The busy power that the model assumed for each processor.
    pub busy_watts: f64,
    /// The standby power that the model assumed for each processor.
    pub standby_watts: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct PowerModel {
    pub busy_watts: f64,
    pub standby_watts: f64,
}

impl Default for PowerModel {
    /// Illustrative figures for one core.
    fn default() -> Self {
        Self {
            busy_watts: 4.0,
            standby_watts: 1.44,
        }
    }
}

impl PowerModel {
    pub fn validated(self) -> Result<Self, SettingsError> {
        let (busy, standby) = (self.busy_watts, self.standby_watts);
        if busy.is_finite() && (0.0..=busy).contains(&standby) {
            Ok(self)
        } else {
            Err(SettingsError::Power { busy, standby })
        }
    }

    pub fn energy(self, processors: &[ProcessorReport], break_even: Span) -> Energy {
        let nanojoules = processors.iter().map(|processor| {
            let waking = processor.wakeups as f64 * break_even.nanos() as f64;
            processor.busy_ns as f64 * self.busy_watts
                + (processor.standby_ns as f64 + waking) * self.standby_watts
        });
        Energy {
            modelled_joules: nanojoules.sum::<f64>() / 1e9,
            measured_joules: None,
            busy_watts: self.busy_watts,
            standby_watts: self.standby_watts,
        }
    }
}
