//! Telling a handle that its job has ended, without ever waiting for the handle's thread.

use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire};
use std::task::Waker;

use super::error::JoinError;
use super::inside::is_before;
use super::waits::Waits;
use crate::platform::{AtomicU8, Lock, thread};
use crate::report::MissCause;

/// The handle's side of a job or future.
pub(in crate::runtime) trait Outcome<T>: Send + Sync {
    fn completion(&self) -> &Completion;

    /// Gives up the claim to a result, and takes the one that is there.
    fn leave(&self) -> Option<Result<T, JoinError>>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::runtime) enum End {
    Ran { missed: Option<MissCause> },
    NeverRan,
}

pub(in crate::runtime) enum Waiter {
    Thread(thread::Thread),
    /// A future of some executor's, with its own waker.
    Future(Arc<Waits>),
    /// Waking it is user code.
    Task(Waker),
}

impl Waiter {
    pub fn of(waker: &Waker) -> Self {
        let own = Waits::current().filter(|waits| waits.owns(waker));
        own.map_or_else(|| Self::Task(waker.clone()), Self::Future)
    }
}

/// One waiter, for news that is published by a read-modify-write of some atomic.
///
/// The waiter enters and then reads that atomic the same way. The publisher only tries the lock: if
/// it is taken, the waiter's read is still to come, and will see the news.
///
/// Most jobs never have a waiter, so it is boxed. The publisher leaves the box, and so frees nothing.
#[derive(Default)]
pub(in crate::runtime) struct WaiterSlot(Lock<Option<Box<Option<Waiter>>>>);

impl WaiterSlot {
    pub fn enter(&self, waiter: Waiter) {
        // A waker's drop is user code, so the last one's happens after the unlock.
        let _last = self.0.lock().get_or_insert_default().replace(waiter);
    }

    /// Wakes a thread or a future, or returns a waker.
    pub fn notify(&self) -> Option<Waker> {
        let mut slot = self.0.try_lock()?;
        if let Some(Waiter::Thread(thread)) = slot.as_deref()? {
            let thread = thread.clone();
            // The thread may well run at once, and come for this lock.
            drop(slot);
            thread.unpark();
            return None;
        }
        let waiter = slot.as_mut()?.take()?;
        drop(slot);
        match waiter {
            Waiter::Future(waits) => {
                waits.ask_for_poll();
                None
            }
            Waiter::Task(waker) => Some(waker),
            Waiter::Thread(_) => None,
        }
    }

    fn clear(&self) {
        let _last = self.0.lock().take();
    }
}

/// The result is in the cell.
const STORED: u8 = 1;
/// The handle will not take a result that is stored from now on.
const LEFT: u8 = 2;
/// For a future: either its completion or its cancelling has won.
const DECIDED: u8 = 4;
/// The rest of the bits are one more than a place in `ENDS`.
const END_SHIFT: u8 = 3;
const ENDS: [End; 5] = [
    End::NeverRan,
    End::Ran { missed: None },
    End::Ran {
        missed: Some(MissCause::Overrun),
    },
    End::Ran {
        missed: Some(MissCause::LateWakeup),
    },
    End::Ran {
        missed: Some(MissCause::TimeTaken),
    },
];

/// Every change is one read-modify-write of `flags`, so of two that race, the later sees the earlier.
#[derive(Default)]
pub(in crate::runtime) struct Completion {
    flags: AtomicU8,
    waiter: WaiterSlot,
}

impl Completion {
    pub fn end(&self) -> Option<End> {
        end_of(self.flags.load(Acquire))
    }

    /// Like `end`, and until then remembers `waiter` in place of the last one.
    pub fn end_or_wait(&self, waiter: impl FnOnce() -> Waiter) -> Option<End> {
        self.end().or_else(|| {
            self.waiter.enter(waiter());
            let end = end_of(self.flags.fetch_or(0, AcqRel));
            // The publisher may have passed by, and a spent cell must hold no waker.
            end.inspect(|_| self.waiter.clear())
        })
    }

    /// Whether the caller is the job itself, which would wait for ever.
    pub fn is_own(&self) -> bool {
        is_before(self)
    }

    /// Returns whether this is the first call.
    pub fn decide(&self) -> bool {
        self.flags.fetch_or(DECIDED, AcqRel) & DECIDED == 0
    }

    /// Notes that the result is in the cell. Returns whether the handle will take it.
    pub(super) fn store(&self) -> bool {
        self.flags.fetch_or(STORED, AcqRel) & LEFT == 0
    }

    /// Notes that the handle is done. Returns whether a result is there for it.
    pub(super) fn leave(&self) -> bool {
        self.flags.fetch_or(LEFT, AcqRel) & STORED != 0
    }

    pub(super) fn finish(&self, end: End) -> Option<Waker> {
        let place = ENDS.iter().position(|it| *it == end);
        let code = place.expect("every end is listed") as u8 + 1;
        self.flags.fetch_or(code << END_SHIFT, AcqRel);
        self.waiter.notify()
    }

    #[inline]
    pub(super) fn forget_waiter(&mut self) {
        if let Some(waiter) = self.waiter.0.get_mut() {
            **waiter = None;
        }
    }
}

fn end_of(flags: u8) -> Option<End> {
    Some(ENDS[usize::from(flags >> END_SHIFT).checked_sub(1)?])
}
