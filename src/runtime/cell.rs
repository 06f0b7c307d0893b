//! The one allocation behind a job: first its closure, then its result.

use std::mem;
use std::sync::Arc;
use std::task::{Poll, Waker};

use super::JoinError;
use super::husks::Husk;
use super::panic::{catch, contain};
use crate::platform::Lock;
use crate::report::MissCause;

/// The executor's side of a job or task. No method may be called under the executor's lock.
pub(super) trait Work: Send + Sync {
    /// Runs the closure, and whatever destructors must be held against its budget.
    fn run(self: Arc<Self>) -> Exit;

    /// Tells the handle how it went. This comes after the job has been recorded, so that a report
    /// taken after `join` includes it.
    fn publish(self: Arc<Self>, missed: Option<MissCause>);

    /// Drops the closure, which will not run (again), and tells the handle.
    fn discard(&self, why: JoinError);
}

pub(super) struct Exit {
    pub panicked: bool,
    pub remains: Remains,
}

/// What is left of a job that has run.
pub(super) enum Remains {
    /// A handle is waiting to hear from `publish`.
    Listener(Arc<dyn Work>),
    Husk(Husk),
    Nothing,
}

/// Cells with larger closures or results are freed at once.
const LARGEST_HUSK: usize = 256;

/// The handle's side of a job.
pub(super) trait Outcome<T>: Send + Sync {
    /// How the job ended. Until then, remembers `waker`, if any, in place of the last one.
    fn poll_end(&self, waker: Option<&Waker>) -> Poll<End>;

    /// Gives up the claim to a result, and takes the one that is there.
    fn leave(&self) -> Option<Result<T, JoinError>>;
}

#[derive(Clone, Copy, Debug)]
pub(super) enum End {
    Ran { missed: Option<MissCause> },
    NeverRan,
}

pub(super) struct JobCell<F, T>(Lock<Contents<F, T>>);

struct Contents<F, T> {
    stage: Stage<F, T>,
    end: Option<End>,
    waker: Option<Waker>,
    has_handle: bool,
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
    pub fn new(closure: F) -> Arc<Self> {
        Arc::new(Self(Lock::new(Contents {
            stage: Stage::Closure(closure),
            end: None,
            waker: None,
            has_handle: true,
        })))
    }

    pub fn take_closure(&self) -> F {
        self.0.lock().stage.take_closure()
    }

    /// Leaves the result for the handle, or gives it back if there is none.
    fn store(&self, result: Result<T, JoinError>) -> Option<Result<T, JoinError>> {
        let mut contents = self.0.lock();
        if !contents.has_handle {
            return Some(result);
        }
        contents.stage = Stage::Result(result.map_err(Box::new));
        None
    }

    fn finish(&self, end: End) {
        let waker = {
            let mut contents = self.0.lock();
            contents.end = Some(end);
            contents.waker.take()
        };
        if let Some(waker) = waker {
            contain(|| waker.wake());
        }
    }
}

impl<F, T> Work for JobCell<F, T>
where
    F: FnOnce() -> T + Send + 'static,
    T: Send + 'static,
{
    fn run(mut self: Arc<Self>) -> Exit {
        if let Some(detached) = Arc::get_mut(&mut self) {
            let contents = detached.0.get_mut();
            let (closure, waker) = (contents.stage.take_closure(), contents.waker.take());
            let panicked = contain(|| drop((closure(), waker)));
            let remains = if size_of::<Self>() <= LARGEST_HUSK {
                Remains::Husk(self)
            } else {
                Remains::Nothing
            };
            return Exit { panicked, remains };
        }
        let result = catch(self.take_closure()).map_err(JoinError::Panicked);
        let panicked = result.is_err();
        let (panicked, remains) = match self.store(result) {
            Some(unwanted) => (contain(|| drop(unwanted)) || panicked, Remains::Nothing),
            None => (panicked, Remains::Listener(self)),
        };
        Exit { panicked, remains }
    }

    fn publish(self: Arc<Self>, missed: Option<MissCause>) {
        self.finish(End::Ran { missed });
        // If the handle has just gone, a panic's payload goes with this reference.
        contain(|| drop(self));
    }

    fn discard(&self, why: JoinError) {
        let closure = self.take_closure();
        contain(|| drop(closure));
        self.store(Err(why));
        self.finish(End::NeverRan);
    }
}

impl<F: Send, T: Send> Outcome<T> for JobCell<F, T> {
    fn poll_end(&self, waker: Option<&Waker>) -> Poll<End> {
        // A waker's clone and drop are user code, so both happen outside the lock.
        let mut waker = waker.cloned();
        let mut contents = self.0.lock();
        if contents.end.is_none() && waker.is_some() {
            mem::swap(&mut contents.waker, &mut waker);
        }
        contents.end.map_or(Poll::Pending, Poll::Ready)
    }

    fn leave(&self) -> Option<Result<T, JoinError>> {
        let _waker;
        let mut contents = self.0.lock();
        contents.has_handle = false;
        _waker = contents.waker.take();
        if !matches!(contents.stage, Stage::Result(_)) {
            return None;
        }
        match mem::replace(&mut contents.stage, Stage::Empty) {
            Stage::Result(result) => Some(result.map_err(|error| *error)),
            _ => None,
        }
    }
}
