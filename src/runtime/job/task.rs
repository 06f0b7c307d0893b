//! The one allocation behind a periodic task: the closure that all its releases share, and the counts
//! that its handles read.
//!
//! The task counts as ended only once its closure has been dropped.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::task::Waker;
use std::time::Duration;

use super::error::JoinError;
use super::owner::{is_running_as, run_as};
use super::panic::{catch, contain};
use super::work::{CellContents, RunOutcome, Work};
use crate::platform::{Latch, Lock};
use crate::report::MissCause;

pub(in crate::runtime) struct TaskCell<F> {
    status: TaskStatus,
    /// This lock is never contended, because the engine lets no two runs overlap.
    closure: Lock<Option<F>>,
}

/// The counts are relaxed atomics. A thread that has seen `ended` open also sees their final values,
/// because the latch synchronizes.
#[derive(Default)]
pub(in crate::runtime) struct TaskStatus {
    runs: AtomicU64,
    misses: AtomicU64,
    panics: AtomicU64,
    last_panic: Lock<Option<Arc<str>>>,
    ended: Latch,
}

impl TaskStatus {
    pub fn runs(&self) -> u64 {
        self.runs.load(Relaxed)
    }

    pub fn misses(&self) -> u64 {
        self.misses.load(Relaxed)
    }

    pub fn panics(&self) -> u64 {
        self.panics.load(Relaxed)
    }

    pub fn last_panic(&self) -> Option<Arc<str>> {
        self.last_panic.lock().clone()
    }

    /// Whether the caller is the task's own closure, or its destructor.
    pub fn is_caller(&self) -> bool {
        is_running_as(self)
    }

    /// Waits up to `timeout` for the task to end. Returns whether it has.
    pub fn wait(&self, timeout: Duration) -> bool {
        self.ended.wait(timeout)
    }
}

impl<F> TaskCell<F> {
    pub fn new(closure: F) -> Self {
        Self {
            status: TaskStatus::default(),
            closure: Lock::new(Some(closure)),
        }
    }

    pub fn take_closure(&self) -> Option<F> {
        self.closure.lock().take()
    }
}

/// The handle's side of a task.
pub(in crate::runtime) trait HasTaskStatus: Send + Sync {
    fn status(&self) -> &TaskStatus;
}

impl<F: Send> HasTaskStatus for TaskCell<F> {
    fn status(&self) -> &TaskStatus {
        &self.status
    }
}

impl<F: FnMut() + Send + 'static> Work for TaskCell<F> {
    fn run(self: Arc<Self>, outcome: &mut RunOutcome) -> Option<Arc<dyn Work>> {
        let run = |closure| run_as(&self.status, || catch(closure)).err();
        let panic = self.closure.lock().as_mut().and_then(run);
        outcome.panicked = panic.is_some();
        outcome.contents = CellContents::Task;
        if let Some(panic) = panic {
            let message = panic.message().into();
            // The previous message is freed after the unlock.
            let _previous = self.status.last_panic.lock().replace(message);
            self.status.panics.fetch_add(1, Relaxed);
            contain(|| drop(panic));
        }
        self.status.runs.fetch_add(1, Relaxed);
        Some(self)
    }

    fn publish(&self, missed: Option<MissCause>) -> Option<Waker> {
        if missed.is_some() {
            self.status.misses.fetch_add(1, Relaxed);
        }
        None
    }

    fn discard(&self, _why: JoinError) {
        let closure = self.take_closure();
        run_as(&self.status, || contain(|| drop(closure)));
        self.status.ended.open();
    }
}
