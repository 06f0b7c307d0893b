//! Putting load on a real executor, and reading the machine meanwhile.

mod burn;
mod gauges;
#[cfg(test)]
pub mod made_up;
mod play;
mod progress;
mod stress;

pub use burn::budget;
pub use gauges::{Gauges, Readings, idle_watts};
pub use play::{play, start};
pub use progress::is_interrupted;
pub use stress::{Faults, Pattern, Stress};
