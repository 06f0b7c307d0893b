//! Putting load on a real executor.

mod burn;
mod play;
mod progress;
mod stress;

pub use burn::predicting;
pub use play::{play, start};
pub use progress::{catch_interrupts, is_interrupted, rest, wait};
pub use stress::{Faults, Offered, Pattern, Stress, WhenBehind};
