//! What a future waits for, and the waker that its polls are given.
//!
//! A future keeps its own sleeps and limits. After each poll it tells the engine of the earliest
//! sleep and the tightest limit. So neither costs a step of its own, and one that is dropped within
//! a poll leaves no trace. A future that has none takes no lock here.
//!
//! A combinator may wait with a waker of its own, which is user code. Such a *relay* is kept here and
//! called at the start of the next poll, under the future's own budget. If the present poll does not
//! end, because it waits in a `block_on`, a reminder has an ordinary thread call the relay.
//!
//! The engine knows whether a poll is waiting or running. `woken` only spares it a step for each
//! further wake. The first wake sets the flag, and it is cleared just before the next poll, so a wake
//! that finds it set is seen by that poll.

use std::cell::RefCell;
use std::mem;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::{Arc, OnceLock, Weak, atomic};
use std::task::{self, Context, Waker};
use std::time::Instant;

use super::coop::with_full_quota;
use super::entries::{Entries, LimitKey, Phase, SleepEntry, SleepKey};
use super::local::collect_wake;
use super::panic::contain;
use super::work::{NextPollLimit, Pending};
use crate::engine::TaskId;
use crate::platform::{AtomicBool, Lock, thread_local};
use crate::schedule::Span;

thread_local! {
    /// The waits of the future that this thread is polling.
    static POLLED: RefCell<Option<Arc<Waits>>> = const { RefCell::new(None) };
}

/// The executor, as a future sees it.
pub(in crate::runtime) trait Scheduler: Send + Sync {
    /// Asks for a poll, which the calling thread has caused just now.
    fn wake(&self, future: TaskId);

    /// Has an ordinary thread call [`Waits::handle_reminder`] at `at`. This replaces any earlier
    /// request for the same future.
    fn remind(&self, waits: &Arc<Waits>, at: Option<Instant>);
}

/// How soon after a wake a future's poll is due, and how soon it must start.
#[derive(Clone, Copy, Debug)]
pub(in crate::runtime) struct Urgency {
    pub window: Span,
    pub start_within: Span,
}

/// A future's waker, and all that the future has registered. The fields that each poll and each wake
/// need come first, so that they share a cache line or two.
#[repr(C)]
pub(in crate::runtime) struct Waits {
    woken: AtomicBool,
    /// Whether a poll has to consult `entries`. Only polls add entries, and only polls use this
    /// flag, so the engine's order between them is all the order that it needs.
    has_entries: atomic::AtomicBool,
    executor: Weak<dyn Scheduler>,
    /// Set in the step that accepts the future, and so before its first poll.
    id: OnceLock<TaskId>,
    urgency: Urgency,
    /// No relay is cloned, woken or dropped under this lock.
    entries: Lock<Entries>,
}

/// The references to a future's `Waits` that each poll needs. They are made once, so that no poll
/// changes a reference count.
pub(super) struct Poller {
    waker: Waker,
    /// Lent to the thread during a poll.
    waits: Option<Arc<Waits>>,
}

impl Poller {
    pub fn new(waits: &Arc<Waits>) -> Self {
        Self {
            waker: Arc::clone(waits).into(),
            waits: Some(Arc::clone(waits)),
        }
    }
}

/// What a poll has to tell the engine, beside its result.
#[derive(Default)]
pub(super) struct AfterPoll {
    pub pending: Pending,
    /// If the poll has ended a request late, the time at which that request was due.
    pub missed_request: Option<Instant>,
}

impl Waits {
    pub fn new(executor: Weak<dyn Scheduler>, urgency: Urgency) -> Self {
        Self {
            woken: AtomicBool::new(true),
            has_entries: atomic::AtomicBool::new(false),
            executor,
            id: OnceLock::new(),
            urgency,
            entries: Lock::default(),
        }
    }

    /// The waits of the future that the calling thread is polling.
    pub fn current() -> Option<Arc<Self>> {
        POLLED.try_with(|polled| polled.borrow().clone()).ok()?
    }

    pub fn set_id(&self, id: TaskId) {
        _ = self.id.set(id);
    }

    pub fn urgency(&self) -> Urgency {
        self.urgency
    }

    /// Whether `waker` is this future's own, so that waking it runs no user code.
    pub fn owns(self: &Arc<Self>, waker: &Waker) -> bool {
        waker.data() == Arc::as_ptr(self).cast()
    }

    pub fn is_over(&self) -> bool {
        self.entries.lock().phase == Phase::Over
    }

