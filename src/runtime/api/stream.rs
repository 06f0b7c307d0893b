//! Spawning: turns a closure or future and its timing into a request, and submits that to the engine.
//!
//! A spawn either succeeds or gives the closure back unrun. The engine's references to refused and spent
//! cells are dropped here, after the executor's lock has been released.

use std::any::TypeId;
use std::fmt;
use std::panic::Location;
use std::sync::{Arc, Weak};
use std::time::Instant;

use super::error::SpawnError;
use super::handle::{JobHandle, Target};
use super::task_handle::TaskHandle;
use super::timing::{self, Name, Period, Timing};
use crate::engine::{
    Due, Label, Origin, Refusal, ReleasePattern, Request, TaskId, Ticket, try_join_group,
};
use crate::platform::OsThread;
use crate::runtime::job::{FutureCell, FutureState, JobCell, PollTiming, TaskCell, Work};
use crate::runtime::threads::{Live, Role, Shared, spawn_blocking};
use crate::schedule::{StreamId, Time};

/// A closure of more bytes is boxed at once, so that it is not copied from stack frame to stack frame.
const LARGEST_INLINE: usize = 1024;
/// How many spent cells a spawn that takes a step frees. It is more than the one cell that the spawn
/// adds, so that a backlog of them shrinks.
const CELLS_FREED_PER_STEP: usize = 3;

/// A source of jobs, with its own line in the report. If there are enough cores, it also has a reserve
/// processor for the jobs that do not fit on the shared one.
///
/// Clone it freely and send it to other threads, or into jobs. It does not keep the executor
/// running: after a shutdown, it refuses every job.
#[derive(Clone)]
pub struct Stream {
    shared: Arc<Shared>,
    id: StreamId,
}

impl Stream {
    pub(super) fn new(shared: Arc<Shared>, id: StreamId) -> Self {
        Self { shared, id }
    }

    pub(super) fn shared(&self) -> &Arc<Shared> {
        &self.shared
    }

    /// The name given to [`Builder::stream`](crate::Builder::stream).
    pub fn name(&self) -> &str {
        &self.shared.setup.stream_names[self.id.0]
    }

