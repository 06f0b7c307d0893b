//! What a running job can learn about itself.

use std::time::Instant;

use super::stream::Stream;
use crate::runtime::threads::{current_executor, current_job};

/// A job that is running, from [`current`].
#[derive(Clone, Debug)]
pub struct Current {
    arrival: Instant,
    deadline: Instant,
    skipped: u64,
    stream: Stream,
}

/// The job, periodic run or poll that the calling thread is in. `None` anywhere else.
///
/// ```
/// use std::time::{Duration, Instant};
/// use drowse::{Deadline, Executor};
///
/// let executor = Executor::new()?;
/// let timing = Deadline::within(Duration::from_millis(50)).learned_budget();
/// let left = executor.spawn(timing, || {
///     let job = drowse::job::current().unwrap();
///     job.deadline().saturating_duration_since(Instant::now())
/// })?;
/// assert!(left.join()? < Duration::from_millis(50));
/// assert!(drowse::job::current().is_none());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn current() -> Option<Current> {
    let (job, (shared, _)) = (current_job()?, current_executor()?);
    Some(Current {
        arrival: shared.instant_of(job.key.arrival),
        deadline: shared.instant_of(job.key.deadline),
        skipped: job.skipped,
        stream: Stream::new(shared, job.stream),
    })
}

impl Current {
    /// When it was spawned, released or woken. For a periodic task this lies exactly on its grid.
    pub fn arrival(&self) -> Instant {
        self.arrival
    }

    /// When it is due.
    pub fn deadline(&self) -> Instant {
        self.deadline
    }

    /// How many releases of its periodic task were skipped or refused since the run before this
    /// one. Zero for any other job.
    pub fn skipped(&self) -> u64 {
        self.skipped
    }

    /// The stream that it was spawned on.
    pub fn stream(&self) -> Stream {
        self.stream.clone()
    }
}
