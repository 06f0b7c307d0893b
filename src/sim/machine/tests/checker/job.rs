//! One job, release or poll, as the machine saw it.

use std::fmt;
use std::ops::Range;

use crate::engine::Refusal;
use crate::report::MissCause;
use crate::schedule::{JobId, Span, Time};
use crate::sim::machine::journal::Told;
use crate::sim::machine::script::{Act, Script};
use crate::sim::machine::tests::units::{long, when};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Spawn,
    Release,
    Poll,
}

#[derive(Clone, Copy, Debug)]
pub struct Job {
    pub id: JobId,
    pub kind: usize,
    pub form: Form,
    /// With what this very run computes.
    pub script: Script,
    pub arrival: Time,
    /// The later of its arrival and the end of its task's run before it.
    pub ready: Time,
    pub deadline: Time,
    /// It may not be delayed past this just to save a wake-up.
    pub latest_start: Time,
    /// Whether it was handed in with a start time.
    pub was_for_later: bool,
    /// Whether it is a poll that a wake asked for, and not a future's first or the end of a sleep.
    pub is_woken: bool,
    /// Whether the application had asked to cancel it, or its task, by the time of its fate.
    pub is_withdrawn: bool,
    pub fate: Fate,
}

#[derive(Clone, Copy, Debug)]
pub enum Fate {
    Ran(Run),
    Refused(Refusal),
    /// A release that never ran, though its task lived until its deadline.
    Lost,
    Cancelled(Time),
}

#[derive(Clone, Copy, Debug)]
pub struct Run {
    pub core: usize,
    pub start: Time,
    pub end: Time,
    pub cpu: Span,
    /// The part of that which it had with real-time priority.
    pub real_time: Span,
    /// Since when it ran without real-time priority, if it ended so.
    pub lowered_at: Option<Time>,
    /// Whether a job on its core blocked meanwhile, so that it may have had that one's time.
    pub saw_blocking: bool,
    pub told: Told,
    /// The engine's word.
    pub missed: Option<MissCause>,
}

impl Run {
    /// Until when it stood in the way of promised jobs.
    pub fn held_until(&self) -> Time {
        self.lowered_at.unwrap_or(self.end)
    }
}

impl Job {
    pub fn run(&self) -> Option<&Run> {
        match &self.fate {
            Fate::Ran(run) => Some(run),
            _ => None,
        }
    }

    pub fn is_late(&self) -> bool {
        self.run().is_some_and(|run| run.end > self.deadline)
    }

    pub fn is_turned_away(&self) -> bool {
        matches!(self.fate, Fate::Refused(_) | Fate::Lost)
    }

    /// Whether it was late, refused or lost.
    pub fn has_failed(&self) -> bool {
        self.is_late() || self.is_turned_away()
    }

    pub fn is_learned(&self) -> bool {
        self.script.origin.learned
    }

    /// The periodic task that it is a release of. An engine may keep each one's estimate apart.
    pub fn task(&self) -> Option<JobId> {
        (self.form == Form::Release).then_some(self.id)
    }

    pub fn blocks(&self) -> bool {
        matches!(self.script.then, Act::Block(_) | Act::Spawn { joins: true })
    }

    /// Whether it neither blocks nor computes past a declared budget.
    pub fn is_honest(&self) -> bool {
        !self.blocks() && (self.is_learned() || self.script.compute <= self.script.budget)
    }

    /// How long it holds a thread, with a core to itself.
    pub fn length(&self) -> Span {
        let compute = self.script.compute;
        match self.script.then {
            Act::Block(length) => compute + length,
            // Its child is like itself, and may be delayed.
            Act::Spawn { joins: true } => compute + (self.deadline - self.arrival),
            _ => compute,
        }
    }

    /// The time that it has to run in.
    pub fn window(&self) -> Range<Time> {
        self.ready..self.deadline.max(self.ready)
    }

    /// What is left of that beside its budget, or beside its cost if it declares none.
    pub fn slack(&self) -> Span {
        self.deadline - self.ready - self.script.budget.max(self.script.compute)
    }
}

impl fmt::Display for Job {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            id, kind, script, ..
        } = self;
        let (form, stream) = (self.form, script.origin.stream.0);
        write!(f, "job {id} ({form:?}, kind {kind}, stream {stream}, ")?;
        match self.is_learned() {
            true => write!(f, "learned")?,
            false => write!(f, "budget {}", long(script.budget))?,
        }
        write!(f, ", computes {}, {:?})", long(script.compute), script.then)?;
        write!(f, " arrived at {}", when(self.arrival))?;
        if self.ready > self.arrival {
            write!(f, ", could start at {}", when(self.ready))?;
        }
        write!(f, ", was due at {} and ", when(self.deadline))?;
        match self.fate {
            Fate::Ran(run) => {
                let (start, end) = (when(run.start), when(run.end));
                write!(f, "ran from {start} to {end} on core {}", run.core)
            }
            Fate::Refused(reason) => write!(f, "was refused: {reason:?}"),
            Fate::Lost => write!(f, "never ran"),
            Fate::Cancelled(at) => write!(f, "was cancelled at {}", when(at)),
        }
    }
}
