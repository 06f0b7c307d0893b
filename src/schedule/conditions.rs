//! How a real machine departs from the paper's.
//!
//! On the paper's machine a processor wakes in no time, and nothing interrupts a job. A live driver
//! measures how far that is from the truth, and says so in the two values here. They are all that it
//! can tune. A change applies to the decisions that follow it, and takes back no admission.

use super::time::Span;

/// What holds for every processor.
#[derive(Clone, Copy, Debug)]
pub(crate) struct MachineConditions {
    /// How much earlier than necessary a processor wakes.
    pub margin: Span,
    /// The wake cost of each processor that has none of its own.
    pub default_wake_cost: Span,
    /// The share of its own slack that a job prefers to keep where it is placed, if that is more
    /// than the margin. It is zero on the paper's machine.
    pub kept_share: f64,
    /// How much of the margins and guards the driver has already lost by being late. The job that
    /// is being admitted may count this much as used, and is not refused for it.
    pub lateness: Span,
}

/// What holds for one processor. The default is the paper's machine.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ProcessorConditions {
    /// The time that it takes to start a job, unless the job follows straight on another. `None`
    /// stands for [`MachineConditions::default_wake_cost`].
    pub wake_cost: Option<Span>,
    /// The time that the driver is about to take from the running job.
    pub interruption: Span,
    /// Slack that arriving jobs must leave for a pause, beyond the guards. It returns to zero when the queue empties.
    pub owed_pause: Span,
    /// Whether the processor's thread sleeps in standby, so that leaving standby costs a wake-up too.
    pub is_parked: bool,
    /// Whether the processor has lost its core, so that no job with a deadline fits on it.
    pub is_closed: bool,
    /// Whether jobs should come here only if they fit nowhere else.
    pub is_last_resort: bool,
    /// How many jobs have overrun and left the queue, but still compute on this core.
    pub demoted_jobs: usize,
}
