//! The handle to a periodic task.
//!
//! The counts and the waits go through the task's cell alone, so they work after the executor is gone.
//! A change to the task then does nothing.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::timing::Period;
use crate::engine::{Refusal, Series, TaskId};
use crate::runtime::job::HasTaskStatus;
use crate::runtime::threads::{Link, Role, Shared, while_joining};
use crate::schedule::JobId;

/// Cancels a periodic task, or tells how it is doing. Dropping the handle lets the task run on.
///
/// A run that panics is counted here and in the report, and the task goes on with its next release.
#[derive(Clone)]
pub struct TaskHandle {
    task: TaskId,
    cell: Arc<dyn HasTaskStatus>,
    link: Link,
}

impl TaskHandle {
    pub(super) fn new(task: TaskId, cell: Arc<dyn HasTaskStatus>, link: Link) -> Self {
        Self { task, cell, link }
    }

    /// The id that names this task's releases in events, traces and reports.
    pub fn id(&self) -> JobId {
        self.task.id
    }

    /// Ends the task and cancels its releases that are waiting. A run that has begun finishes.
    pub fn cancel(&self) {
        if let Some(shared) = self.link.executor::<Shared>() {
            shared.step(Role::Canceller, |state, now| {
                state.engine.handle_task_cancel(now, self.task);
            });
        }
    }

    /// Changes the period. The next release keeps its time, and later ones follow it at the new period.
    /// The deadline and the budget stay. On a task that has ended, this does nothing.
    ///
    /// `Duration::MAX` pauses the task after that release, until it is given another period.
    ///
    /// # Errors
    /// If the period is below 10 µs.
    pub fn set_period(&self, period: Duration) -> Result<(), Refusal> {
        let Some(shared) = self.link.executor::<Shared>() else {
            return Ok(());
        };
        shared.step(Role::Other, |state, now| {
            state.engine.handle_period(now, self.task, period.into())
        })
    }

    /// Replaces all releases that have not arrived with those of `period`. The first is now, unless
    /// `period` has a start, and a count of releases counts from that first one. The deadline and the
    /// budget stay. On a task that has ended, this does nothing.
    ///
    /// # Errors
    /// If the period is below 10 µs.
    pub fn reschedule(&self, period: impl Into<Period>) -> Result<(), Refusal> {
        let Some(shared) = self.link.executor::<Shared>() else {
            return Ok(());
        };
        let Period {
            length,
            start,
            count,
        } = period.into();
        let start = start.map(|start| shared.time_of(start));
        shared.step(Role::Other, |state, now| {
            let series = Series::new(start.unwrap_or(now), length.into(), count);
            state.engine.handle_grid(now, self.task, series)
        })
    }

    /// Waits until the task has ended, its last run is over and its closure has been dropped.
    ///
    /// Called from the task's own closure or its destructor, this returns at once.
    pub fn wait(&self) {
        if !self.is_finished() {
            self.link.assert_process();
        }
        self.wait_timeout(Duration::MAX);
    }

    /// Like [`wait`](Self::wait), for at most `timeout`. Returns whether the task has ended.
    pub fn wait_timeout(&self, timeout: Duration) -> bool {
        if self.is_finished() {
            return true;
        }
        let status = self.cell.status();
        if status.is_caller() {
            return false;
        }
        while_joining(|| status.wait(timeout))
    }

    /// Whether the task has ended, so that `wait` would not wait.
    pub fn is_finished(&self) -> bool {
        self.cell.status().wait(Duration::ZERO)
    }

    /// How many runs have ended, by returning or by panicking.
    pub fn runs(&self) -> u64 {
        self.cell.status().runs()
    }

    /// How many runs ended after their deadlines.
    pub fn misses(&self) -> u64 {
        self.cell.status().misses()
    }

    /// How many runs panicked.
    pub fn panics(&self) -> u64 {
        self.cell.status().panics()
    }

    /// What the latest panic said.
    pub fn last_panic(&self) -> Option<String> {
        self.cell.status().last_panic().map(|text| text.to_string())
    }
}

impl fmt::Debug for TaskHandle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TaskHandle")
            .field("id", &self.id())
            .field("runs", &self.runs())
            .field("finished", &self.is_finished())
            .finish()
    }
}
