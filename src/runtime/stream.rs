//! Spawning.

use std::fmt;
use std::sync::Arc;
use std::time::Instant;

use super::admission::{Due, Request};
use super::cell::{JobCell, Work};
use super::state::Shared;
use super::task::TaskCell;
use super::{JobHandle, Period, Refusal, SpawnError, TaskHandle, Timing, timing};
use crate::schedule::{JobKey, StreamId, Time};

/// A source of jobs, with its own line in the report and, cores permitting, a processor in reserve.
///
/// Clone it freely and send it to other threads, or into jobs. It does not keep the executor
/// running: after a shutdown, it refuses every job.
#[derive(Clone)]
pub struct Stream {
    pub(super) shared: Arc<Shared>,
    pub(super) id: StreamId,
}

impl Stream {
    /// The name given to [`Builder::stream`](crate::Builder::stream).
    pub fn name(&self) -> &str {
        &self.shared.config.stream_names[self.id.0]
    }

    /// Runs `job` by its deadline, and as late as suits the sleeping cores.
    ///
    /// # Errors
    /// At once, if the job cannot be promised its deadline, too many jobs are waiting, or the
    /// executor is shutting down. The error gives the closure back.
    pub fn spawn<F, T>(&self, timing: Timing, job: F) -> Result<JobHandle<T>, SpawnError<F>>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        self.submit(None, timing, job)
    }

    /// Like [`spawn`](Self::spawn), for a job that arrives at `start` and does not run before.
    ///
    /// Whether it fits beside other jobs is decided at `start`; if not, its handle gives
    /// [`JoinError::Refused`](crate::JoinError::Refused). A shutdown before `start` cancels it.
    ///
    /// # Errors
    /// At once, if its budget does not fit between `start` and its deadline, too many jobs are
    /// waiting, or the executor is shutting down.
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
        self.submit(Some(self.shared.time_of(start)), timing, job)
    }

    /// Releases `step` as a job once each period, on a grid that never drifts, until the task is
    /// cancelled or the executor shuts down. `period` is a `Duration` or a [`Period`].
    ///
    /// Each release meets admission by itself. One that does not fit, or whose time has passed, is
    /// counted as rejected and never made up for. Runs of one task never overlap.
    ///
    /// # Errors
    /// If the deadline is not relative or is shorter than the budget, the period is below 10 µs,
    /// too many jobs are waiting, or the executor is shutting down.
    pub fn spawn_periodic<F>(
        &self,
        period: impl Into<Period>,
        timing: Timing,
        step: F,
    ) -> Result<TaskHandle, SpawnError<F>>
    where
        F: FnMut() + Send + 'static,
    {
        let period = period.into();
        let cell = TaskCell::new(step);
        let start = period.start.map(|start| self.shared.time_of(start));
        let request = self.request(start, timing, Arc::clone(&cell) as _);
        let verdict = self.shared.step(|state| {
            let verdict = state.submit_task(request, period.length.into(), period.count);
            // The first release may be due already.
            state.catch_up(state.now());
            verdict
        });
        match verdict {
            Ok(id) => Ok(cell.handle(id, Arc::clone(&self.shared))),
            Err(reason) => Err(SpawnError::new(
                reason,
                cell.take_closure().expect("it never ran"),
            )),
        }
    }

    fn submit<F, T>(
        &self,
        start: Option<Time>,
        timing: Timing,
        job: F,
    ) -> Result<JobHandle<T>, SpawnError<F>>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        let cell = JobCell::new(job);
        match self.hand_in(start, timing, Arc::clone(&cell) as _) {
            Ok(key) => Ok(JobHandle {
                outcome: cell,
                shared: Arc::clone(&self.shared),
                key,
            }),
            Err(reason) => Err(SpawnError::new(reason, cell.take_closure())),
        }
    }

    #[inline]
    fn hand_in(
        &self,
        start: Option<Time>,
        timing: Timing,
        work: Arc<dyn Work>,
    ) -> Result<JobKey, Refusal> {
        let request = self.request(start, timing, work);
        let mut express = self.shared.express.lock();
        let Some(key) = express.book(&request, || self.shared.now()) else {
            drop(express);
            return dispatch(&self.shared, request);
        };
        let husk = express.push(request.into_job(key, false));
        drop(express);
        drop(husk);
        Ok(key)
    }

    #[inline]
    fn request(&self, start: Option<Time>, timing: Timing, work: Arc<dyn Work>) -> Request {
        Request {
            stream: self.id,
            start,
            due: match timing.due {
                timing::Due::Within(window) => Due::Within(window.into()),
                timing::Due::At(instant) => Due::At(self.shared.time_of(instant)),
            },
            budget: timing.budget.into(),
            work,
        }
    }
}

/// A full step. It is kept out of line so that the express way stays a few cache lines of code.
#[inline(never)]
fn dispatch(shared: &Shared, request: Request) -> Result<JobKey, Refusal> {
    let (mut state, stream) = (shared.state.lock(), request.stream);
    state.catch_up(shared.now());
    let verdict = state.submit(request);
    state.settle();
    state.open_express(stream);
    Shared::unlock(state);
    verdict
}

impl fmt::Debug for Stream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Stream").field(&self.name()).finish()
    }
}
