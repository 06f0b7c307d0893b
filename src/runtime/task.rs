//! Periodic tasks: the closure that all releases share, and the handle to it.

use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;
use std::{fmt, mem};

use super::JoinError;
use super::cell::{Exit, Remains, Work};
use super::handle::block_on;
use super::panic::{catch, contain};
use super::state::Shared;
use crate::platform::Lock;
use crate::report::MissCause;
use crate::schedule::JobId;

pub(super) struct TaskCell<F> {
    status: Arc<Lock<Status>>,
    /// Held during a run. Releases can overlap only on different processors; the later one waits.
    closure: Lock<Option<F>>,
}

#[derive(Default)]
pub(super) struct Status {
    runs: u64,
    misses: u64,
    panics: u64,
    last_panic: Option<String>,
    ended: bool,
    waiters: Vec<Waker>,
}

impl<F> TaskCell<F> {
    pub fn new(closure: F) -> Arc<Self> {
        Arc::new(Self {
            status: Arc::new(Lock::new(Status::default())),
            closure: Lock::new(Some(closure)),
        })
    }

    pub fn take_closure(&self) -> Option<F> {
        self.closure.lock().take()
    }

    pub fn handle(&self, id: JobId, shared: Arc<Shared>) -> TaskHandle {
        let status = Arc::clone(&self.status);
        TaskHandle { id, status, shared }
    }
}

impl<F: FnMut() + Send + 'static> Work for TaskCell<F> {
    fn run(self: Arc<Self>) -> Exit {
        let panic = self
            .closure
            .lock()
            .as_mut()
            .and_then(|closure| catch(closure).err());
        let panicked = panic.is_some();
        {
            let mut status = self.status.lock();
            status.runs += 1;
            if let Some(panic) = &panic {
                status.panics += 1;
                status.last_panic = Some(panic.message().to_owned());
            }
        }
        contain(|| drop(panic));
        Exit {
            panicked,
            remains: Remains::Listener(self),
        }
    }

    fn publish(self: Arc<Self>, missed: Option<MissCause>) {
        if missed.is_some() {
            self.status.lock().misses += 1;
        }
    }

    fn discard(&self, _why: JoinError) {
        let closure = self.take_closure();
        contain(|| drop(closure));
        let waiters = {
            let mut status = self.status.lock();
            status.ended = true;
            mem::take(&mut status.waiters)
        };
        waiters.into_iter().for_each(Waker::wake);
    }
}

/// Cancels a periodic task, or tells how it is doing. Dropping the handle lets the task run on.
///
/// A run that panics is counted here and in the report, and the task goes on with its next release.
#[derive(Clone)]
pub struct TaskHandle {
    id: JobId,
    status: Arc<Lock<Status>>,
    shared: Arc<Shared>,
}

impl TaskHandle {
    /// The id that names this task's releases in events, traces and reports.
    pub fn id(&self) -> JobId {
        self.id
    }

    /// Ends the task and cancels its releases that are waiting. A run that has begun finishes.
    pub fn cancel(&self) {
        if let Some(work) = self.shared.step(|state| state.cancel_task(self.id)) {
            work.discard(JoinError::Cancelled);
        }
    }

    /// Waits until the task has ended, its last run is over and its closure has been dropped.
    pub fn wait(&self) {
        self.wait_timeout(Duration::MAX);
    }

    /// Like [`wait`](Self::wait), for at most `timeout`. Returns whether the task has ended.
    pub fn wait_timeout(&self, timeout: Duration) -> bool {
        let mut mine = None;
        let ended = block_on(timeout, |waker| {
            let mut status = self.status.lock();
            if mine.replace(waker.data()).is_none() {
                status.waiters.push(waker.clone());
            }
            status.ended
        });
        self.status
            .lock()
            .waiters
            .retain(|waker| Some(waker.data()) != mine);
        ended
    }

    /// Whether the task has ended, so that `wait` would not wait.
    pub fn is_finished(&self) -> bool {
        self.status.lock().ended
    }

    /// How many runs have ended, by returning or by panicking.
    pub fn runs(&self) -> u64 {
        self.status.lock().runs
    }

    /// How many runs ended after their deadlines.
    pub fn misses(&self) -> u64 {
        self.status.lock().misses
    }

    /// How many runs panicked.
    pub fn panics(&self) -> u64 {
        self.status.lock().panics
    }

    /// What the latest panic said.
    pub fn last_panic(&self) -> Option<String> {
        self.status.lock().last_panic.clone()
    }
}

impl fmt::Debug for TaskHandle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TaskHandle")
            .field("id", &self.id)
            .field("runs", &self.runs())
            .field("finished", &self.is_finished())
            .finish()
    }
}
