//! A weak reference from a handle to its executor, which costs nothing to copy.
//!
//! A `Weak` in each handle would add two atomic operations to every `spawn`, on a cache line that all
//! spawners share. Only `cancel` and its like need the executor, and few handles see those calls. So each
//! executor registers in an entry that is never freed, and a link is that entry and a generation number.
//!
//! A later executor may reuse the entry, but always with a higher generation. A link therefore never
//! leads to an executor other than its own.

use std::any::Any;
use std::sync::{Arc, Weak};

use parking_lot::{Mutex, RwLock};

use crate::engine::Refusal;
use crate::platform::Process;

/// An entry is written only when its executor is built or dropped, so no reader waits in between.
#[derive(Default)]
struct Entry {
    generation: u32,
    executor: Option<Weak<dyn Any + Send + Sync>>,
}

/// The entries that no executor uses now. Reusing them bounds their number by the most executors that
/// have existed at one time.
static VACANT: Mutex<Vec<&'static RwLock<Entry>>> = Mutex::new(Vec::new());

#[derive(Clone, Copy)]
pub(in crate::runtime) struct Link {
    entry: &'static RwLock<Entry>,
    generation: u32,
    /// The process that built the executor.
    process: Process,
}

impl Link {
    /// Returns `None` once nothing is left of the executor, and in a forked child.
    pub fn executor<E: Any + Send + Sync>(self) -> Option<Arc<E>> {
        self.check_process().ok()?;
        let entry = self.entry.read();
        if entry.generation != self.generation {
            return None;
        }
        entry.executor.as_ref()?.upgrade()?.downcast().ok()
    }

    /// Fails in a forked child, which must leave the executor alone. The child would otherwise move its
    /// parent's timers, change the priorities of its parent's threads, or wait for a lock whose holder
    /// exists only in the parent.
    #[inline]
    pub fn check_process(self) -> Result<(), Refusal> {
        if self.process.is_current() {
            Ok(())
        } else {
            Err(Refusal::Forked)
        }
    }

    /// Panics in a forked child. This is for calls that cannot return an error, and would hang there.
    #[inline]
    pub fn assert_process(self) {
        if let Err(reason) = self.check_process() {
            panic!("{reason}");
        }
    }
}

/// An executor's hold on its entry. Dropping it frees the entry for reuse.
pub(super) struct LinkOwner(Link);

impl LinkOwner {
    pub fn new(executor: Weak<dyn Any + Send + Sync>) -> Self {
        let vacant = VACANT.lock().pop();
        let entry = vacant.unwrap_or_else(|| Box::leak(Box::default()));
        let mut contents = entry.write();
        contents.generation += 1;
        contents.executor = Some(executor);
        Self(Link {
            entry,
            generation: contents.generation,
            process: Process::current(),
        })
    }

    #[inline]
    pub fn link(&self) -> Link {
        self.0
    }
}

impl Drop for LinkOwner {
    fn drop(&mut self) {
        let link = self.0;
        link.entry.write().executor = None;
        // An entry whose generations are used up is never reused.
        if link.generation < u32::MAX {
            VACANT.lock().push(link.entry);
        }
    }
}
