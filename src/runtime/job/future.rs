//! The allocation behind a future, which is also its waker.
//!
//! Whether a poll is waiting or running is the engine's to know. `woken` only spares it a step for
//! each further wake: it is set by the first, and cleared just before the next poll, so a wake that
//! finds it set is seen by that poll.
//!
//! The async-task crate would do much of this, but cannot drop an idle future at a shutdown, and
//! runs the waker of whoever awaits the result on the polling thread.

use std::mem;
use std::pin::Pin;
use std::sync::atomic::Ordering::AcqRel;
use std::sync::{Arc, OnceLock, Weak};
use std::task::{Context, Poll, Wake, Waker};

use super::closure::JobCell;
use super::completion::{Completion, End, Outcome};
use super::error::JoinError;
use super::panic::{catch, contain};
use super::sleep::Sleeps;
use super::work::{Exit, Remains, Work};
use crate::engine::TaskId;
use crate::platform::{AtomicBool, Lock};
use crate::report::MissCause;

/// The executor, as a future's waker sees it.
pub(in crate::runtime) trait WakeFuture: Send + Sync {
    fn wake(&self, future: TaskId);
}

pub(in crate::runtime) struct FutureCell<F: Future> {
    woken: AtomicBool,
    /// Never contended: the engine lets no two polls overlap.
    future: Lock<Stage<F>>,
    sleeps: Arc<Sleeps>,
    executor: Weak<dyn WakeFuture>,
    /// Set in the step that accepts it, and so before its first poll.
    id: OnceLock<TaskId>,
    result: JobCell<(), F::Output>,
}

enum Stage<F> {
    New(Box<F>),
    Polled(Pin<Box<F>>),
    Gone,
}

impl<F: Future> FutureCell<F> {
    pub fn new(future: Box<F>, executor: Weak<dyn WakeFuture>) -> Self {
        Self {
            woken: AtomicBool::new(true),
            future: Lock::new(Stage::New(future)),
            sleeps: Arc::default(),
            executor,
            id: OnceLock::new(),
            result: JobCell::new(()),
        }
    }

    pub fn set_id(&self, id: TaskId) {
        _ = self.id.set(id);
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

impl<F> Work for FutureCell<F>
where
    F: Future + Send + 'static,
    F::Output: Send + 'static,
{
    fn run(self: Arc<Self>, exit: &mut Exit) -> Option<Arc<dyn Work>> {
        let mut future = match self.take_stage() {
            Stage::New(future) => Box::into_pin(future),
            Stage::Polled(future) => future,
            Stage::Gone => unreachable!("a future that is over is not polled"),
        };
        let waker = Waker::from(Arc::clone(&self));
        let poll = || {
            // The sleeps that have ended are what this poll is for, and must not ask for another.
            self.woken.swap(true, AcqRel);
            self.sleeps.wake_ended();
            // Pairs with the swap in `wake_by_ref`.
            self.woken.swap(false, AcqRel);
            future.as_mut().poll(&mut Context::from_waker(&waker))
        };
        let mut result = match self.sleeps.around(|| catch(poll)) {
            Ok(Poll::Pending) => {
                *self.future.lock() = Stage::Polled(future);
                exit.pending = Some(self.sleeps.first_end());
                return None;
            }
            Ok(Poll::Ready(output)) => Ok(output),
            Err(panic) => Err(JoinError::Panicked(panic)),
        };
        self.woken.swap(true, AcqRel);
        let mut replace = |error| contain(|| drop(mem::replace(&mut result, Err(error))));
        let dropped = catch(|| drop(future));
        self.sleeps.hand_back();
        let mut panicked = dropped.is_err();
        if let Err(panic) = dropped {
            replace(JoinError::Panicked(panic));
        }
        if !self.completion().decide() {
            replace(JoinError::Cancelled);
        }
        panicked |= matches!(result, Err(JoinError::Panicked(_)));
        (exit.panicked, exit.remains) = (self.result.store(result) || panicked, Remains::Result);
        Some(self)
    }

    fn publish(&self, missed: Option<MissCause>) -> Option<Waker> {
        self.completion().finish(End::Ran { missed })
    }

    fn discard(&self, why: JoinError) {
        self.completion().decide();
        self.woken.swap(true, AcqRel);
        let future = self.take_stage();
        contain(|| drop(future));
        self.sleeps.hand_back();
        self.result.fail(why);
    }
}

impl<F> Wake for FutureCell<F>
where
    F: Future + Send + 'static,
    F::Output: Send + 'static,
{
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        if !self.woken.swap(true, AcqRel)
            && let (Some(executor), Some(id)) = (self.executor.upgrade(), self.id.get())
        {
            executor.wake(*id);
        }
    }
}

impl<F> Outcome<F::Output> for FutureCell<F>
where
    F: Future + Send,
    F::Output: Send,
{
    fn completion(&self) -> &Completion {
        self.result.completion()
    }

    fn leave(&self) -> Option<Result<F::Output, JoinError>> {
        self.result.leave()
    }
}
