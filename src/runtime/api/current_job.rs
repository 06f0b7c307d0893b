//! What a running job can learn about itself, and how a future gives a request a deadline.

use std::future::poll_fn;
use std::pin::pin;
use std::time::{Duration, Instant};

use super::stream::Stream;
use crate::runtime::job::{FOR_EVER, UndelayedRequest};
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
    let job = current_job()?;
    let (shared, _) = current_executor()?;
    Some(Current {
        arrival: shared.instant_of(job.key.arrival),
        deadline: shared.instant_of(job.key.deadline),
        skipped: job.skipped,
        stream: Stream::new(shared, job.stream),
    })
}

/// Runs `request` to its end without delaying it, and returns its output.
///
/// Ordinarily each `await` can cost most of the future's deadline. A request that awaits several
/// things in turn should pay that once, before it starts. So the polls inside `within` start at once,
/// and are due at the latest `limit` after the [arrival](Current::arrival) of the poll in which the
/// request begins. `limit` should therefore be longer than the future's deadline.
///
/// A request that takes longer goes on, and the report counts the poll that ends it as a miss. To give
/// up instead, use [`timeout`](crate::time::timeout).
///
/// The limit covers this future's polls. A job or a future that the request spawns or talks to is
/// delayed according to its own deadline. Outside a future from
/// [`spawn_future`](crate::Stream::spawn_future), `within` just runs the request.
///
/// ```
/// use std::time::Duration;
/// use drowse::{Deadline, Executor, job, time::sleep};
///
/// let ms = Duration::from_millis;
/// let executor = Executor::new()?;
/// let request = async move {
///     for _ in 0..5 {
///         sleep(ms(5)).await;
///     }
///     "done"
/// };
/// let timing = Deadline::within(ms(50)).learned_budget();
/// let answer = executor.spawn_future(timing, job::within(ms(100), request))?;
/// assert_eq!(answer.join()?, "done");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn within<F: IntoFuture>(limit: Duration, request: F) -> impl Future<Output = F::Output> {
    let work = request.into_future();
    async move {
        let arrival = current().map_or_else(Instant::now, |job| job.arrival);
        let mut request = UndelayedRequest::due_at(arrival + limit.min(FOR_EVER));
        let mut work = pin!(work);
        poll_fn(|context| request.poll(work.as_mut(), context)).await
    }
}

impl Current {
    /// When the job was spawned, released or woken. For a periodic task this is the planned time of
    /// the release, with no jitter.
    pub fn arrival(&self) -> Instant {
        self.arrival
    }

    /// When the job is due.
    pub fn deadline(&self) -> Instant {
        self.deadline
    }

    /// How many releases of its periodic task were skipped or refused since the run before this
    /// one. Zero for any other job.
    pub fn skipped(&self) -> u64 {
        self.skipped
    }

    /// The stream that the job was spawned on.
    pub fn stream(&self) -> Stream {
        self.stream.clone()
    }
}
