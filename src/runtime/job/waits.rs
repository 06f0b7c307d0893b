//! What a future waits for, and the waker that its polls are given.
//!
//! A future keeps its own sleeps. After each poll it tells the engine of the earliest, which is its
//! one entry in the timetable. So a sleep costs no step of its own, and one that is dropped within a
//! poll leaves no trace.
//!
//! A combinator may wait with a waker of its own, which is user code. Such a *relay* is kept here and
//! called at the start of the next poll, under the future's own budget. If the present poll does not
//! end, because it waits in a `block_on`, a reminder has an ordinary thread call it.
//!
//! Whether a poll is waiting or running is the engine's to know. `woken` only spares it a step for
//! each further wake: it is set by the first, and cleared just before the next poll, so a wake that
//! finds it set is seen by that poll.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::mem;
use std::sync::atomic::Ordering::AcqRel;
use std::sync::{Arc, OnceLock, Weak};
use std::task::{self, Context, Waker};
use std::time::{Duration, Instant};

use super::panic::contain;
use super::work::SleepEnd;
use crate::engine::{TaskId, Wake};
use crate::platform::{AtomicBool, Lock, thread_local};
use crate::schedule::Span;

/// A poll that goes on for this long after it has left a relay may be waiting for it.
const PATIENCE: Duration = Duration::from_millis(5);
/// How many sleeps are searched for the one that can be stretched least.
const MOST_SEARCHED: usize = 64;
const OPERATIONS_A_POLL: u32 = 128;

thread_local! {
    /// Those of the future that this thread is polling.
    static POLLED: RefCell<Option<Arc<Waits>>> = const { RefCell::new(None) };
    /// How many more operations on descriptors that poll may make before they yield.
    static OPERATIONS_LEFT: Cell<Option<u32>> = const { Cell::new(None) };
}

/// The executor, as a future sees it.
pub(in crate::runtime) trait Scheduler: Send + Sync {
    /// `wake` is `None` for one that comes now, from the calling thread.
    fn wake(&self, future: TaskId, wake: Option<Wake>);

    /// Has [`Waits::handle_reminder`] called at `at` on an ordinary thread, in place of the last time.
    fn remind(&self, waits: &Arc<Waits>, at: Option<Instant>);
}

/// How soon after a wake a future's poll is due, and must start.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(not(unix), expect(dead_code))]
pub(in crate::runtime) struct Urgency {
    pub window: Span,
    pub start_within: Span,
}

pub(in crate::runtime) struct Waits {
    woken: AtomicBool,
    executor: Weak<dyn Scheduler>,
    /// Set in the step that accepts the future, and so before its first poll.
    id: OnceLock<TaskId>,
    #[cfg_attr(not(unix), expect(dead_code))]
    urgency: Urgency,
    /// No relay is cloned, woken or dropped under this lock.
    list: Lock<List>,
}

/// The references to a future's waits that each of its polls needs, so that none has to count one.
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

/// When a sleep ends, and a number that tells it from others.
type SleepKey = (Instant, u64);

#[derive(Default)]
struct List {
    /// Each with the latest start of its poll, and its relay.
    sleeps: BTreeMap<SleepKey, (Instant, Option<Waker>)>,
    /// The relays that wait for events.
    relays: BTreeMap<u64, Waker>,
    /// Those whose events have come.
    arrived: Vec<u64>,
    numbered: u64,
    phase: Phase,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Phase {
    #[default]
    Between,
    Polled {
        reminder: Option<Instant>,
    },
    Over,
}

impl List {
    fn next_number(&mut self) -> u64 {
        self.numbered += 1;
        self.numbered
    }

    /// Forgets what is due, up to the first that has a relay.
    fn next_due(&mut self, mut now: impl FnMut() -> Instant) -> Option<Waker> {
        while let Some(number) = self.arrived.pop() {
            if let Some(relay) = self.relays.remove(&number) {
                return Some(relay);
            }
        }
        loop {
            let first = self.sleeps.first_entry().filter(|it| it.key().0 <= now())?;
            if let (_, Some(relay)) = first.remove() {
                return Some(relay);
            }
        }
    }

