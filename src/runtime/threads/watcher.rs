//! Drives the engine's `Reactor` on real descriptors.
//!
//! Descriptors are sorted into *classes* by how long their events may be delayed, with one epoll set for
//! each. A *look* asks one set for its events without blocking. Three kinds of thread look:
//!
//! - a lane that runs a planned look as a job;
//! - an idle lane that *listens* for the answer to a write;
//! - the *watcher* thread, which sleeps until an *armed* class has an event.
//!
//! Every change to the table goes through `update_table`, which ends by arming the sets and spawning the looks
//! that the engine asks for. `engine/reactor` argues from this that no event is lost or late.

use std::os::fd::RawFd;
use std::sync::{Arc, Weak};
use std::task::Waker;
use std::time::Instant;
use std::{io, mem};

use arrayvec::ArrayVec;

use super::current::current_job;
use super::descriptors::{Descriptors, IdleLane, Listener, MOST_EVENTS, WatcherState, Watching};
use super::helpers::start_helper;
use super::shared::{Role, Shared};
use super::waiters::{FutureWaiter, OperationId, WaiterOutbox};
use crate::engine::{
    ClassId, ClassSet, DescriptorWait, Direction, Due, Entered, Key, Label, Look, Origin, Reactor,
    Request, Tolerance, Volume,
};
use crate::platform::{WakeReason, os};
use crate::report::MissCause;
use crate::runtime::job::{FutureState, JoinError, RunOutcome, Work, longest_delay_here};
use crate::schedule::{ProcessorId, Span, StreamId, Time};

/// A look costs a system call, and a little more for each event.
const LOOK_BUDGET: Span = Span::from_micros(100 + 3 * MOST_EVENTS as i64);

/// An operation that would block.
pub(in crate::runtime) struct BlockedOperation {
    pub direction: Direction,
    /// `None` if the operation's waiter will never be withdrawn.
    pub operation: Option<OperationId>,
    pub tried_at: Instant,
    /// What has been transferred in this direction since an operation last blocked.
    pub volume: Volume,
}

/// Adds an open descriptor to the table. The first descriptor also creates the table.
pub(in crate::runtime) fn start_watching(shared: &Shared, raw: RawFd) -> io::Result<Key> {
    let mut watching = shared.descriptors.lock();
    if matches!(*watching, Watching::NotYet) {
        let reactor = Reactor::new(shared.setup.break_even);
        *watching = Watching::Open(Box::new(Descriptors::new(reactor)?));
    }
    match &mut *watching {
        Watching::Open(table) => Ok(table.reactor.add(raw)),
        _ => Err(stopped()),
    }
}

/// Removes a descriptor from the table, and withdraws its waiters. The descriptor must still be open.
pub(in crate::runtime) fn stop_watching(shared: &Arc<Shared>, key: Key) {
    let mut outbox = WaiterOutbox::<2>::default();
    update_table(shared, None, |table| {
        let now = now(shared);
        table
            .reactor
            .remove(now, key, &mut table.poller, &mut outbox);
        now
    });
    outbox.wake_or_withdraw(shared);
}

/// Registers `waker` for the descriptor's next event, on behalf of the future that the calling thread is
/// polling. The first wait also starts the watcher.
pub(in crate::runtime) fn wait_for_event(
    shared: &Arc<Shared>,
    key: Key,
    blocked: &BlockedOperation,
    future_state: Arc<FutureState>,
    waker: &Waker,
) -> io::Result<Entered> {
    let tried_at = shared.time_of(blocked.tried_at);
    let budget = current_job().map_or(Span::ZERO, |job| job.budget);
    let mut wait = Some(DescriptorWait {
        tolerance: tolerance_here(&future_state, budget),
        waiter: FutureWaiter::new(blocked.operation, future_state, waker),
        tried_at,
        budget,
    });
    let mut outbox = WaiterOutbox::<2>::default();
    let mut needs_watcher = false;
    let mut outcome = None;
    update_table(shared, None, |table| {
        match mem::replace(&mut table.watcher, WatcherState::Started) {
            WatcherState::Started => {}
            WatcherState::NotStarted => needs_watcher = true,
            WatcherState::Failed(error) => {
                table.watcher = WatcherState::NotStarted;
                outcome = Some(Err(error));
                return tried_at;
            }
        }
        let Descriptors {
            reactor, poller, ..
        } = table;
        reactor.handle_drained(tried_at, key, blocked.direction, blocked.volume);
        let enter = |wait| reactor.add_wait(key, blocked.direction, wait, poller, &mut outbox);
        outcome = wait.take().map(enter);
        tried_at
    });
    outbox.wake_or_withdraw(shared);
    // The wait is still here if the table is closed, or if the watcher could not be started.
    if let Some(never_entered) = wait {
        never_entered.waiter.withdraw();
    }
    if needs_watcher {
        start_helper(shared, "drowse-watch", main, handle_failed_start);
    }
    outcome.unwrap_or_else(|| Err(stopped()))
}

