//! A handle's way back to its executor, which costs nothing to copy.
//!
//! Counting references would add two atomic operations to every `spawn`, on a cache line that all
//! spawners share, for the sake of a `cancel` that few handles see. So each executor rents a place
//! that is never freed, and a link is that place and the number of the tenancy.

use std::any::Any;
use std::sync::{Arc, Weak};

use parking_lot::{Mutex, RwLock};

/// Written only when an executor is built or gone, so no reader waits while it lives.
type Place = RwLock<(u64, Option<Weak<dyn Any + Send + Sync>>)>;

/// There are only as many places as there have been executors at one time.
static VACANT: Mutex<Vec<&'static Place>> = Mutex::new(Vec::new());

#[derive(Clone, Copy)]
pub(in crate::runtime) struct Link {
    place: &'static Place,
    tenancy: u64,
}

impl Link {
    /// `None` once nothing is left of the executor.
    pub fn executor<E: Any + Send + Sync>(self) -> Option<Arc<E>> {
        let place = self.place.read();
        let tenant = place.1.as_ref().filter(|_| place.0 == self.tenancy);
        tenant?.upgrade()?.downcast().ok()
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
        VACANT.lock().push(self.0.place);
    }
}
