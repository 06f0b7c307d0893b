//! The executor.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::shutdown::{Ending, shut_down};
use super::state::State;
use super::{
    BuildError, Builder, Events, JobHandle, Period, SpawnError, Stream, TaskHandle, Timing,
};
use crate::platform::thread;
use crate::report::Report;
use crate::schedule::StreamId;

/// Runs closures by their deadlines, on pinned cores that sleep for as long as they can.
///
/// Its own `spawn` methods use its first stream. Dropping it is a [`shutdown`](Self::shutdown).
///
/// ```
/// use std::time::Duration;
/// use drowse::{Deadline, Executor};
///
/// let executor = Executor::new()?;
/// let timing = Deadline::within(Duration::from_millis(50)).budget(Duration::from_micros(200));
/// let answer = executor.spawn(timing, || 6 * 7)?;
/// assert_eq!(answer.join()?, 42);
/// assert_eq!(executor.shutdown().jobs.completed, 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Executor {
    pub(super) first: Stream,
    /// The threads that are not lanes. Empty once shut down.
    pub(super) threads: Vec<thread::JoinHandle<()>>,
}

impl Executor {
    /// An executor with one stream, named `default`, and every default.
    ///
    /// # Errors
    /// If the system will not give it a thread or a timer.
    pub fn new() -> Result<Self, BuildError> {
        Self::builder().build()
    }

    /// Starts choosing streams and settings.
    pub fn builder() -> Builder {
        Builder::default()
    }

    /// The stream of that name, if one was declared.
    pub fn stream(&self, name: &str) -> Option<Stream> {
        let shared = &self.first.shared;
        let index = shared
            .config
            .stream_names
            .iter()
            .position(|it| **it == *name)?;
        Some(Stream {
            shared: Arc::clone(shared),
            id: StreamId(index),
        })
    }

    /// [`Stream::spawn`] on the first stream.
    ///
    /// # Errors
    /// If the job is refused. The error says why, and gives the closure back.
    pub fn spawn<F, T>(&self, timing: Timing, job: F) -> Result<JobHandle<T>, SpawnError<F>>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        self.first.spawn(timing, job)
    }

    /// [`Stream::spawn_at`] on the first stream.
    ///
    /// # Errors
    /// If the job is refused. The error says why, and gives the closure back.
    pub fn spawn_at<F, T>(
        &self,
        start: Instant,
        timing: Timing,
        job: F,
    ) -> Result<JobHandle<T>, SpawnError<F>>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        self.first.spawn_at(start, timing, job)
    }

    /// [`Stream::spawn_periodic`] on the first stream.
    ///
    /// # Errors
    /// If the task is refused. The error says why, and gives the closure back.
    pub fn spawn_periodic<F>(
        &self,
        period: impl Into<Period>,
        timing: Timing,
        step: F,
    ) -> Result<TaskHandle, SpawnError<F>>
    where
        F: FnMut() + Send + 'static,
    {
        self.first.spawn_periodic(period, timing, step)
    }

    /// Starts all waiting work now, and returns without waiting for it. Jobs spawned for a later
    /// time keep that time.
    pub fn flush(&self) {
        self.first.shared.step(State::flush);
    }

    /// Everything recorded so far. Taking it wakes no worker and holds none up.
    pub fn report(&self) -> Report {
        self.first.shared.report(false)
    }

    /// Subscribes to misses, overruns and refusals from now on.
    pub fn events(&self) -> Events {
        Events::subscribe(Arc::clone(&self.first.shared))
    }

    /// The instant that the times in a [`Trace`](crate::report::Trace) count from.
    pub fn started_at(&self) -> Instant {
        self.first.shared.clock.epoch()
    }

    /// Runs what is queued now, waits for it, and stops.
    ///
    /// Periodic tasks end, jobs whose start time has not come are cancelled, and further spawns are
    /// refused. Called from one of the executor's own jobs, this and the other two shutdowns return
    /// at once, and the executor winds down by itself.
    pub fn shutdown(self) -> Report {
        self.finish(Ending::Drain(Duration::MAX))
    }

    /// Like [`shutdown`](Self::shutdown), but after `timeout` it cancels the jobs that have not
    /// started and returns. Those still running are left to end on their threads, and are named in
    /// [`Report::unfinished`].
    pub fn shutdown_timeout(self, timeout: Duration) -> Report {
        self.finish(Ending::Drain(timeout))
    }

    /// Cancels every job that has not started, waits for those that have, and stops.
    pub fn shutdown_now(self) -> Report {
        self.finish(Ending::Cancel)
    }

    fn finish(mut self, ending: Ending) -> Report {
        self.stop(ending);
        self.first.shared.report(true)
    }

    fn stop(&mut self, ending: Ending) {
        if !self.threads.is_empty() {
            shut_down(
                &self.first.shared,
                std::mem::take(&mut self.threads),
                ending,
            );
        }
    }
}

impl Drop for Executor {
    fn drop(&mut self) {
        self.stop(Ending::Drain(Duration::MAX));
    }
}

impl fmt::Debug for Executor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let config = &self.first.shared.config;
        f.debug_struct("Executor")
            .field("streams", &config.stream_names)
            .field("cores", &config.cores)
            .finish_non_exhaustive()
    }
}
