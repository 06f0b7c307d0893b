//! The record of all that happens on the virtual machine, in order.
//!
//! The tests' checker works out from this alone whether the engine has kept its promises. Noting a fact
//! never changes the run.
// Only the tests keep one, and only they read it.
#![cfg_attr(any(not(test), drowse_model), allow(dead_code))]

use super::script::{Runs, Script, Stall};
use crate::engine::{Class, EventKind, LaneId, Phase, Refusal};
use crate::report::MissCause;
use crate::schedule::{JobId, ProcessorId, Span, Time};

/// This is far more than any test needs. It stops an engine that loops from using up the memory.
const MOST_FACTS: usize = 4_000_000;

#[derive(Clone, Debug)]
pub(super) enum Fact {
    /// A job, task or future is about to be submitted, with the time at which it is to begin.
    Spawned(JobId, Box<(Script, Option<Time>, Option<Runs>)>),
    /// The job was refused, at its spawn or at its start time, and its closure has come back.
    Refused(JobId, Refusal),
    /// The closure has come back because the job was cancelled, or its task is over.
    Dropped(JobId),
    /// The application has asked for the end of a job, task or future.
    Cancelled(JobId),
    PeriodSet(JobId, Span),
    /// A future wants a poll from `at` on, and does not let it be delayed past `latest`.
    PollWanted {
        id: JobId,
        at: Time,
        latest: Time,
    },
    Started {
        id: JobId,
        lane: LaneId,
        compute: Span,
        told: Told,
    },
    Blocked(LaneId),
    /// The lane's job has ended. It used `cpu`, of which `real_time` was with real-time priority.
    Ended {
        lane: LaneId,
        cpu: Span,
        real_time: Span,
        is_last: bool,
    },
    /// The engine says that the lane's last job was late.
    Missed(LaneId, MissCause),
    Announced(JobId, EventKind),
    LaneStarted(LaneId, ProcessorId),
    LaneWoke(LaneId),
    LaneWaits(LaneId),
    ClassSet(LaneId, Class),
    /// A wake-up on this processor, or for `None` the supervisor's, takes so much longer than usual
    /// because of the hardware's `lateness`.
    Jitter(Option<ProcessorId>, Span),
    /// A wake-up is held up by a command.
    WakeHeld(ProcessorId, Span),
    /// The processor's core runs nothing until this time.
    Stalled(ProcessorId, Stall, Time),
    /// An ordinary thread competes for the core, for so long.
    Rival(ProcessorId, Span),
    /// The processor loses its core if this is true, and otherwise gets it back.
    Core(ProcessorId, bool),
    PriorityLost,
    DrainBegan,
    DrainEnded,
    ShutDown(Phase),
    /// A job has left a chore that takes so long.
    ChoreLeft(JobId, Span),
    /// The oldest chore is taken up.
    ChoreTaken,
    /// A report has been taken, which counts so many runs.
    Reported(u64),
    /// The engine has declared its shutdown complete, and the supervisor exits.
    Stopped,
}

/// What the engine tells a lane of a job.
#[derive(Clone, Copy, Debug)]
pub(super) struct Told {
    pub arrival: Time,
    pub budget: Span,
    pub skipped: u64,
}

#[derive(Default)]
pub(super) struct Journal(Option<Vec<(Time, Fact)>>);

impl Journal {
    pub fn kept() -> Self {
        Self(Some(Vec::new()))
    }

    /// Outside the tests this is always false, so that a user's simulation pays nothing.
    #[inline(always)]
    pub fn is_kept(&self) -> bool {
        cfg!(test) && self.0.is_some()
    }

    #[inline(always)]
    pub fn note(&mut self, now: Time, fact: impl FnOnce() -> Fact) {
        if let Some(facts) = self.0.as_mut().filter(|_| cfg!(test)) {
            assert!(facts.len() < MOST_FACTS, "the run does not end: {now:?}");
            facts.push((now, fact()));
        }
    }

    pub fn facts(&self) -> &[(Time, Fact)] {
        self.0.as_deref().unwrap_or_default()
    }
}