    /// Runs `job` by its deadline. The job may be delayed until then, so that cores can stay asleep.
    ///
    /// # Errors
    /// At once, if the job cannot be promised its deadline, too many jobs are waiting, or the
    /// executor is shutting down. The error gives the closure back.
    #[track_caller]
    #[inline]
    pub fn spawn<F, T>(&self, timing: Timing, job: F) -> Result<JobHandle<T>, SpawnError<F>>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        if size_of::<F>() > LARGEST_INLINE {
            self.spawn_job(None, &timing, Box::new(job), |job| job)
        } else {
            self.spawn_job(None, &timing, job, Box::new)
        }
    }

    /// Like [`spawn`](Self::spawn), for a job that arrives at `start` and does not run before.
    ///
    /// Whether it fits beside other jobs is decided at `start`; if not, its handle gives
    /// [`JoinError::Refused`](crate::JoinError::Refused). A shutdown before `start` cancels it.
    ///
    /// # Errors
    /// At once, if its budget does not fit between `start` and its deadline, too many jobs are
    /// waiting, or the executor is shutting down.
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
        if size_of::<F>() > LARGEST_INLINE {
            self.spawn_job(Some(start), &timing, Box::new(job), |job| job)
        } else {
            self.spawn_job(Some(start), &timing, job, Box::new)
        }
    }

    /// Releases `step` as a job once each period, with no drift, until the task is
    /// cancelled or the executor shuts down. `period` is a `Duration` or a [`Period`].
    ///
    /// Each release is admitted separately. A release that does not fit, or whose time has passed, is
    /// counted as rejected, and does not run later. Runs of one task never overlap.
    ///
    /// # Errors
    /// If the deadline is not relative or is shorter than the budget, the period is below 10 µs,
    /// too many jobs are waiting, or the executor is shutting down.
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
        if size_of::<F>() > LARGEST_INLINE {
            self.spawn_task(period.into(), &timing, Box::new(step), |step| step)
        } else {
            self.spawn_task(period.into(), &timing, step, Box::new)
        }
    }

    /// Runs `future` to its end. Each poll is a job with the budget of `timing`, and its deadline
    /// counts from the wake that asks for it. A wake that can wait therefore wakes no thread.
    ///
    /// A wake is never lost or refused: a poll that does not fit runs behind the promised jobs, and
    /// is counted if that makes it late. A wake from one of the executor's own jobs is not
    /// delayed. Use [`time`](crate::time) for timers, and `io::Async` for sockets. Channels that
    /// belong to no runtime work; tokio's timers and sockets need a tokio runtime.
    ///
    /// A shutdown runs the polls that the executor's own work asks for, and then cancels the future.
    ///
    /// ```
    /// use std::time::Duration;
    /// use drowse::{Deadline, Executor};
    ///
    /// let executor = Executor::new()?;
    /// let timing = Deadline::within(Duration::from_millis(20)).learned_budget();
    /// let answer = executor.spawn_future(timing, async {
    ///     drowse::sleep(Duration::from_millis(5)).await;
    ///     6 * 7
    /// })?;
    /// assert_eq!(answer.join()?, 42);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If the deadline is not relative or is shorter than the budget, too many jobs are waiting, or
    /// the executor is shutting down. The error gives the future back.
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
        let executor: Weak<Shared> = Arc::downgrade(&self.shared);
        let request = self.request(None, &timing, call_site::<F>());
        let poll_timing = PollTiming {
            window: request.due.from(Time::ZERO).since_start(),
            start_within: request.start_within,
        };
        let future = Box::new(future);
        let cell = Arc::new(FutureCell::new(
            future,
            FutureState::new(executor, poll_timing),
        ));
        let set_id = |id| cell.set_id(id);
        match self.start_task(&request, ReleasePattern::Future, cell.clone(), set_id) {
            Ok(task) => {
                let target = Target::Future(task);
                Ok(JobHandle::new(cell, self.shared.link(), target))
            }
            Err(reason) => Err(SpawnError::new(reason, cell.take_future())),
        }
    }

    /// Runs `call`, which may block, at once on an ordinary unpinned thread. It has no deadline and no
    /// budget, and the report does not count it as a job.
    ///
    /// An executor has [at most](crate::Builder::max_blocking_threads) 256 such threads by default, and
    /// further calls wait for one in order. A thread exits after a second with no call.
    /// A drain or a shutdown waits for these calls as it does for jobs.
    ///
    /// ```
    /// let executor = drowse::Executor::new()?;
    /// let folder = executor.spawn_blocking(|| std::fs::metadata("."))?;
    /// assert!(folder.join()??.is_dir());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If [too many](crate::Builder::max_queued) calls are waiting, or a shutdown has ended the
    /// executor's futures. The error gives the closure back.
    pub fn spawn_blocking<F, T>(&self, call: F) -> Result<JobHandle<T>, SpawnError<F>>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        let shared = &self.shared;
        let cell = Arc::new(JobCell::new(Box::new(call)));
        let verdict = shared.link().check_process().and_then(|()| {
            shared.application_mask.refresh_if_builder(|| shared.now());
            spawn_blocking(shared, cell.clone())
        });
        match verdict {
            Ok(id) => Ok(JobHandle::new(cell, shared.link(), Target::Blocking(id))),
            Err(reason) => Err(SpawnError::new(reason, cell.take_closure())),
        }
    }

    /// `job` is the user's closure `F`, or a box of it. After a refusal, `into_boxed` turns either into
    /// the `Box<F>` that the error holds.
    #[track_caller]
    #[inline]
    fn spawn_job<J, F, T>(
        &self,
        start: Option<Instant>,
        timing: &Timing,
        job: J,
        into_boxed: impl FnOnce(J) -> Box<F>,
    ) -> Result<JobHandle<T>, SpawnError<F>>
    where
        J: FnOnce() -> T + Send + 'static,
        F: 'static,
        T: Send + 'static,
    {
        let cell = Arc::new(JobCell::new(job));
        match self.submit(start, timing, call_site::<F>(), cell.clone()) {
            Ok(ticket) => {
                let target = Target::Closure(ticket);
                Ok(JobHandle::new(cell, self.shared.link(), target))
            }
            Err(reason) => Err(SpawnError::new(reason, into_boxed(cell.take_closure()))),
        }
    }

    /// Like `spawn_job`, for a periodic task.
    #[track_caller]
    fn spawn_task<J: FnMut() + Send + 'static, F: 'static>(
        &self,
        period: Period,
        timing: &Timing,
        step: J,
        into_boxed: impl FnOnce(J) -> Box<F>,
    ) -> Result<TaskHandle, SpawnError<F>> {
        let cell = Arc::new(TaskCell::new(step));
        let request = self.request(period.start, timing, call_site::<F>());
        let pattern = ReleasePattern::Periodic {
            period: period.length.into(),
            left: period.count,
        };
        match self.start_task(&request, pattern, cell.clone(), |_| {}) {
            Ok(task) => Ok(TaskHandle::new(task, cell, self.shared.link())),
            Err(reason) => {
                let step = cell.take_closure().expect("a refused task never runs");
                Err(SpawnError::new(reason, into_boxed(step)))
            }
        }
    }

    /// Adds the job to an open group if one has room, and otherwise takes a step. This function is not
    /// generic, so all types of closure share its code.
    fn submit(
        &self,
        start: Option<Instant>,
        timing: &Timing,
        site: Label,
        work: Arc<dyn Work>,
    ) -> Result<Ticket, Refusal> {
        let shared = &*self.shared;
        let mut work = Some(work);
        shared.link().check_process()?;
        let request = self.request(start, timing, site);
        match try_join_group::<Live>(&shared.slots, &request, || shared.now(), &mut work) {
            Some((ticket, _spent)) => Ok(ticket),
            None => {
                let work = work.expect("no group has taken the job");
                submit_with_step(shared, &request, work)
            }
        }
    }

    /// Submits a periodic task or a future. `on_accepted` runs under the executor's lock, and so before
    /// the task's first run.
    fn start_task(
        &self,
        request: &Request,
        pattern: ReleasePattern,
        work: Arc<dyn Work>,
        on_accepted: impl FnOnce(TaskId),
    ) -> Result<TaskId, Refusal> {
        let shared = &*self.shared;
        shared.link().check_process()?;
        shared.application_mask.refresh_if_builder(|| shared.now());
        let (verdict, _spent) = shared.step(Role::Other, |state, now| {
            let verdict = state.engine.handle_task(now, request, pattern, work);
            if let Ok(id) = &verdict {
                on_accepted(*id);
            }
            (verdict, state.engine.poll_spent())
        });
        verdict.map_err(|(reason, _)| reason)
    }

    #[inline]
    fn request(&self, start: Option<Instant>, timing: &Timing, site: Label) -> Request {
        Request {
            id: self.shared.next_id(),
            origin: Origin {
                label: match timing.name {
                    Name::None => site,
                    Name::Text(name) => Label::Name(name),
                    #[cfg(feature = "cli")]
                    Name::Row(row) => Label::Row(row),
                },
                stream: self.id,
                learned: timing.budget.is_none(),
            },
            start: start.map(|start| self.shared.time_of(start)),
            due: match timing.due {
                timing::Due::Within(window) => Due::Within(window.into()),
                timing::Due::At(instant) => Due::At(self.shared.time_of(instant)),
            },
            budget: timing.budget.unwrap_or_default().into(),
            start_within: timing.start_within.into(),
            producer: OsThread::current().number(),
        }
    }
}

/// Identifies a kind of job by where it is spawned and by the type of its closure. The type counts
/// because one line of a generic function can spawn closures of very different costs.
#[track_caller]
#[inline]
fn call_site<F: 'static>() -> Label {
    // Each type has its own copy of this function, and its address takes less room than a `TypeId`.
    let type_id_of: fn() -> TypeId = TypeId::of::<F>;
    Label::Site {
        place: Location::caller(),
        closure: type_id_of as usize,
    }
}

/// The slow path of `submit`. It is never inlined, so that the fast path stays a few cache lines of code.
#[inline(never)]
fn submit_with_step(
    shared: &Shared,
    request: &Request,
    work: Arc<dyn Work>,
) -> Result<Ticket, Refusal> {
    shared.application_mask.refresh_if_builder(|| shared.now());
    let (verdict, _spent) = shared.step(Role::Spawner, |state, now| {
        let verdict = state.engine.handle_spawn(now, request, work);
        let spent = [(); CELLS_FREED_PER_STEP].map(|()| state.engine.poll_spent());
        (verdict, spent)
    });
    verdict.map_err(|(reason, _)| reason)
}

impl fmt::Debug for Stream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Stream").field(&self.name()).finish()
    }
}
