//! A lock whose holder always gets to run. The executor's lock is one, and so is each batch's.
//!
//! Priority inheritance lends the holder only the waiter's priority, and a job of a higher priority can
//! still keep the holder off its core. So a waiter that has waited long wakes the supervisor. The
//! supervisor then waits for the executor's lock, and lends its own priority, the highest, to the holder.
//!
//! The supervisor's priority also reaches the holder of any other lock of this type, by a chain of
//! inheritance. That needs one rule: when a thread waits for such a lock, either that thread or the lock's
//! holder also holds the executor's lock.

use std::sync::Arc;

use crossbeam::utils::CachePadded;

use super::lock_wait::off_budget;
use crate::platform::{Alarm, Lock};

pub(in crate::runtime) struct BoostedLock<T> {
    lock: Lock<T>,
    /// Wakes the supervisor. It is `None` in best-effort mode, where there is no priority to lend.
    supervisor: Option<Arc<Alarm>>,
}

impl<T> BoostedLock<T> {
    pub fn new(data: T, supervisor: Option<&Arc<Alarm>>) -> CachePadded<Self> {
        CachePadded::new(Self {
            lock: Lock::new(data),
            supervisor: supervisor.cloned(),
        })
    }

    /// Records the holder's core, so that a waiter on the same core does not spin in vain.
    #[inline]
    pub fn note_core(&self) {
        self.lock.note_core();
    }

    /// Holds the lock for `visit`. If a job has to wait for the lock, that is not charged to its budget.
    #[inline(always)]
    pub fn with<R>(&self, visit: impl FnOnce(&mut T) -> R) -> R {
        let wake_supervisor = || {
            if let Some(supervisor) = &self.supervisor {
                supervisor.ring();
            }
        };
        let wait = || off_budget(|| self.lock.lock_or(wake_supervisor));
        visit(&mut self.lock.try_lock().unwrap_or_else(wait))
    }

    /// Like `with`, but returns `None` if the lock is taken.
    #[inline]
    pub fn try_with<R>(&self, visit: impl FnOnce(&mut T) -> R) -> Option<R> {
        self.lock.try_lock().map(|mut data| visit(&mut data))
    }
}