    fn sleep_end(&self) -> Option<SleepEnd> {
        let (&(at, _), &(mut latest, _)) = self.sleeps.first_key_value()?;
        for (searched, (&(end, _), &(own_latest, _))) in self.sleeps.iter().enumerate().skip(1) {
            if end >= latest || searched == MOST_SEARCHED {
                latest = latest.min(end);
                break;
            }
            latest = latest.min(own_latest);
        }
        Some((at, latest))
    }

    /// Hears of a relay that is due at `due`. Returns when to be reminded, if that is news.
    fn hasten_reminder(&mut self, due: Instant) -> Option<Instant> {
        let Phase::Polled { reminder } = &mut self.phase else {
            return None;
        };
        let at = due.max(Instant::now() + PATIENCE);
        (reminder.is_none_or(|it| at < it)).then(|| *reminder.insert(at))
    }
}

impl Waits {
    pub fn new(executor: Weak<dyn Scheduler>, urgency: Urgency) -> Self {
        Self {
            woken: AtomicBool::new(true),
            executor,
            id: OnceLock::new(),
            urgency,
            list: Lock::default(),
        }
    }

    /// Those of the future that the calling thread is polling.
    pub fn current() -> Option<Arc<Self>> {
        POLLED.try_with(|polled| polled.borrow().clone()).ok()?
    }

    pub fn set_id(&self, id: TaskId) {
        _ = self.id.set(id);
    }

    /// Whether `waker` is this future's own, so that waking it runs no user code.
    pub fn owns(self: &Arc<Self>, waker: &Waker) -> bool {
        waker.data() == Arc::as_ptr(self).cast()
    }

    pub fn is_over(&self) -> bool {
        self.list.lock().phase == Phase::Over
    }

    pub fn ask_for_poll(&self, wake: Option<Wake>) {
        if !self.woken.swap(true, AcqRel)
            && let (Some(executor), Some(id)) = (self.executor.upgrade(), self.id.get())
        {
            executor.wake(*id, wake);
        }
    }

