//! The entries of the futures that wait for descriptors, and how those entries leave the table.
//!
//! Waking a waiter steps the engine, and withdrawing one drops a waker, which is user code. Neither may
//! happen under the table's lock, so waiters leave through an outbox that is emptied afterwards.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::task::Waker;

use arrayvec::ArrayVec;

use super::shared::{Role, Shared};
use crate::engine::{Outbox, Waiter, Wake, Wakes};
use crate::runtime::job::{FutureState, Relay};

/// Identifies one operation on a descriptor, such as one call of `read_with`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::runtime) struct OperationId(u64);

impl OperationId {
    pub fn next() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self(NEXT.fetch_add(1, Relaxed))
    }
}

/// One future's wait for one operation.
pub(super) struct FutureWaiter {
    /// `None` for a call of `AsyncRead` or `AsyncWrite`. Nothing tells which of those calls belong
    /// together or when their caller gives up, so each waker stays until the next event.
    operation: Option<OperationId>,
    future_state: Arc<FutureState>,
    relay: Option<Relay>,
}

impl FutureWaiter {
    /// Makes a waiter for the future that the calling thread is polling.
    pub fn new(
        operation: Option<OperationId>,
        future_state: Arc<FutureState>,
        waker: &Waker,
    ) -> Self {
        Self {
            operation,
            relay: future_state.add_relay(waker),
            future_state,
        }
    }

    pub fn is_for(&self, operation: OperationId) -> bool {
        self.operation == Some(operation)
    }

    pub fn withdraw(self) {
        if let Some(relay) = self.relay {
            self.future_state.remove_relay(relay);
        }
    }

    fn has_same_waker(&self, other: &Self) -> bool {
        match (self.relay, other.relay) {
            (Some(ours), Some(theirs)) => ours.will_wake(theirs),
            (None, None) => true,
            _ => false,
        }
    }
}

impl Waiter for FutureWaiter {
    fn replaces(&self, older: &Self) -> bool {
        if self.operation != older.operation {
            return false;
        }
        let is_same_future = Arc::ptr_eq(&self.future_state, &older.future_state);
        match self.operation {
            // Futures that share an operation each keep their own deadline, until they end.
            Some(_) => is_same_future || older.future_state.is_over(),
            None => is_same_future && self.has_same_waker(older),
        }
    }

    fn may_be_abandoned(&self) -> bool {
        self.operation.is_none()
    }
}

struct RemovedWaiter {
    waiter: FutureWaiter,
    /// `None` if the waiter is withdrawn, and not woken.
    wake: Option<Wake>,
}

/// The waiters that have left the table. A lane that checks for events between jobs has no budget in
/// which to wait for the allocator, so the first `INLINE` of them need no allocation.
#[derive(Default)]
pub(super) struct WaiterOutbox<const INLINE: usize> {
    first: ArrayVec<RemovedWaiter, INLINE>,
    rest: Vec<RemovedWaiter>,
}

impl<const INLINE: usize> WaiterOutbox<INLINE> {
    /// Empties the outbox. The caller must not hold the table's lock.
    #[inline]
    pub fn wake_or_withdraw(&mut self, shared: &Shared) {
        if !self.first.is_empty() || !self.rest.is_empty() {
            wake_or_withdraw(shared, &mut self.first.drain(..).chain(self.rest.drain(..)));
        }
    }

    fn push(&mut self, waiter: RemovedWaiter) {
        if let Err(full) = self.first.try_push(waiter) {
            self.rest.push(full.element());
        }
    }
}

impl<const INLINE: usize> Outbox<FutureWaiter> for WaiterOutbox<INLINE> {
    fn wake(&mut self, waiter: FutureWaiter, wake: Wake) {
        let wake = Some(wake);
        self.push(RemovedWaiter { waiter, wake });
    }

    fn withdraw(&mut self, waiter: FutureWaiter) {
        self.push(RemovedWaiter { waiter, wake: None });
    }
}

fn wake_or_withdraw(shared: &Shared, removed: &mut dyn Iterator<Item = RemovedWaiter>) {
    let mut wakes = Wakes::new();
    let submit = |wakes: &mut Wakes| {
        shared.step(Role::Other, |state, now| {
            state.engine.handle_wakes(now, wakes);
        });
        wakes.clear();
    };
    for RemovedWaiter { waiter, wake } in removed {
        let Some(wake) = wake else {
            waiter.withdraw();
            continue;
        };
        if let Some(future) = waiter.future_state.handle_event(waiter.relay) {
            wakes.push((future, wake));
        }
        if wakes.is_full() {
            submit(&mut wakes);
        }
    }
    if !wakes.is_empty() {
        submit(&mut wakes);
    }
}