/// Withdraws the waiters of an operation that has completed or been dropped.
pub(in crate::runtime) fn cancel_wait(
    shared: &Shared,
    key: Key,
    direction: Direction,
    operation: OperationId,
) {
    let mut outbox = WaiterOutbox::<2>::default();
    if let Watching::Open(table) = &mut *shared.descriptors.lock() {
        let is_done = |waiter: &FutureWaiter| waiter.is_for(operation);
        table.reactor.withdraw(key, direction, is_done, &mut outbox);
    }
    outbox.wake_or_withdraw(shared);
}

/// Notes that a future has written to a descriptor, whose peer may answer.
pub(in crate::runtime) fn note_write(
    shared: &Arc<Shared>,
    key: Key,
    future_state: &FutureState,
    at: Instant,
) {
    let class = tolerance_here(future_state, Span::ZERO).class();
    update_table(shared, None, |table| {
        let now = shared.time_of(at);
        table.reactor.handle_write(now, key, class);
        now
    });
}

/// Looks at every class now, and wakes the futures whose events have come.
pub(in crate::runtime) fn look_now(shared: &Arc<Shared>) {
    look(shared, Looker::Flush);
}

/// A lane calls this before it waits or exits. A lane that waits on its processor's alarm takes over the
/// listening from the watcher, and any other gives it back.
#[inline]
pub(super) fn before_idle(shared: &Arc<Shared>, lane: IdleLane) {
    let changes_listener = match lane {
        IdleLane::OnAlarm(_) => shared.listener.get() == Listener::Watcher,
        IdleLane::Elsewhere(id) => shared.listener.get() == Listener::Lane(id),
    };
    if changes_listener {
        update_table(shared, Some(lane), |_| now(shared));
    }
}

/// A lane calls this after a wait on its processor's alarm, which an event may have ended.
#[inline]
pub(super) fn after_timer_wait(shared: &Arc<Shared>, id: ProcessorId) {
    if shared.listener.get() == Listener::Lane(id) {
        look(shared, Looker::ListeningLane);
    }
}

/// Closes the table of an executor that has stopped, and wakes the watcher so that it exits.
pub(super) fn close(shared: &Shared) {
    let mut watching = shared.descriptors.lock();
    let table = match mem::take(&mut *watching) {
        Watching::NotYet => None,
        Watching::Open(table) => Some(table),
        Watching::Closed(table) => table,
    };
    if let Some(table) = &table {
        table.poller.ring();
    }
    *watching = Watching::Closed(table);
}

/// How long an event may be delayed for the running future, under any `timeout` or `within` that it is in.
fn tolerance_here(future_state: &FutureState, budget: Span) -> Tolerance {
    let poll_timing = future_state.poll_timing();
    let start_within = poll_timing.start_within.min(longest_delay_here().into());
    Tolerance::new(poll_timing.window, budget, start_within)
}

/// The present time, read as an `Instant`, so that it can be compared with the times of operations.
fn now(shared: &Shared) -> Time {
    shared.time_of(Instant::now())
}

fn stopped() -> io::Error {
    io::Error::other("the executor has stopped")
}

/// The watcher could not be started, so every waiter is woken to try its operation again. The first to wait
/// again gets the error, and the next makes a new attempt to start the watcher.
fn handle_failed_start(shared: &Arc<Shared>, error: io::Error) {
    let why = format!("no thread could be started to watch descriptors: {error}");
    let mut outbox = WaiterOutbox::<0>::default();
    update_table(shared, None, |table| {
        let now = now(shared);
        table.watcher = WatcherState::Failed(io::Error::new(error.kind(), why));
        table.reactor.wake_all(now, &mut outbox);
        now
    });
    outbox.wake_or_withdraw(shared);
}

/// The watcher's main loop. Its priority is above the lanes', because an event's deadline counts from when
/// the watcher sees it. That is safe: it runs no user code, and wakes only a few times for each waiting poll.
fn main(shared: &Arc<Shared>) {
    let priorities = shared.setup.priorities;
    if !priorities.is_some_and(|priorities| os::become_real_time(priorities.top())) {
        os::become_responsive();
    }
    let mut poller = None;
    update_table(shared, None, |table| {
        poller = table.wait.take();
        table.reactor.handle_thread_start();
        now(shared)
    });
    let mut ready = ClassSet::ALL;
    while look(shared, Looker::Watcher(ready))
        && let Some(poller) = &mut poller
    {
        ready = ClassSet::EMPTY;
        for reason in poller.wait() {
            let classes = match reason {
                WakeReason::Bell => ClassSet::ALL,
                WakeReason::Set(set) => {
                    ClassId::from_index(set).map_or(ClassSet::EMPTY, ClassSet::only)
                }
            };
            ready = ready.union(classes);
        }
    }
    let _dropped_after_unlock =
        mem::replace(&mut *shared.descriptors.lock(), Watching::Closed(None));
}

