//! Waking the one thread or future that waits for an event, without ever blocking the notifier.
//!
//! The notifier may be a real-time thread. So it only tries the slot's lock, frees no memory, and
//! hands a foreign waker back to its caller, since waking one runs user code.
//!
//! # Why no wake-up is lost
//!
//! The event is a read-modify-write of some atomic, after which the notifier calls
//! [`WaiterSlot::notify`]. The waiter calls [`WaiterSlot::register`], and then reads that atomic with a
//! read-modify-write of its own. If the notifier finds the lock taken, the waiter is still registering.
//! The waiter's read then comes after the event, and sees it.

use std::sync::Arc;
use std::task::Waker;

use super::future_state::FutureState;
use crate::platform::{Lock, thread};

pub(in crate::runtime) enum Waiter {
    Thread(thread::Thread),
    /// A future of a drowse executor, which awaits with the waker that the executor gave it.
    Future(Arc<FutureState>),
    /// Any other waker. Waking it runs user code.
    Foreign(Waker),
}

impl Waiter {
    pub fn of(waker: &Waker) -> Self {
        match FutureState::current().filter(|future_state| future_state.owns(waker)) {
            Some(future_state) => Self::Future(future_state),
            None => Self::Foreign(waker.clone()),
        }
    }
}

/// Holds at most one waiter.
///
/// Most jobs never have a waiter, so it is boxed to keep their cells small. The inner `Option` lets the
/// notifier take the waiter without freeing the box.
#[derive(Default)]
pub(in crate::runtime) struct WaiterSlot(Lock<Option<Box<Option<Waiter>>>>);

impl WaiterSlot {
    /// Stores `waiter` in place of the previous one.
    pub fn register(&self, waiter: Waiter) {
        // Dropping a waker runs user code, so the previous waiter is dropped after the unlock.
        let _previous = self.0.lock().get_or_insert_default().replace(waiter);
    }

    /// Wakes a thread or a drowse future. A foreign waker is returned instead, and the caller must see
    /// that it is woken. A thread stays registered.
    pub fn notify(&self) -> Option<Waker> {
        let mut slot = self.0.try_lock()?;
        if let Some(Waiter::Thread(thread)) = slot.as_deref()? {
            let thread = thread.clone();
            // The woken thread may run at once and want this lock.
            drop(slot);
            thread.unpark();
            return None;
        }
        let waiter = slot.as_mut()?.take()?;
        drop(slot);
        match waiter {
            Waiter::Future(future_state) => {
                future_state.ask_for_poll();
                None
            }
            Waiter::Foreign(waker) => Some(waker),
            Waiter::Thread(_) => None,
        }
    }

    /// Drops the waiter and its box, after the unlock.
    pub(super) fn clear(&self) {
        let _previous = self.0.lock().take();
    }

    /// Drops the waiter, but does not free its box.
    #[inline]
    pub(super) fn forget(&mut self) {
        if let Some(waiter) = self.0.get_mut() {
            **waiter = None;
        }
    }
}
