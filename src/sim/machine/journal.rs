//! All that happened on the virtual machine, in order, for the checker to work from.
// Only the tests keep one, and only they read it.
#![cfg_attr(any(not(test), drowse_model), allow(dead_code))]

use super::script::{Runs, Script, Stall};
use crate::engine::{Class, EventKind, LaneId, Phase, Refusal};
use crate::report::MissCause;
use crate::schedule::{JobId, ProcessorId, Span, Time};

/// Far more than any test needs. An engine that goes round in circles must not eat the memory.
const MOST_FACTS: usize = 4_000_000;

#[derive(Clone, Debug)]
pub(super) enum Fact {
    /// A job, task or future is about to be handed in, with the time at which it is to begin.
    Spawned(JobId, Box<(Script, Option<Time>, Option<Runs>)>),
    /// Its closure has come back, at once or when its time came.
    Refused(JobId, Refusal),
    /// Its closure has come back because it was cancelled, or its task is over.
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
    /// With the job's CPU time, in all and with real-time priority.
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
    /// A wake-up, on a core or else the supervisor's, takes so much longer than it should. It is
    /// one of those that the hardware's `lateness` deals out.
    Jitter(Option<ProcessorId>, Span),
    /// A wake-up is held up by a command.
    WakeHeld(ProcessorId, Span),
    /// With the time at which it ends.
    Stalled(ProcessorId, Stall, Time),
    /// An ordinary thread competes for the core, for so long.
    Rival(ProcessorId, Span),
    /// The processor loses its core, or gets it back.
    Core(ProcessorId, bool),
    PriorityLost,
    DrainBegan,
    DrainEnded,
    ShutDown(Phase),
    /// A job has left a chore that takes so long.
    ChoreLeft(JobId, Span),
    /// The oldest chore is taken up.
    ChoreTaken,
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

    /// Outside the tests this is a constant, so that a user's simulation pays nothing.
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
