//! The executors that know of one descriptor, and its key with each.
//!
//! A descriptor has one key with an executor, from its first wait or write there until its `Async` is dropped.

use std::io;
use std::os::fd::RawFd;
use std::sync::{Arc, OnceLock, Weak};

use crate::engine::Key;
use crate::platform::Lock;
use crate::runtime::threads::{Shared, start_watching, stop_watching};

/// This must be dropped while the descriptor is open.
#[derive(Default)]
pub(super) struct Registrations {
    /// Nearly every descriptor meets only one executor, which is then found without a lock.
    first: OnceLock<Registration>,
    /// Whoever adds a registration, even the first, holds this lock.
    others: Lock<Vec<Registration>>,
}

#[derive(Clone)]
struct Registration {
    executor: Weak<Shared>,
    key: Key,
}

impl Registration {
    fn is_with(&self, shared: &Arc<Shared>) -> bool {
        self.executor.as_ptr() == Arc::as_ptr(shared)
    }
}

impl Registrations {
    /// The descriptor's key with this executor. The first call for an executor registers the descriptor there.
    #[inline]
    pub fn key_for(&self, shared: &Arc<Shared>, raw: RawFd) -> io::Result<Key> {
        match self.first.get() {
            Some(first) if first.is_with(shared) => Ok(first.key),
            _ => self.find_or_add(shared, raw),
        }
    }

    /// Visits the executors that are still there. No lock is held meanwhile.
    pub fn for_each(&self, mut visit: impl FnMut(&Arc<Shared>, Key)) {
        let others = self.others.lock().clone();
        for registration in self.first.get().into_iter().chain(&others) {
            // A forked child shares its parent's sets of descriptors, and must leave them alone.
            if let Some(shared) = registration.executor.upgrade()
                && !shared.is_in_forked_child()
            {
                visit(&shared, registration.key);
            }
        }
    }

    fn find_or_add(&self, shared: &Arc<Shared>, raw: RawFd) -> io::Result<Key> {
        let mut others = self.others.lock();
        let mut all = self.first.get().into_iter().chain(others.iter());
        if let Some(known) = all.find(|registration| registration.is_with(shared)) {
            return Ok(known.key);
        }
        let key = start_watching(shared, raw)?;
        let executor = Arc::downgrade(shared);
        if let Err(not_first) = self.first.set(Registration { executor, key }) {
            others.retain(|registration| registration.executor.strong_count() > 0);
            others.push(not_first);
        }
        Ok(key)
    }
}

impl Drop for Registrations {
    fn drop(&mut self) {
        self.for_each(stop_watching);
    }
}
