//! The executor: the one handle that owns the threads, and stops them exactly once.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::ending;
use super::error::{BuildError, SpawnError};
use super::events::Events;
use super::forked;
use super::handle::JobHandle;
use super::options::Options;
use super::snapshot::{ReportKind, Reporter};
use super::startup::{self, Started};
use super::stream::Stream;
use super::task_handle::TaskHandle;
use super::timing::{Period, Timing};
use crate::engine::Phase;
use crate::platform::thread;
use crate::report::Report;
use crate::runtime::threads::{Shared, Threads, current_executor, while_waiting};
use crate::schedule::{Policy, StreamId};

/// Runs closures by their deadlines, on pinned cores that sleep for as long as they can.
///
/// Its own `spawn` methods use its first stream. Dropping it is a [`shutdown`](Self::shutdown).
///
/// It stays with the process that built it. In a forked child it refuses every job, its reports are
/// empty, and dropping it or shutting it down returns at once. The child can build its own.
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
    first_stream: Stream,
    /// The policy that was asked for. Only the report of a forked child needs it.
    policy: Policy,
    /// Only callers of `report` take this; no real-time thread waits for it.
    reporter: Box<Mutex<Reporter>>,
    /// A thread holds this while it drains, since there can be only one drain at a time.
    draining: Mutex<()>,
    /// `None` once shut down.
    supervisor: Option<thread::JoinHandle<Threads>>,
    /// The thread that passes events to `tracing`.
    bridge: Option<thread::JoinHandle<()>>,
}

impl Executor {
    pub(super) fn start(options: Options) -> Result<Self, BuildError> {
        let policy = options.policy;
        let Started {
            shared,
            reporter,
            supervisor,
        } = startup::start(options)?;
        #[cfg_attr(not(feature = "tracing"), expect(unused_mut))]
        let mut executor = Self {
            first_stream: Stream::new(shared, StreamId(0)),
            policy,
            reporter: Box::new(Mutex::new(reporter)),
            draining: Mutex::new(()),
            supervisor: Some(supervisor),
            bridge: None,
        };
        #[cfg(feature = "tracing")]
        {
            let bridge = super::tracing_bridge::start(|| executor.events());
            executor.bridge = bridge.map_err(BuildError::Resources)?;
        }
        Ok(executor)
    }

    pub(super) fn shared(&self) -> &Arc<Shared> {
        self.first_stream.shared()
    }

    /// An executor with one stream, named `default`, and every default.
    ///
    /// # Errors
    /// If the system will not give it a thread or a timer.
    pub fn new() -> Result<Self, BuildError> {
        Self::start(Options::default())
    }

    /// The stream of that name, if one was declared.
    pub fn stream(&self, name: &str) -> Option<Stream> {
        let mut names = self.shared().setup.stream_names.iter();
        let index = names.position(|declared| **declared == *name)?;
        Some(Stream::new(Arc::clone(self.shared()), StreamId(index)))
    }

    /// The stream that [`spawn`](Self::spawn) uses: the first that was declared. Unlike the executor it
    /// can be cloned, so this is how a job or a future gets the means to spawn.
    pub fn default_stream(&self) -> Stream {
        self.first_stream.clone()
    }

