//! Jobs that misbehave on purpose.

use std::time::Duration;
use std::{panic, thread};

use fastrand::Rng;

use crate::live::burn::burn;

/// The shares of jobs that misbehave.
#[derive(Clone, Copy, Debug)]
pub struct Faults {
    pub overruns: f64,
    pub panics: f64,
}

impl Faults {
    /// A job that does `work`, unless chance has it misbehave.
    pub(super) fn job(self, work: Duration, random: &mut Rng) -> impl FnOnce() + use<> {
        let (overruns, sleeps, panics) = (
            random.f64() < self.overruns,
            random.bool(),
            random.f64() < self.panics,
        );
        let excess = work + Duration::from_millis(5);
        move || {
            burn(work);
            match (overruns, sleeps) {
                (true, true) => thread::sleep(excess),
                (true, false) => burn(excess),
                (false, _) => {}
            }
            if panics {
                // Unlike `panic!`, this prints nothing.
                panic::resume_unwind(Box::new("injected"));
            }
        }
    }
}