/// Who looks. That decides which classes are asked for their events.
#[derive(Clone, Copy)]
enum Looker {
    Job(Look),
    Flush,
    ListeningLane,
    /// The watcher thread, with the classes that have woken it.
    Watcher(ClassSet),
}

/// Wakes the futures whose events have come. Returns false if the table is not open.
fn look(shared: &Arc<Shared>, looker: Looker) -> bool {
    let is_awake = matches!(looker, Looker::Job(_) | Looker::Flush);
    // Reading the margin takes the executor's lock. A listening lane looks too often for that, and the looks
    // that run as jobs keep the margin up to date meanwhile.
    let mut margin = None;
    if !matches!(looker, Looker::ListeningLane) {
        let is_open = matches!(*shared.descriptors.lock(), Watching::Open(_));
        if !is_open {
            return false;
        }
        margin = Some(shared.hold(|state| state.engine.view().delay_margin()));
    }
    let mut outbox = WaiterOutbox::<MOST_EVENTS>::default();
    let is_open = update_table(shared, None, |table| {
        let mut latest = now(shared);
        if let Some(margin) = margin {
            table.reactor.set_margin(margin);
        }
        let classes = match looker {
            Looker::Job(look) => {
                table.reactor.handle_look_start(latest, look);
                ClassSet::only(look.class)
            }
            Looker::Flush => table.reactor.classes(),
            Looker::ListeningLane => table.reactor.listening(),
            Looker::Watcher(ready) => table.reactor.classes().intersection(ready),
        };
        for class in classes.iter() {
            latest = table.look(class, is_awake, || now(shared), &mut outbox);
        }
        latest
    });
    outbox.wake_or_withdraw(shared);
    is_open
}

/// Runs `edit` on the table, and then arms the sets and spawns the looks that are needed. `edit` returns the
/// present time. Returns false, and does nothing, if the table is not open.
fn update_table(
    shared: &Arc<Shared>,
    idle: Option<IdleLane>,
    edit: impl FnOnce(&mut Descriptors) -> Time,
) -> bool {
    let mut watching = shared.descriptors.lock();
    let Watching::Open(table) = &mut *watching else {
        return false;
    };
    let now = edit(table);
    let mut looks = ArrayVec::<Look, { ClassId::COUNT }>::new();
    while let Some(look) = table.reactor.poll_look(now) {
        looks.push(look);
    }
    let listener = table.arm(idle, |id| shared.timer(id));
    shared.listener.set(listener);
    drop(watching);
    for look in &looks {
        spawn_look(shared, *look);
    }
    true
}

fn spawn_look(shared: &Arc<Shared>, look: Look) {
    let request = Request {
        id: shared.next_id(),
        origin: Origin {
            label: Label::Look,
            stream: StreamId(0),
            learned: false,
        },
        start: look.start,
        due: Due::At(look.deadline),
        budget: LOOK_BUDGET,
        start_within: look.start_within(),
        producer: 0,
    };
    let executor = Arc::downgrade(shared);
    let job = Arc::new(LookJob { executor, look });
    let verdict = shared.step(Role::Other, |state, now| {
        state.engine.handle_spawn(now, &request, job)
    });
    if let Err((reason, job)) = verdict {
        job.discard(JoinError::Refused(reason));
    }
}

/// A planned look, as a job that the engine schedules like any other.
struct LookJob {
    executor: Weak<Shared>,
    look: Look,
}

impl Work for LookJob {
    fn run(self: Arc<Self>, _outcome: &mut RunOutcome) -> Option<Arc<dyn Work>> {
        look(&self.executor.upgrade()?, Looker::Job(self.look));
        None
    }

    fn publish(&self, _missed: Option<MissCause>) -> Option<Waker> {
        None
    }

    /// The look was refused or cancelled, so the watcher looks in its place.
    fn discard(&self, _why: JoinError) {
        let Some(shared) = self.executor.upgrade() else {
            return;
        };
        update_table(&shared, None, |table| {
            let now = now(&shared);
            table.reactor.handle_look_refusal(now, self.look);
            table.poller.ring();
            now
        });
    }
}
