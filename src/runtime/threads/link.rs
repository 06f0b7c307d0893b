//! A handle's way back to its executor, which costs nothing to copy.
//!
//! Counting references would add two atomic operations to every `spawn`, on a cache line that all
//! spawners share, for the sake of a `cancel` that few handles see. So each executor rents a place
//! that is never freed, and a link is that place and the number of the tenancy.

use std::any::Any;
use std::sync::{Arc, Weak};

use parking_lot::{Mutex, RwLock};

use crate::engine::Refusal;
use crate::platform::Process;

/// Written only when an executor is built or gone, so no reader waits while it lives.
type Place = RwLock<(u32, Option<Weak<dyn Any + Send + Sync>>)>;

/// There are only as many places as there have been executors at one time.
static VACANT: Mutex<Vec<&'static Place>> = Mutex::new(Vec::new());

#[derive(Clone, Copy)]
pub(in crate::runtime) struct Link {
    place: &'static Place,
    tenancy: u32,
    process: Process,
}

impl Link {
    /// `None` once nothing is left of the executor, and in a forked child.
    pub fn executor<E: Any + Send + Sync>(self) -> Option<Arc<E>> {
        self.check_process().ok()?;
        let place = self.place.read();
        let tenant = place.1.as_ref().filter(|_| place.0 == self.tenancy);
        tenant?.upgrade()?.downcast().ok()
    }

    /// Fails in a forked child, which must leave the executor alone: it would move its parent's
    /// timers and change its threads' priorities, or wait for a lock whose holder is not there.
    #[inline]
    pub fn check_process(self) -> Result<(), Refusal> {
        match self.process.is_current() {
            true => Ok(()),
            false => Err(Refusal::Forked),
        }
    }

    /// For what has no way to refuse, and in a forked child would never end.
    #[inline]
    pub fn assert_process(self) {
        if let Err(reason) = self.check_process() {
            panic!("{reason}");
        }
    }
}

pub(super) struct Tenancy(Link);

impl Tenancy {
    pub fn new(executor: Weak<dyn Any + Send + Sync>) -> Self {
        let vacant = VACANT.lock().pop();
        let place = vacant.unwrap_or_else(|| Box::leak(Box::default()));
        let mut tenant = place.write();
        *tenant = (tenant.0 + 1, Some(executor));
        Self(Link {
            place,
            tenancy: tenant.0,
            process: Process::current(),
        })
    }

    #[inline]
    pub fn link(&self) -> Link {
        self.0
    }
}

impl Drop for Tenancy {
    fn drop(&mut self) {
        self.0.place.write().1 = None;
        // A place whose numbers are used up is not let again.
        if self.0.tenancy < u32::MAX {
            VACANT.lock().push(self.0.place);
        }
    }
}
