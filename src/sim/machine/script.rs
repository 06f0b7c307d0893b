//! What a virtual application does, and what its jobs do.
// A user's workload needs little of this. The rest is for the random runs.
#![cfg_attr(any(not(test), drowse_model), allow(dead_code))]

use crate::engine::{Due, Origin, Phase};
use crate::schedule::{ProcessorId, Span, Time};

/// What a job declares and what it then does. Every run of a task follows the same script.
#[derive(Clone, Copy, Debug)]
pub(super) struct Script {
    pub origin: Origin,
    pub due: Due,
    pub budget: Span,
    pub compute: Span,
    pub then: Act,
    pub start_within: Span,
}

/// What a job does once it has computed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Act {
    Return,
    Panic,
    Block(Span),
    /// Spawns a copy of itself that just returns, and waits for that job if `joins` is set.
    Spawn {
        joins: bool,
    },
    /// Cancels the job that was accepted last.
    Cancel,
    /// Returns, to a handle whose waker takes this long.
    Wake(Span),
    /// Returns. If the engine drops its closure, the destructor waits for this long.
    DropSlowly(Span),
}

/// How a task's runs come about.
#[derive(Clone, Copy, Debug)]
pub(super) enum Runs {
    Periodic {
        period: Span,
        count: u64,
    },
    /// A future that needs so many polls, `gap` apart.
    Polls {
        count: u64,
        gap: Span,
        by: Waking,
    },
}

/// What brings about a future's next poll.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Waking {
    /// The future sleeps for the gap.
    Sleep,
    /// Another thread wakes the future, a gap after the end of its poll.
    AfterPoll,
    /// Another thread wakes the future, a gap after the start of its poll, which may not be over by then.
    DuringPoll,
    /// The future wakes itself, with no gap.
    Yield,
    /// Each such future wakes the one that has waited longest for another, as in a conversation.
    /// If none does so within a gap, another thread wakes it.
    Peer,
}

/// Whether the thread that a stall interrupts has it counted as CPU time, as in a guest that is not
/// told of stolen time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stall {
    Charged,
    Uncharged,
}

/// What the application does, or what happens to the machine, at a time that a scenario chooses.
#[derive(Clone, Copy, Debug)]
pub(super) enum Command {
    Spawn(Script, Option<Time>),
    Task(Script, Option<Time>, Runs),
    /// In this command and the next three, the index counts back from the job or task that was accepted
    /// last, which is 0.
    Cancel(usize),
    CancelTask(usize),
    SetPeriod(usize, Span),
    /// So many of the task's next runs compute for this long.
    SlowDown(usize, u64, Span),
    Flush,
    Drain,
    Report,
    Shutdown(Phase),
    /// The core does nothing for this long.
    Stall(ProcessorId, Span, Stall),
    /// The next lane to be woken comes so much later.
    HoldWake(Span),
    /// An ordinary thread of another program computes on the core, until this long has passed.
    Rival(ProcessorId, Span),
    /// The processor loses its core if this is true, and otherwise gets it back.
    Core(ProcessorId, bool),
    LosePriority,
}
