//! What happens before and after each poll of a future.
//!
//! Before a poll, the relays that are due are woken. During the poll, the thread knows the future's state,
//! so that sleeps and descriptors can register with it. Afterwards the engine is told what they ask for.

use std::cell::RefCell;
use std::mem;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Waker};
use std::time::Instant;

use super::entries::{Entries, Phase};
use super::waker::FutureState;
use crate::platform::thread_local;
use crate::runtime::job::coop::with_full_quota;
use crate::runtime::job::panic::contain;
use crate::runtime::job::work::Pending;

thread_local! {
    /// The state of the future that this thread is polling.
    static POLLED: RefCell<Option<Arc<FutureState>>> = const { RefCell::new(None) };
}

/// The references to a future's state that each poll needs. They are made once, so that no poll
/// changes a reference count.
pub(in crate::runtime::job) struct PollRefs {
    waker: Waker,
    /// Lent to the thread during a poll.
    future_state: Option<Arc<FutureState>>,
}

impl PollRefs {
    pub fn new(future_state: &Arc<FutureState>) -> Self {
        Self {
            waker: Arc::clone(future_state).into(),
            future_state: Some(Arc::clone(future_state)),
        }
    }
}

/// What a poll has to tell the engine, beside its result.
#[derive(Default)]
pub(in crate::runtime::job) struct AfterPoll {
    pub pending: Pending,
    /// If the poll has ended a request late, the time at which that request was due.
    pub missed_request: Option<Instant>,
}

impl FutureState {
    /// The state of the future that the calling thread is polling.
    pub fn current() -> Option<Arc<Self>> {
        POLLED.try_with(|polled| polled.borrow().clone()).ok()?
    }

    /// Runs `poll` as this future's poll, with its waker and a full quota. `poll` must not unwind.
    #[inline]
    pub(in crate::runtime::job) fn run_poll<R>(
        self: &Arc<Self>,
        refs: &mut PollRefs,
        poll: impl FnOnce(&mut Context<'_>) -> R,
    ) -> (R, AfterPoll) {
        if self.has_entries.load(Relaxed) {
            self.begin_poll_with_entries();
        } else {
            self.listen_for_wakes();
        }

        POLLED.with(|polled| polled.replace(refs.future_state.take()));
        let result = with_full_quota(|| poll(&mut Context::from_waker(&refs.waker)));
        refs.future_state = POLLED.with(|polled| polled.take());

        if self.has_entries.load(Relaxed) {
            (result, self.end_poll_with_entries())
        } else {
            (result, AfterPoll::default())
        }
    }

    fn begin_poll_with_entries(&self) {
        let mut entries = self.entries.lock();
        if entries.has_arrivals() || entries.has_sleeps() {
            drop(entries);
            // Waking a relay wakes this future too. This poll serves that wake, so no other is needed.
            self.ignore_wakes();
            self.wake_due_relays();
            entries = self.entries.lock();
        }
        self.listen_for_wakes();
        entries.phase = Phase::Polling { reminder: None };
        // An event that came while wakes were ignored has asked for no poll, so this poll must handle it.
        let has_late_arrivals = entries.has_arrivals();
        drop(entries);
        if has_late_arrivals {
            self.wake_due_relays();
        }
    }

    fn end_poll_with_entries(self: &Arc<Self>) -> AfterPoll {
        let mut entries = self.entries.lock();
        let phase = mem::replace(&mut entries.phase, Phase::Idle);
        let after = AfterPoll {
            pending: entries.pending(),
            missed_request: entries.missed_request.take(),
        };
        self.has_entries.store(!entries.is_empty(), Relaxed);
        drop(entries);
        if let Phase::Polling { reminder: Some(_) } = phase {
            self.set_reminder(None);
        }
        after
    }

    /// Lets the running poll add to the entries. Only that poll may call this.
    pub(super) fn add<R>(&self, add: impl FnOnce(&mut Entries) -> R) -> R {
        self.has_entries.store(true, Relaxed);
        let mut entries = self.entries.lock();
        if entries.phase == Phase::Idle {
            entries.phase = Phase::Polling { reminder: None };
        }
        add(&mut entries)
    }

    /// Wakes and drops every relay, once the future has ended. Another future that shares a sleep with this
    /// one must poll that sleep again. A relay that stayed would also keep this future's memory for ever.
    pub(in crate::runtime::job) fn close(&self) {
        let mut entries = self.entries.lock();
        let left = mem::take(&mut *entries);
        entries.phase = Phase::Over;
        drop(entries);
        for relay in left.into_relays() {
            contain(|| relay.wake());
        }
    }
}
