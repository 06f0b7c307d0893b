//! The one allocation behind a job. It holds first the closure, and then the result.
//!
//! The executor and the job's handle share the cell. The closure is taken out exactly once: to run, to
//! be discarded, or to go back to the spawner after a refusal. The result is dropped by the handle, or
//! by the job's own thread if the handle had detached before the result was stored.

use std::mem;
use std::sync::Arc;
use std::task::Waker;

use super::completion::{Completion, End, Joinable};
use super::error::JoinError;
use super::owner::run_as;
use super::panic::{catch, contain};
use super::work::{CellContents, RunOutcome, Work};
use crate::platform::Lock;
use crate::report::MissCause;

/// After a job with no handle has run, a cell of up to this many bytes is left for a later `spawn` to
/// free. A larger cell is freed at once, which bounds the memory that an idle executor holds.
const LARGEST_SPENT_CELL: usize = 256;

pub(in crate::runtime) struct JobCell<F, T> {
    completion: Completion,
    /// This lock is never contended. Only the executor takes it until the result is stored, and only
    /// the handle afterwards.
    stage: Lock<Stage<F, T>>,
}

enum Stage<F, T> {
    Closure(F),
    /// The error is boxed to keep the cell small.
    Result(Result<T, Box<JoinError>>),
    Empty,
}

impl<F, T> Stage<F, T> {
    fn take_closure(&mut self) -> F {
        match mem::replace(self, Self::Empty) {
            Self::Closure(closure) => closure,
            _ => unreachable!("a job leaves the executor's queues only once"),
        }
    }
}

impl<F, T> JobCell<F, T> {
    #[inline]
    pub fn new(closure: F) -> Self {
        Self {
            completion: Completion::default(),
            stage: Lock::new(Stage::Closure(closure)),
        }
    }

    pub fn take_closure(&self) -> F {
        self.stage.lock().take_closure()
    }

    /// Stores the result for the handle, or drops it if the handle has detached. Returns whether the
    /// result's destructor panicked.
    pub(super) fn store(&self, result: Result<T, JoinError>) -> bool {
        *self.stage.lock() = Stage::Result(result.map_err(Box::new));
        let has_handle = self.completion.mark_stored();
        if has_handle {
            return false;
        }
        contain(|| drop(self.take_result()))
    }

    /// Tells the handle that the job will never run, and why. This runs the waiter's waker.
    pub(super) fn fail(&self, why: JoinError) {
        self.store(Err(why));
        if let Some(waker) = self.completion.finish(End::NeverRan) {
            contain(|| waker.wake());
        }
    }

    fn take_result(&self) -> Option<Result<T, JoinError>> {
        let stage = mem::replace(&mut *self.stage.lock(), Stage::Empty);
        match stage {
            Stage::Result(result) => Some(result.map_err(|error| *error)),
            _ => None,
        }
    }
}

impl<F, T> Work for JobCell<F, T>
where
    F: FnOnce() -> T + Send + 'static,
    T: Send + 'static,
{
    fn run(mut self: Arc<Self>, outcome: &mut RunOutcome) -> Option<Arc<dyn Work>> {
        // If the handle has been dropped, nobody else has the cell, so it needs no lock.
        if let Some(detached) = Arc::get_mut(&mut self) {
            let closure = detached.stage.get_mut().take_closure();
            outcome.panicked = contain(|| drop(closure()));
            contain(|| detached.completion.forget_waiter());
            return (size_of::<Self>() <= LARGEST_SPENT_CELL).then_some(self);
        }
        let result = run_as(&self.completion, || catch(self.take_closure()));
        let closure_panicked = result.is_err();
        let destructor_panicked = self.store(result.map_err(JoinError::Panicked));
        outcome.panicked = closure_panicked || destructor_panicked;
        outcome.contents = CellContents::Result;
        Some(self)
    }

    fn publish(&self, missed: Option<MissCause>) -> Option<Waker> {
        self.completion.finish(End::Ran { missed })
    }

    fn publish_cancellation(&self) -> Option<Waker> {
        self.completion.finish(End::NeverRan)
    }

    fn discard(&self, why: JoinError) {
        let closure = self.take_closure();
        run_as(&self.completion, || contain(|| drop(closure)));
        self.fail(why);
    }
}

impl<F: Send, T: Send> Joinable<T> for JobCell<F, T> {
    fn completion(&self) -> &Completion {
        &self.completion
    }

    fn detach(&self) -> Option<Result<T, JoinError>> {
        let has_result = self.completion.mark_detached();
        if has_result {
            return self.take_result();
        }
        // Between `publish_cancellation` and `discard`, the job has ended but the cell still holds the
        // closure, and so has no room for the error.
        let is_cancelled = self.completion.end() == Some(End::NeverRan);
        is_cancelled.then_some(Err(JoinError::Cancelled))
    }
}
