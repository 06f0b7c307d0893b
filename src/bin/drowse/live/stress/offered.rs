//! What the generator really handed to the executor, and how well it kept to its schedule.
//!
//! Producers are ordinary threads. They wait while real-time workers hold every core, and each
//! spawn takes time, so they can fall behind. The load is then lower than the one asked for.

use std::time::Duration;

/// The generator has kept up if it ends within this share of the duration after it should.
const TOLERATED_DELAY: f64 = 0.1;
/// An ordinary thread can be this late on any machine, however short the run.
const USUAL_DELAY: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, Debug, Default)]
pub struct Offered {
    /// The execution time of all the jobs that were spawned, refused ones included.
    pub work: Duration,
    /// The longest that a job was spawned after its time.
    pub worst_delay: Duration,
    /// How long after its time the last job was spawned.
    pub last_delay: Duration,
    /// When the last job was spawned, from the start of the run.
    pub last_spawn: Duration,
}

impl Offered {
    /// Counts a job of `work` that was spawned `delay` after its `arrival`.
    pub(super) fn count(&mut self, work: Duration, arrival: Duration, delay: Duration) {
        self.work += work;
        self.worst_delay = self.worst_delay.max(delay);
        self.last_delay = delay;
        self.last_spawn = arrival + delay;
    }

    /// Adds what another producer offered at the same time.
    pub(super) fn absorb(&mut self, other: Self) {
        self.work += other.work;
        self.worst_delay = self.worst_delay.max(other.worst_delay);
        self.last_delay = self.last_delay.max(other.last_delay);
        self.last_spawn = self.last_spawn.max(other.last_spawn);
    }

    /// How long the jobs of `duration` really kept arriving.
    pub fn span(self, duration: Duration) -> Duration {
        duration.max(self.last_spawn)
    }

    /// Whether the jobs of `duration` were all spawned in about that time.
    pub fn kept_up(self, duration: Duration) -> bool {
        self.last_delay <= duration.mul_f64(TOLERATED_DELAY).max(USUAL_DELAY)
    }

    /// Whether the generator is so far behind that it will not catch up within `duration`.
    pub(super) fn is_hopeless(self, duration: Duration) -> bool {
        self.last_delay > duration.max(USUAL_DELAY)
    }
}