    /// [`Stream::spawn`] on the first stream.
    ///
    /// # Errors
    /// If the job is refused. The error says why, and gives the closure back.
    #[track_caller]
    #[inline]
    pub fn spawn<F, T>(&self, timing: Timing, job: F) -> Result<JobHandle<T>, SpawnError<F>>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        self.first_stream.spawn(timing, job)
    }

    /// [`Stream::spawn_at`] on the first stream.
    ///
    /// # Errors
    /// If the job is refused. The error says why, and gives the closure back.
    #[track_caller]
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
        self.first_stream.spawn_at(start, timing, job)
    }

    /// [`Stream::spawn_periodic`] on the first stream.
    ///
    /// # Errors
    /// If the task is refused. The error says why, and gives the closure back.
    #[track_caller]
    pub fn spawn_periodic<F>(
        &self,
        period: impl Into<Period>,
        timing: Timing,
        step: F,
    ) -> Result<TaskHandle, SpawnError<F>>
    where
        F: FnMut() + Send + 'static,
    {
        self.first_stream.spawn_periodic(period, timing, step)
    }

    /// [`Stream::spawn_future`] on the first stream.
    ///
    /// # Errors
    /// If the future is refused. The error says why, and gives it back.
    #[track_caller]
    pub fn spawn_future<F>(
        &self,
        timing: Timing,
        future: F,
    ) -> Result<JobHandle<F::Output>, SpawnError<F>>
    where
        F: Future + Send + 'static,
        F::Output: Send + 'static,
    {
        self.first_stream.spawn_future(timing, future)
    }

    /// [`Stream::spawn_blocking`] on the first stream.
    ///
    /// # Errors
    /// If the call is refused. The error says why, and gives the closure back.
    pub fn spawn_blocking<F, T>(&self, call: F) -> Result<JobHandle<T>, SpawnError<F>>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        self.first_stream.spawn_blocking(call)
    }

    /// Starts all waiting work now, and returns without waiting for it. Jobs spawned for a later
    /// time keep that time.
    pub fn flush(&self) {
        if !self.shared().is_in_forked_child() {
            ending::flush(self.shared());
        }
    }

    /// Starts all waiting work now, and waits for it and for the jobs that are running. Unlike a
    /// shutdown it needs no ownership, so it suits an executor in a static, and the executor goes on.
    ///
    /// It also waits for blocking calls, and for the polls that are asked for meanwhile. Futures can wake
    /// each other for ever, so it waits for polls for at most 250 ms after the last job has ended.
    ///
    /// It does not wait for jobs spawned meanwhile or for a later time, for later releases, or for
    /// futures that are waiting for anything else. Called from one of the executor's own jobs, it is a
    /// [`flush`](Self::flush).
    pub fn drain(&self) {
        self.flush();
        if !self.is_own_thread() && !self.shared().is_in_forked_child() {
            while_waiting(|| {
                let _guard = self.draining.lock();
                ending::drain(self.shared());
            });
        }
    }

    /// Everything recorded so far. Taking it wakes no worker and holds none up.
    pub fn report(&self) -> Report {
        self.take_report(ReportKind::Interim)
    }

    /// Subscribes to misses, overruns and refusals from now on.
    pub fn events(&self) -> Events {
        Events::subscribe(Arc::clone(self.shared()))
    }

    /// The instant that the times in a [`Trace`](crate::report::Trace) count from.
    pub fn started_at(&self) -> Instant {
        self.shared().clock.epoch()
    }

    /// Runs what is queued now, waits for it, and stops.
    ///
    /// Periodic tasks end, jobs whose start time has not come are cancelled, and further spawns are
    /// refused. Futures are polled as in a [`drain`](Self::drain), and then cancelled. They are also cancelled
    /// once nothing but blocked jobs or calls has been left for a second, since those may be waiting for a
    /// future to end.
    ///
    /// Called from one of the executor's own jobs, this and the other two shutdowns return at once, and
    /// the executor winds down by itself.
    pub fn shutdown(self) -> Report {
        self.finish(Phase::Ending, Duration::MAX)
    }

    /// Like [`shutdown`](Self::shutdown), but it returns by `timeout`, whatever jobs and destructors do.
    ///
    /// With a tenth of the time left, or 50 ms if that is less, it cancels the jobs that have not started.
    /// Those still running at the end are left to their threads, and are named in [`Report::unfinished`].
    pub fn shutdown_timeout(self, timeout: Duration) -> Report {
        self.finish(Phase::Ending, timeout)
    }

    /// Cancels every job that has not started, waits for those that have, and stops.
    pub fn shutdown_now(self) -> Report {
        self.finish(Phase::Cancelling, Duration::MAX)
    }

    fn finish(mut self, phase: Phase, timeout: Duration) -> Report {
        self.stop(phase, timeout);
        self.take_report(ReportKind::Final)
    }

    fn take_report(&self, kind: ReportKind) -> Report {
        if self.shared().is_in_forked_child() {
            return forked::empty_report(self.shared(), self.policy);
        }
        self.reporter.lock().report(self.shared(), kind)
    }

    fn stop(&mut self, phase: Phase, timeout: Duration) {
        let Some(supervisor) = self.supervisor.take() else {
            return;
        };
        let shared = self.first_stream.shared();
        if shared.is_in_forked_child() {
            // Dropping a handle detaches its thread, and one of the child's threads may have that id now.
            std::mem::forget(supervisor);
            std::mem::forget(self.bridge.take());
            return;
        }
        if self.is_own_thread() {
            ending::begin_to_shut_down(shared, phase);
            return;
        }
        let bridge = self.bridge.take();
        let threads = ending::FirstThreads { supervisor, bridge };
        while_waiting(|| ending::shut_down(shared, threads, phase, timeout));
    }

    fn is_own_thread(&self) -> bool {
        current_executor().is_some_and(|(shared, _)| Arc::ptr_eq(&shared, self.shared()))
    }
}

impl Drop for Executor {
    fn drop(&mut self) {
        self.stop(Phase::Ending, Duration::MAX);
    }
}

impl fmt::Debug for Executor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let setup = &self.shared().setup;
        f.debug_struct("Executor")
            .field("streams", &setup.stream_names)
            .finish_non_exhaustive()
    }
}
