//! The allocation behind a future. It holds the future until that completes or is cancelled, and then the
//! result. `Completion::claim` decides which of the two came first.
//!
//! The async-task crate would do much of this, but cannot drop an idle future at a shutdown, and
//! runs the waker of whoever awaits the result on the polling thread.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::{mem, ptr};

use super::closure::JobCell;
use super::completion::{Completion, End, Joinable};
use super::error::JoinError;
use super::future_state::{FutureState, PollRefs};
use super::owner::run_as;
use super::panic::{catch, contain};
use super::work::{CellContents, RunOutcome, Work};
use crate::engine::TaskId;
use crate::platform::{Lock, prefetch, prefetch_arc};
use crate::report::MissCause;

/// What each poll needs comes first, since only the start of a cell is prefetched.
#[repr(C)]
pub(in crate::runtime) struct FutureCell<F: Future> {
    future_state: Arc<FutureState>,
    /// Where the boxed future lies, so that it can be prefetched without the lock.
    address: usize,
    /// This lock is never contended, because the engine lets no two polls overlap.
    future: Lock<Stage<F>>,
    result: JobCell<(), F::Output>,
}

enum Stage<F> {
    New(Box<F>),
    Polled(Pin<Box<F>>, PollRefs),
    Gone,
}

impl<F: Future> FutureCell<F> {
    pub fn new(future: Box<F>, future_state: FutureState) -> Self {
        Self {
            future_state: Arc::new(future_state),
            address: ptr::from_ref(&*future).addr(),
            future: Lock::new(Stage::New(future)),
            result: JobCell::new(()),
        }
    }

    pub fn set_id(&self, id: TaskId) {
        self.future_state.set_id(id);
    }

    /// Takes back a future that was refused.
    pub fn take_future(&self) -> Box<F> {
        match self.take_stage() {
            Stage::New(future) => future,
            _ => unreachable!("a refused future is never polled"),
        }
    }

    fn take_stage(&self) -> Stage<F> {
        mem::replace(&mut self.future.lock(), Stage::Gone)
    }
}

impl<F: Future<Output: Send> + Send> FutureCell<F> {
    /// Drops a future that has ended, and stores its result. Returns whether the future, its destructor or its
    /// result's destructor has panicked.
    fn finish(&self, future: Pin<Box<F>>, mut result: Result<F::Output, JoinError>) -> bool {
        self.future_state.ignore_wakes();
        let dropped = run_as(self.completion(), || catch(|| drop(future)));
        self.future_state.close();

        // The result's destructor is user code too.
        let mut replace_result = |error| contain(|| drop(mem::replace(&mut result, Err(error))));
        let has_drop_panicked = dropped.is_err();
        if let Err(panic) = dropped {
            replace_result(JoinError::Panicked(panic));
        }
        let was_cancelled_first = !self.completion().claim();
        if was_cancelled_first {
            replace_result(JoinError::Cancelled);
        }
        let is_panic = matches!(result, Err(JoinError::Panicked(_)));
        let has_store_panicked = self.result.store(result);
        has_drop_panicked || is_panic || has_store_panicked
    }
}

impl<F> Work for FutureCell<F>
where
    F: Future + Send + 'static,
    F::Output: Send + 'static,
{
    fn run(self: Arc<Self>, outcome: &mut RunOutcome) -> Option<Arc<dyn Work>> {
        let mut stage = self.future.lock();
        let (mut future, mut refs) = match mem::replace(&mut *stage, Stage::Gone) {
            Stage::New(future) => (Box::into_pin(future), PollRefs::new(&self.future_state)),
            Stage::Polled(future, refs) => (future, refs),
            Stage::Gone => unreachable!("a future that is over is not polled"),
        };
        let poll = |context: &mut Context<'_>| catch(|| future.as_mut().poll(context));
        let (polled, after) = run_as(self.completion(), || {
            self.future_state.run_poll(&mut refs, poll)
        });
        outcome.missed_request = after.missed_request;
        let result = match polled {
            Ok(Poll::Pending) => {
                *stage = Stage::Polled(future, refs);
                drop(stage);
                outcome.pending = Some(after.pending);
                outcome.contents = CellContents::Future;
                return Some(self);
            }
            Ok(Poll::Ready(output)) => Ok(output),
            Err(panic) => Err(JoinError::Panicked(panic)),
        };
        drop(stage);
        outcome.panicked = self.finish(future, result);
        outcome.contents = CellContents::Result;
        Some(self)
    }

    fn prefetch_contents(&self) {
        prefetch_arc(&self.future_state);
        prefetch(ptr::without_provenance::<[u8; 64]>(self.address));
    }

    fn publish(&self, missed: Option<MissCause>) -> Option<Waker> {
        self.completion().finish(End::Ran { missed })
    }

    fn publish_cancellation(&self) -> Option<Waker> {
        self.completion().claim();
        self.completion().finish(End::NeverRan)
    }

    fn discard(&self, why: JoinError) {
        self.completion().claim();
        self.future_state.ignore_wakes();
        let future = self.take_stage();
        run_as(self.completion(), || contain(|| drop(future)));
        self.future_state.close();
        self.result.fail(why);
    }
}

impl<F> Joinable<F::Output> for FutureCell<F>
where
    F: Future + Send,
    F::Output: Send,
{
    fn completion(&self) -> &Completion {
        self.result.completion()
    }

    fn detach(&self) -> Option<Result<F::Output, JoinError>> {
        self.result.detach()
    }
}
