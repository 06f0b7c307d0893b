//! Putting load on a real executor.

mod burn;
mod play;
mod progress;
mod stress;

pub use burn::predicting;
pub use play::{play, start};
pub use progress::{is_interrupted, rest};
pub use stress::{Faults, Pattern, Stress};
