//! What is asked of threads, and counted for them, on every backend.

use std::time::Duration;

/// How the kernel is asked to treat a thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Class {
    /// `SCHED_FIFO`.
    RealTime(Priority),
    /// The ordinary policy.
    Normal,
    /// The ordinary policy, this much nicer than the process. Without privilege there is no way
    /// back.
    Nicer(u8),
}

/// A `SCHED_FIFO` priority, 1 to 99.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Priority(pub u8);

/// What the kernel has counted for one or more threads.
#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    /// How often a thread blocked.
    pub voluntary_switches: u64,
    /// How long they ran.
    pub cpu: Duration,
}

impl std::ops::AddAssign for Usage {
    fn add_assign(&mut self, other: Self) {
        self.voluntary_switches += other.voluntary_switches;
        self.cpu += other.cpu;
    }
}

/// A set of signals: bit n − 1 stands for signal n.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Signals(pub u64);
