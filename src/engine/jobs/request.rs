//! The plain values that a driver and the engine exchange about a job: how it is asked for, what a
//! lane is told of it, and what a future wants after a poll.

use std::panic::Location;
use std::ptr;

use crate::schedule::{JobId, JobKey, Span, StreamId, Time};

/// What tells one kind of job from another.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Label {
    /// `closure` is any number that differs between types of closure.
    Site {
        place: &'static Location<'static>,
        closure: usize,
    },
    Name(&'static str),
    /// A row of the table that the report is given to start with.
    Row(u16),
    /// All the jobs that find the tables of kinds full.
    Others,
    /// The executor's own check of descriptors, which no report counts.
    #[cfg_attr(not(unix), expect(dead_code))]
    Look,
}

impl Label {
    /// Two labels are the same only if their texts lie at the same address, which is quick to tell.
    /// A report adds up those that read alike.
    #[inline]
    fn identity(self) -> (usize, usize) {
        match self {
            Self::Site { place, closure } => (ptr::from_ref(place).addr(), closure),
            Self::Name(name) => (name.as_ptr().addr(), !name.len()),
            Self::Row(row) => (0, row.into()),
            Self::Others => (0, usize::MAX - 1),
            Self::Look => (0, usize::MAX),
        }
    }
}

/// Where jobs come from. Those of one origin are of one kind.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Origin {
    pub label: Label,
    pub stream: StreamId,
    /// Whether their budget is to be learned.
    pub learned: bool,
}

impl PartialEq for Origin {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.label.identity() == other.label.identity()
            && self.stream == other.stream
            && self.learned == other.learned
    }
}

impl Origin {
    /// A hash whose high bits are the well mixed ones.
    #[inline]
    pub(super) fn hash(&self, salt: usize) -> u64 {
        const MIXER: u64 = 0x9e37_79b9_7f4a_7c15;
        let (text, number) = match self.label {
            // The line stands in for the address, so that a virtual run is the same in every build.
            Label::Site { place, closure } => (place.line() as usize, closure),
            label => label.identity(),
        };
        let mix = |hash: u64, part: usize| (hash.rotate_left(23) ^ part as u64).wrapping_mul(MIXER);
        // The salt comes last, since it depends on the clock and the rest need not wait for that.
        [text, number, self.stream.0, salt].into_iter().fold(0, mix)
    }
}

/// What releases a task.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ReleasePattern {
    /// The clock does. `left` is how many releases the task is to have.
    Periodic { period: Span, left: u64 },
    /// A wake does, or the end of a sleep.
    Future,
}

/// What a future wants after a poll.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PollOutcome {
    /// No further poll. Every run of a closure ends with this too.
    Done,
    /// Another poll at a wake, or at the end of its first sleep.
    Pending {
        sleep: Option<SleepEnd>,
        limit: PollLimit,
    },
}

/// Bounds that a future puts on its next poll, whatever wakes it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct PollLimit {
    /// The longest that the poll may be delayed to save a wake-up.
    pub start_within: Span,
    /// The poll is due by this time, if its usual deadline is later.
    pub due_by: Time,
}

impl PollLimit {
    pub const NONE: Self = Self {
        start_within: Span::HORIZON,
        due_by: Time::NEVER,
    };

    /// The deadline of a poll that arrives at `arrival` and usually has `window` to run in. Once
    /// `due_by` has passed it no longer applies, so that one late request is not many late polls.
    #[inline]
    pub(in crate::engine) fn deadline(self, arrival: Time, window: Span) -> Time {
        if arrival < self.due_by {
            self.due_by.min(arrival + window)
        } else {
            arrival + window
        }
    }
}

/// When a sleeping future wants its next poll.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SleepEnd {
    pub at: Time,
    /// The poll is not delayed past this.
    pub latest: Time,
}

/// What asks for a future's next poll.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Wake {
    /// The poll's deadline counts from here.
    pub since: Time,
    /// Whether the poll is to start without delay. That holds for a wake from one of the executor's
    /// own threads, since a core is then awake already.
    pub is_undelayed: bool,
}

impl Wake {
    pub(super) fn from_outside(since: Time) -> Self {
        Self {
            since,
            is_undelayed: false,
        }
    }
}

/// What a lane is told of the job that it is to run.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Assignment {
    pub key: JobKey,
    pub budget: Span,
    pub stream: StreamId,
    /// How many releases its task has lost since its last run.
    pub skipped: u64,
    /// Whether it is the first of a batch, which goes on with those in the lane's slot.
    pub is_batch: bool,
}

/// A job's deadline, as the user gave it.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Due {
    Within(Span),
    At(Time),
}

impl Due {
    /// The deadline of a job that arrives at `arrival`.
    #[inline]
    pub fn from(self, arrival: Time) -> Time {
        match self {
            Self::Within(window) => arrival + window,
            Self::At(deadline) => deadline,
        }
    }
}

/// A job or a task, as it is handed in.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Request {
    pub id: JobId,
    pub origin: Origin,
    /// When the job arrives. `None` means at once.
    pub start: Option<Time>,
    pub due: Due,
    /// Zero if the budget is to be learned.
    pub budget: Span,
    /// The longest that it may be delayed to save a wake-up.
    pub start_within: Span,
    /// Any number that tells spawning threads apart, so that each fills groups of its own.
    pub producer: u32,
}

impl Request {
    #[inline]
    pub(super) fn key(&self, now: Time) -> JobKey {
        let arrival = self.start.unwrap_or(now);
        JobKey {
            deadline: self.due.from(arrival),
            arrival,
            id: self.id,
        }
    }
}

/// Finds an accepted job again.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ticket {
    /// The key of the job's queue entry: its own, or that of its group.
    pub(in crate::engine) entry: JobKey,
    pub id: JobId,
}