    pub fn ask_for_poll(&self) {
        if let Some(id) = self.mark_woken()
            && !collect_wake(&self.executor, id)
            && let Some(executor) = self.executor.upgrade()
        {
            executor.wake(id);
        }
    }

    /// Returns the future's id if this is its first wake since its last poll began. The caller must
    /// then ask the engine for a poll.
    #[inline]
    fn mark_woken(&self) -> Option<TaskId> {
        if self.woken.swap(true, AcqRel) {
            return None;
        }
        self.id.get().copied()
    }

    /// Runs `poll` as this future's poll, with its waker and a full quota. `poll` must not unwind.
    #[inline]
    pub(super) fn run_poll<R>(
        self: &Arc<Self>,
        poller: &mut Poller,
        poll: impl FnOnce(&mut Context<'_>) -> R,
    ) -> (R, AfterPoll) {
        if self.has_entries.load(Relaxed) {
            self.begin_poll_with_entries();
        } else {
            self.listen_for_wakes();
        }

        POLLED.with(|polled| polled.replace(poller.waits.take()));
        let result = with_full_quota(|| poll(&mut Context::from_waker(&poller.waker)));
        poller.waits = POLLED.with(|polled| polled.take());

        if self.has_entries.load(Relaxed) {
            (result, self.end_poll_with_entries())
        } else {
            (result, AfterPoll::default())
        }
    }

    /// Has the next wake ask for a poll.
    #[inline]
    fn listen_for_wakes(&self) {
        // Pairs with the swap in `mark_woken`.
        self.woken.swap(false, AcqRel);
    }

    /// Has wakes do nothing, until the next poll begins.
    pub(super) fn ignore_wakes(&self) {
        self.woken.swap(true, AcqRel);
    }

    fn begin_poll_with_entries(&self) {
        let mut entries = self.entries.lock();
        if entries.has_arrivals() || entries.has_sleeps() {
            drop(entries);
            // The relays that are due are what this poll is for, and must not ask for another.
            self.ignore_wakes();
            self.call_due_relays();
            entries = self.entries.lock();
        }
        self.listen_for_wakes();
        entries.phase = Phase::Polling { reminder: None };
        // An event that came just before `woken` was cleared has asked for no poll.
        let has_late_arrivals = entries.has_arrivals();
        drop(entries);
        if has_late_arrivals {
            self.call_due_relays();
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
    fn add<R>(&self, add: impl FnOnce(&mut Entries) -> R) -> R {
        self.has_entries.store(true, Relaxed);
        let mut entries = self.entries.lock();
        if entries.phase == Phase::Idle {
            entries.phase = Phase::Polling { reminder: None };
        }
        add(&mut entries)
    }

    /// Wakes and drops every relay, once the future has ended. Whoever shares a sleep with it must
    /// poll that sleep again, and a relay that stayed would keep the future's memory for ever.
    pub(super) fn close(&self) {
        let mut entries = self.entries.lock();
        let left = mem::take(&mut *entries);
        entries.phase = Phase::Over;
        drop(entries);
        for relay in left.into_relays() {
            contain(|| relay.wake());
        }
    }

    /// BlockingCalls the relays that are due while a poll goes on, as the start of the next poll would.
    pub fn handle_reminder(self: &Arc<Self>) {
        let mut entries = self.entries.lock();
        let Phase::Polling { reminder } = &mut entries.phase else {
            return;
        };
        *reminder = None;
        drop(entries);

        self.call_due_relays();
        // That has also forgotten the ended sleeps that have no relay, and they need a poll.
        self.ask_for_poll();

        let mut entries = self.entries.lock();
        let next_end = entries.first_relayed_end();
        let reminder = next_end.and_then(|end| entries.advance_reminder(end));
        drop(entries);
        if reminder.is_some() {
            self.set_reminder(reminder);
        }
    }

    /// Has `waker` woken after `end`, in a poll that starts by `latest`.
    /// Only the running poll may call this.
    pub(super) fn add_sleep(
        self: Arc<Self>,
        end: Instant,
        latest: Instant,
        waker: &Waker,
    ) -> SleepGuard {
        let relay = self.relay_for(waker);
        let mut reminder = None;
        let key = self.add(|entries| {
            if relay.is_some() {
                reminder = entries.advance_reminder(end);
            }
            entries.add_sleep(end, SleepEntry { latest, relay })
        });
        if reminder.is_some() {
            self.set_reminder(reminder);
        }
        SleepGuard { waits: self, key }
    }

    /// Bounds the future's polls until the guard is dropped. Only the running poll may call this.
    pub(super) fn add_limit(self: Arc<Self>, limit: NextPollLimit) -> LimitGuard {
        let key = self.add(|entries| entries.add_limit(limit));
        LimitGuard { waits: self, key }
    }

    /// Has the running poll counted as late, because it has ended a request that was `due` earlier.
    pub(super) fn note_missed_request(&self, due: Instant) {
        self.add(|entries| {
            let earliest = entries.missed_request.map_or(due, |other| other.min(due));
            entries.missed_request = Some(earliest);
        });
    }

    fn relay_for(self: &Arc<Self>, waker: &Waker) -> Option<Waker> {
        (!self.owns(waker)).then(|| waker.clone())
    }

    fn call_due_relays(&self) {
        let mut now = None;
        loop {
            let read_clock_once = || *now.get_or_insert_with(Instant::now);
            let Some(relay) = self.entries.lock().take_due_relay(read_clock_once) else {
                return;
            };
            contain(|| relay.wake());
        }
    }

    fn set_reminder(self: &Arc<Self>, at: Option<Instant>) {
        if let Some(executor) = self.executor.upgrade() {
            executor.remind(self, at);
        }
    }
}

/// A combinator's waker that a future keeps for an event on a descriptor.
#[cfg(unix)]
#[derive(Clone, Copy)]
pub(in crate::runtime) struct Relay {
    number: u64,
    /// The addresses of the waker's data and code. No other waker can have both while this is kept.
    identity: [usize; 2],
}

#[cfg(unix)]
impl Relay {
    /// Whether both wake the same thing.
    pub fn will_wake(self, other: Self) -> bool {
        self.identity == other.identity
    }
}

#[cfg(unix)]
impl Waits {
    /// Keeps `waker` for an event, unless it is the future's own. Only the running poll may call this.
    pub fn add_relay(self: &Arc<Self>, waker: &Waker) -> Option<Relay> {
        let relay = self.relay_for(waker)?;
        let identity = [
            relay.data().addr(),
            std::ptr::from_ref(relay.vtable()).addr(),
        ];
        let number = self.add(|entries| entries.add_relay(relay));
        Some(Relay { number, identity })
    }

    pub fn remove_relay(&self, relay: Relay) {
        let _dropped_after_unlock = self.entries.lock().remove_relay(relay.number);
    }

    /// Has the next poll begin by calling `relay`. Returns the future's id if the caller must ask the
    /// engine for that poll. This runs no user code.
    #[must_use]
    pub fn handle_event(self: &Arc<Self>, relay: Option<Relay>) -> Option<TaskId> {
        if let Some(relay) = relay {
            let mut entries = self.entries.lock();
            if !entries.mark_arrived(relay.number) {
                return None;
            }
            let reminder = entries.advance_reminder(Instant::now());
            drop(entries);
            if reminder.is_some() {
                self.set_reminder(reminder);
            }
        }
        self.mark_woken()
    }
}

impl task::Wake for Waits {
    fn wake(self: Arc<Self>) {
        self.ask_for_poll();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        self.ask_for_poll();
    }
}

/// A sleep's entry with one future. Dropping the guard withdraws the entry.
pub(super) struct SleepGuard {
    waits: Arc<Waits>,
    key: SleepKey,
}

impl SleepGuard {
    pub fn waits(&self) -> &Arc<Waits> {
        &self.waits
    }

    /// Gives the entry new times, unless it has ended and its waker has been woken already.
    pub fn reschedule(&mut self, end: Instant, latest: Instant) {
        let mut entries = self.waits.entries.lock();
        let Some(SleepEntry { relay, .. }) = entries.remove_sleep(self.key) else {
            return;
        };
        let reminder = relay.as_ref().and_then(|_| entries.advance_reminder(end));
        self.key = entries.add_sleep(end, SleepEntry { latest, relay });
        drop(entries);
        if reminder.is_some() {
            self.waits.set_reminder(reminder);
        }
        // The engine hears of a future's sleeps only when a poll ends.
        let is_own_poll = Waits::current().is_some_and(|polled| Arc::ptr_eq(&polled, &self.waits));
        if !is_own_poll {
            self.waits.ask_for_poll();
        }
    }
}

impl Drop for SleepGuard {
    fn drop(&mut self) {
        let _dropped_after_unlock = self.waits.entries.lock().remove_sleep(self.key);
    }
}

/// A limit's entry with one future. Dropping the guard lifts the limit.
pub(super) struct LimitGuard {
    waits: Arc<Waits>,
    key: LimitKey,
}

impl Drop for LimitGuard {
    fn drop(&mut self) {
        self.waits.entries.lock().remove_limit(self.key);
    }
}
