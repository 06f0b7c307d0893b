//! What can go wrong, and what to do about it.

use std::any::Any;
use std::time::Duration;
use std::{fmt, io};

use parking_lot::Mutex;

use crate::schedule::SettingsError;

/// Why an executor could not be built.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum BuildError {
    /// A scheduling setting is out of range.
    #[error(transparent)]
    Settings(#[from] SettingsError),
    /// [`RealTime::Require`](crate::RealTime::Require) was set, and the system refused.
    #[error(
        "real-time priority is not granted; raise the rtprio limit (`ulimit -r 50`, or systemd's \
         LimitRTPRIO=50) or grant CAP_SYS_NICE (`setcap cap_sys_nice+ep PROGRAM`, or Docker's \
         --cap-add=sys_nice), and leave RLIMIT_RTTIME at 50 ms or more"
    )]
    RealTimeDenied,
    /// A chosen core is missing, offline, or outside the process's cpuset.
    #[error("core {core} is outside the allowed set {allowed:?}; choose from those")]
    #[non_exhaustive]
    CoreNotAllowed {
        /// The core asked for.
        core: usize,
        /// The logical CPUs that may be used.
        allowed: Vec<usize>,
    },
    /// Two chosen cores are the same, or are SMT siblings.
    #[error("cores {0} and {1} are one physical core; choose only one of them")]
    SameCore(usize, usize),
    /// Two streams have the same name.
    #[error("two streams are named {0:?}; give each its own name")]
    DuplicateStream(String),
    /// There are more streams than an executor can have.
    #[error("{streams} streams are more than the limit of {limit}; let some share a stream")]
    #[non_exhaustive]
    TooManyStreams {
        /// How many were declared.
        streams: usize,
        /// How many there can be.
        limit: usize,
    },
    /// The base priority leaves no room for the lanes and the dispatcher above it.
    #[error("base priority {0} is out of range; choose one from 1 to 97")]
    BasePriority(u8),
    /// The system would not give a thread, a timer or memory.
    #[error("the system is short of threads, file descriptors or memory: {0}")]
    Resources(#[source] io::Error),
}

/// Why a job was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// Not even an idle processor could wake and run its budget by its deadline.
    #[error("its deadline is {short_by:?} too close for its budget and a wake-up; allow more time")]
    #[non_exhaustive]
    DeadlineTooClose {
        /// The time that is lacking.
        short_by: Duration,
    },
    /// Jobs already accepted leave it no room.
    #[error("accepted jobs leave it {short_by:?} short; try again later, or allow more time")]
    #[non_exhaustive]
    Overloaded {
        /// The time that is lacking on the processor with most room.
        short_by: Duration,
    },
    /// The limit set by [`Builder::max_queued`](crate::Builder::max_queued) has been reached.
    #[error("{limit} jobs are already waiting; try again later, or raise `max_queued`")]
    #[non_exhaustive]
    QueueFull {
        /// The limit.
        limit: usize,
    },
    /// The executor has begun to shut down.
    #[error("the executor is shutting down")]
    ShuttingDown,
    /// Under [`Policy::Unit`](crate::Policy::Unit), its budget differs from the first job's.
    #[error("the `unit` policy takes only budgets of {unit:?}; use that, or the `paired` policy")]
    #[non_exhaustive]
    NotUnit {
        /// The budget that all jobs must have.
        unit: Duration,
    },
    /// A periodic task's period is below 10 µs.
    #[error("its period is below 10 µs; do several steps in each release")]
    PeriodTooShort,
    /// A periodic task was given [`Deadline::at`](crate::Deadline::at).
    #[error("a periodic task needs a relative deadline; use `Deadline::within`")]
    FixedDeadline,
    /// A periodic release came up too late to be on time, or while its task was still overrunning.
    #[error("the release was skipped: its time had passed, or its task was still overrunning")]
    Skipped,
}

/// A job that was refused: the reason, and the closure, which has not run.
pub struct SpawnError<F> {
    reason: Refusal,
    /// In a mutex only so that the error is `Sync`, as `anyhow` needs, though `F` is not.
    closure: Mutex<F>,
}

impl<F> SpawnError<F> {
    pub(super) fn new(reason: Refusal, closure: F) -> Self {
        let closure = Mutex::new(closure);
        Self { reason, closure }
    }

    /// Why the job was refused.
    pub fn reason(&self) -> Refusal {
        self.reason
    }

    /// Gives the closure back, to be run some other way or spawned again.
    pub fn into_inner(self) -> F {
        self.closure.into_inner()
    }
}

impl<F> fmt::Debug for SpawnError<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("SpawnError").field(&self.reason).finish()
    }
}

impl<F> fmt::Display for SpawnError<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the job was refused: {}", self.reason)
    }
}

impl<F> std::error::Error for SpawnError<F> {}

/// Why a job has no result.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum JoinError {
    /// It panicked.
    #[error("the job panicked: {}", .0.message())]
    Panicked(Panic),
    /// It was cancelled before it started: through its handle, by a shutdown, or because no thread
    /// could be started for it for a whole second.
    #[error("the job was cancelled before it started")]
    Cancelled,
    /// It was spawned for a later time, and did not fit when that time came.
    #[error("the job was refused at its start time: {0}")]
    Refused(Refusal),
}

/// A panic caught in a job.
pub struct Panic {
    message: String,
    /// In a mutex for the same reason as a [`SpawnError`]'s closure.
    payload: Mutex<Box<dyn Any + Send>>,
}

impl Panic {
    pub(super) fn new(payload: Box<dyn Any + Send>) -> Self {
        let text = payload.downcast_ref::<&str>().copied();
        let text = text.or_else(|| payload.downcast_ref::<String>().map(String::as_str));
        Self {
            message: text.unwrap_or("(not text)").to_owned(),
            payload: Mutex::new(payload),
        }
    }

    /// What the panic said, if its payload was text.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// The payload, for [`std::panic::resume_unwind`].
    pub fn into_payload(self) -> Box<dyn Any + Send> {
        self.payload.into_inner()
    }
}

impl fmt::Debug for Panic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Panic").field(&self.message).finish()
    }
}
