//! The one allocation behind a job: first its closure, then its result.

use std::mem;
use std::sync::Arc;
use std::task::Waker;

use super::completion::{Completion, End, Outcome};
use super::error::JoinError;
use super::inside::before;
use super::panic::{catch, contain};
use super::work::{Exit, Remains, Work};
use crate::platform::Lock;
use crate::report::MissCause;

/// Cells with larger closures or results are freed at once, which bounds what an idle executor
/// holds on to.
const LARGEST_SPENT: usize = 256;

pub(in crate::runtime) struct JobCell<F, T> {
    completion: Completion,
    /// Never contended: it is the executor's until the result is stored, and then the handle's.
    stage: Lock<Stage<F, T>>,
}

enum Stage<F, T> {
    Closure(F),
    /// Boxed errors keep the cell small.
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

    /// Leaves the result for the handle, or drops it if there is none. Returns whether that panicked.
    pub(super) fn store(&self, result: Result<T, JoinError>) -> bool {
        *self.stage.lock() = Stage::Result(result.map_err(Box::new));
        !self.completion.store() && contain(|| drop(self.take_result()))
    }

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
    fn run(mut self: Arc<Self>, exit: &mut Exit) -> Option<Arc<dyn Work>> {
        if let Some(detached) = Arc::get_mut(&mut self) {
            let closure = detached.stage.get_mut().take_closure();
            exit.panicked = contain(|| drop(closure()));
            contain(|| detached.completion.forget_waiter());
            return (size_of::<Self>() <= LARGEST_SPENT).then_some(self);
        }
        let result =
            before(&self.completion, || catch(self.take_closure())).map_err(JoinError::Panicked);
        exit.panicked = result.is_err() | self.store(result);
        exit.remains = Remains::Result;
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
        before(&self.completion, || contain(|| drop(closure)));
        self.fail(why);
    }
}

impl<F: Send, T: Send> Outcome<T> for JobCell<F, T> {
    fn completion(&self) -> &Completion {
        &self.completion
    }

    fn leave(&self) -> Option<Result<T, JoinError>> {
        if self.completion.leave() {
            return self.take_result();
        }
        // After `publish_cancellation`, the closure still has the result's place.
        (self.completion.end() == Some(End::NeverRan)).then_some(Err(JoinError::Cancelled))
    }
}
