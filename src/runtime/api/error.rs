//! The errors of `build` and of a spawn. Each message says what went wrong, and what to do about it.

use std::{fmt, io};

use parking_lot::Mutex;

use crate::engine::Refusal;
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
    /// The base priority leaves no room above it for preempting jobs and the executor's supervisor.
    #[error("base priority {0} is out of range; choose one from 1 to 97")]
    BasePriority(u8),
    /// [`Builder::max_blocking_threads`](crate::Builder::max_blocking_threads) was given zero.
    #[error("with `max_blocking_threads` at 0, no blocking call could run; allow at least 1")]
    NoBlockingThreads,
    /// The system would not give a thread, a timer or memory.
    #[error("the system is short of threads, file descriptors or memory: {0}")]
    Resources(#[source] io::Error),
}

/// A job that was refused: the reason, and the closure, which has not run.
pub struct SpawnError<F> {
    reason: Refusal,
    /// The mutex makes the error `Sync` even if `F` is not, which `anyhow` needs. The box keeps a large
    /// closure from making every `spawn`'s result large.
    closure: Mutex<Box<F>>,
}

impl<F> SpawnError<F> {
    pub(super) fn new(reason: Refusal, closure: Box<F>) -> Self {
        let closure = Mutex::new(closure);
        Self { reason, closure }
    }

    /// Why the job was refused.
    pub fn reason(&self) -> Refusal {
        self.reason
    }

    /// Gives the closure back, to be run some other way or spawned again.
    pub fn into_inner(self) -> F {
        *self.closure.into_inner()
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