    /// Runs `poll`, which must not unwind. Returns its result, and the sleep that it leaves.
    pub(super) fn around<R>(
        self: &Arc<Self>,
        poller: &mut Poller,
        poll: impl FnOnce(&mut Context<'_>) -> R,
    ) -> (R, Option<SleepEnd>) {
        let mut list = self.list.lock();
        if !(list.arrived.is_empty() && list.sleeps.is_empty()) {
            drop(list);
            // The relays that are due are what this poll is for, and must not ask for another.
            self.woken.swap(true, AcqRel);
            self.call_relays();
            list = self.list.lock();
        }
        // Pairs with the swap in `ask_for_poll`.
        self.woken.swap(false, AcqRel);
        list.phase = Phase::Polled { reminder: None };
        let has_stragglers = !list.arrived.is_empty();
        drop(list);
        // An event that came just before `woken` was cleared has asked for no poll.
        if has_stragglers {
            self.call_relays();
        }

        POLLED.with(|polled| polled.replace(poller.waits.take()));
        OPERATIONS_LEFT.with(|left| left.set(Some(OPERATIONS_A_POLL)));
        let result = poll(&mut Context::from_waker(&poller.waker));
        OPERATIONS_LEFT.with(|left| left.set(None));
        poller.waits = POLLED.with(|polled| polled.take());

        let mut list = self.list.lock();
        let (phase, sleep_end) = (mem::take(&mut list.phase), list.sleep_end());
        drop(list);
        if phase != (Phase::Polled { reminder: None }) {
            self.remind(None);
        }
        (result, sleep_end)
    }

    /// Has wakes do nothing from now on.
    pub(super) fn ignore_wakes(&self) {
        self.woken.swap(true, AcqRel);
    }

    /// For waits that outlive their future. Whoever shares one must poll it again, since nothing here
    /// will end it; and a relay that was leaked would keep the future's memory for ever.
    pub(super) fn hand_back(&self) {
        let over = List {
            phase: Phase::Over,
            ..List::default()
        };
        let left = mem::replace(&mut *self.list.lock(), over);
        let of_sleeps = left.sleeps.into_values().filter_map(|(_, relay)| relay);
        for relay in of_sleeps.chain(left.relays.into_values()) {
            contain(|| relay.wake());
        }
    }

    /// Does for a poll that goes on what the start of the next would do.
    pub fn handle_reminder(self: &Arc<Self>) {
        let mut list = self.list.lock();
        let Phase::Polled { reminder } = &mut list.phase else {
            return;
        };
        *reminder = None;
        drop(list);
        self.call_relays();
        // That has also forgotten the ended sleeps that have no relay.
        self.ask_for_poll(None);
        let mut list = self.list.lock();
        let next = list.sleeps.iter().find(|(_, (_, relay))| relay.is_some());
        let at = (next.map(|(key, _)| key.0)).and_then(|end| list.hasten_reminder(end));
        drop(list);
        at.inspect(|at| self.remind(Some(*at)));
    }

    /// Has `waker` woken after `end`, in a poll that starts by `latest`.
    pub(super) fn add_sleep(
        self: Arc<Self>,
        end: Instant,
        latest: Instant,
        waker: &Waker,
    ) -> Sleeper {
        let relay = (!self.owns(waker)).then(|| waker.clone());
        let mut list = self.list.lock();
        let key = (end, list.next_number());
        let at = relay.as_ref().and_then(|_| list.hasten_reminder(end));
        list.sleeps.insert(key, (latest, relay));
        drop(list);
        at.inspect(|at| self.remind(Some(*at)));
        Sleeper { waits: self, key }
    }

    fn call_relays(&self) {
        let mut now = None;
        let mut next = || (self.list.lock()).next_due(|| *now.get_or_insert_with(Instant::now));
        while let Some(relay) = next() {
            contain(|| relay.wake());
        }
    }

    fn remind(self: &Arc<Self>, at: Option<Instant>) {
        if let Some(executor) = self.executor.upgrade() {
            executor.remind(self, at);
        }
    }
}

#[cfg(unix)]
impl Waits {
    /// Counts an operation on a descriptor. Returns whether the calling thread's poll has had its share.
    pub fn count_operation() -> bool {
        let count = |left: &Cell<Option<u32>>| {
            left.replace(left.get().map(|it| it.saturating_sub(1))) == Some(0)
        };
        OPERATIONS_LEFT.try_with(count).unwrap_or(false)
    }

    pub fn urgency(&self) -> Urgency {
        self.urgency
    }

    /// Keeps `waker` for an event, unless it is the future's own. Returns the number of its relay.
    pub fn add_relay(self: &Arc<Self>, waker: &Waker) -> Option<u64> {
        let relay = (!self.owns(waker)).then(|| waker.clone())?;
        let mut list = self.list.lock();
        let number = list.next_number();
        list.relays.insert(number, relay);
        Some(number)
    }

    pub fn remove_relay(&self, number: u64) {
        let _relay = self.list.lock().relays.remove(&number);
    }

    /// Asks for a poll, which begins with that relay. This runs no user code.
    pub fn handle_event(self: &Arc<Self>, relay: Option<u64>, wake: Wake) {
        if let Some(number) = relay {
            let mut list = self.list.lock();
            list.arrived.push(number);
            let at = list.hasten_reminder(Instant::now());
            drop(list);
            at.inspect(|at| self.remind(Some(*at)));
        }
        self.ask_for_poll(Some(wake));
    }
}

impl task::Wake for Waits {
    fn wake(self: Arc<Self>) {
        self.ask_for_poll(None);
    }

    fn wake_by_ref(self: &Arc<Self>) {
        self.ask_for_poll(None);
    }
}

/// A sleep's entry with one future. Dropping it withdraws that.
pub(super) struct Sleeper {
    waits: Arc<Waits>,
    key: SleepKey,
}

impl Sleeper {
    pub fn waits(&self) -> &Arc<Waits> {
        &self.waits
    }
}

impl Drop for Sleeper {
    fn drop(&mut self) {
        let _relay = self.waits.list.lock().sleeps.remove(&self.key);
    }
}
