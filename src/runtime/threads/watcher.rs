//! Drives the engine's watch on descriptors.
//!
//! Descriptors are grouped in *classes* by how long their events may be delayed, with one epoll set for
//! each. A *look* asks one set for its events without blocking. Three kinds of thread look: a lane that
//! runs a planned look as a job, an idle lane that *listens* for the answer to a write, and the *watcher*
//! thread, which sleeps until an *armed* class has an event.
//!
//! Every change to the table goes through `change`, which ends by arming the sets and spawning the looks
//! that the engine asks for. `engine/watch` argues from this that no event is lost or late.

use std::os::fd::RawFd;
use std::sync::{Arc, Weak};
use std::task::Waker;
use std::time::Instant;
use std::{io, mem};

use arrayvec::ArrayVec;

use super::current::current_job;
use super::descriptors::{Descriptors, Listener, MOST_EVENTS, Rest, WatcherState, Watching};
use super::helpers::start_helper;
use super::shared::{Role, Shared};
use super::waiters::{FutureWaiter, OperationId, Removed};
use crate::engine::{
    ClassId, ClassSet, DescriptorWait, Direction, Due, Entered, Key, Label, Look, Origin, Request,
    Tolerance, Volume, Watch,
};
use crate::platform::{WakeReason, os};
use crate::report::MissCause;
use crate::runtime::job::{Exit, JoinError, Waits, Work, longest_delay_here};
use crate::schedule::{ProcessorId, Span, StreamId, Time};

/// A look costs a system call, and a little more for each event.
const LOOK_BUDGET: Span = Span::from_micros(100 + 3 * MOST_EVENTS as i64);

/// An operation that would block.
pub(in crate::runtime) struct Blocked {
    pub direction: Direction,
    /// `None` if the operation's waiter will never be withdrawn.
    pub operation: Option<OperationId>,
    pub tried_at: Instant,
    /// What has been transferred in this direction since an operation last blocked.
    pub volume: Volume,
}

/// Enters an open descriptor in the table, which is made if this is its first.
pub(in crate::runtime) fn start_watching(shared: &Shared, raw: RawFd) -> io::Result<Key> {
    let mut watching = shared.descriptors.lock();
    if matches!(*watching, Watching::NotYet) {
        let watch = Watch::new(shared.setup.break_even);
        *watching = Watching::Open(Box::new(Descriptors::new(watch)?));
    }
    match &mut *watching {
        Watching::Open(table) => Ok(table.watch.add(raw)),
        _ => Err(stopped()),
    }
}

/// The descriptor must still be open.
pub(in crate::runtime) fn stop_watching(shared: &Arc<Shared>, key: Key) {
    let mut removed = Removed::<2>::default();
    change(shared, None, |table| {
        let now = now(shared);
        table
            .watch
            .remove(now, key, &mut table.poller, &mut removed);
        now
    });
    removed.wake_or_withdraw(shared);
}

/// Has the descriptor's next event wake `waker`, for the future that the calling thread is polling.
pub(in crate::runtime) fn wait_for_event(
    shared: &Arc<Shared>,
    key: Key,
    blocked: &Blocked,
    waits: Arc<Waits>,
    waker: &Waker,
) -> io::Result<Entered> {
    let tried_at = shared.time_of(blocked.tried_at);
    let budget = current_job().map_or(Span::ZERO, |job| job.budget);
    let mut wait = Some(DescriptorWait {
        tolerance: tolerance_here(&waits, budget),
        waiter: FutureWaiter::new(blocked.operation, waits, waker),
        tried_at,
        budget,
    });
    let mut removed = Removed::<2>::default();
    let mut needs_watcher = false;
    let mut outcome = None;
    change(shared, None, |table| {
        match mem::replace(&mut table.watcher, WatcherState::Started) {
            WatcherState::Started => {}
            WatcherState::NotStarted => needs_watcher = true,
            WatcherState::Failed(error) => {
                table.watcher = WatcherState::NotStarted;
                outcome = Some(Err(error));
                return tried_at;
            }
        }
        let Descriptors { watch, poller, .. } = table;
        watch.handle_drained(tried_at, key, blocked.direction, blocked.volume);
        let enter = |wait| watch.add_wait(key, blocked.direction, wait, poller, &mut removed);
        outcome = wait.take().map(enter);
        tried_at
    });
    removed.wake_or_withdraw(shared);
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
    let mut removed = Removed::<2>::default();
    if let Watching::Open(table) = &mut *shared.descriptors.lock() {
        let is_done = |waiter: &FutureWaiter| waiter.is_for(operation);
        table.watch.withdraw(key, direction, is_done, &mut removed);
    }
    removed.wake_or_withdraw(shared);
}

/// Notes that the future with these `waits` wrote to a descriptor, whose peer may answer.
pub(in crate::runtime) fn note_write(shared: &Arc<Shared>, key: Key, waits: &Waits, at: Instant) {
    let class = tolerance_here(waits, Span::ZERO).class();
    change(shared, None, |table| {
        let now = shared.time_of(at);
        table.watch.handle_write(now, key, class);
        now
    });
}

/// Asks at once for the polls whose events have come.
pub(in crate::runtime) fn look_now(shared: &Arc<Shared>) {
    look(shared, Looker::Flush);
}

/// A lane calls this before it waits or exits. A lane that waits on its processor's alarm takes over the
/// listening from the watcher, and any other gives it back.
#[inline]
pub(super) fn before_rest(shared: &Arc<Shared>, id: ProcessorId, is_on_alarm: bool) {
    let rest = match shared.listener.get() {
        Listener::Watcher if is_on_alarm => Rest::OnAlarm(id),
        Listener::Lane(listener) if listener == id && !is_on_alarm => Rest::Elsewhere(id),
        _ => return,
    };
    change(shared, Some(rest), |_| now(shared));
}

/// A lane calls this after a wait on its processor's alarm, which an event may have ended.
#[inline]
pub(super) fn after_rest(shared: &Arc<Shared>, id: ProcessorId) {
    if shared.listener.get() == Listener::Lane(id) {
        look(shared, Looker::ListeningLane);
    }
}

/// Closes the table of an executor that has stopped, and has the watcher exit.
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

/// What the running future tolerates, at the place in its code where it is.
fn tolerance_here(waits: &Waits, budget: Span) -> Tolerance {
    let urgency = waits.urgency();
    let start_within = urgency.start_within.min(longest_delay_here().into());
    Tolerance::new(urgency.window, budget, start_within)
}

/// The time by the clock that operations are timed with.
fn now(shared: &Shared) -> Time {
    shared.time_of(Instant::now())
}

fn stopped() -> io::Error {
    io::Error::other("the executor has stopped")
}

/// With no watcher, every waiter tries again. The first is told why, and the next starts one anew.
fn handle_failed_start(shared: &Arc<Shared>, error: io::Error) {
    let why = format!("no thread could be started to watch descriptors: {error}");
    let mut removed = Removed::<0>::default();
    change(shared, None, |table| {
        let now = now(shared);
        table.watcher = WatcherState::Failed(io::Error::new(error.kind(), why));
        table.watch.wake_all(now, &mut removed);
        now
    });
    removed.wake_or_withdraw(shared);
}

/// The watcher outranks the lanes, since an event's deadline counts from when it wakes. It runs no user
/// code, and wakes at most a few times for each poll that waits.
fn main(shared: &Arc<Shared>) {
    let priorities = shared.setup.priorities;
    if !priorities.is_some_and(|priorities| os::become_real_time(priorities.top())) {
        os::become_responsive();
    }
    let mut wait = None;
    change(shared, None, |table| {
        wait = table.wait.take();
        table.watch.handle_thread_start();
        now(shared)
    });
    let mut ready = ClassSet::ALL;
    while look(shared, Looker::Watcher(ready))
        && let Some(wait) = &mut wait
    {
        ready = ClassSet::EMPTY;
        for reason in wait.wait() {
            ready = ready.union(match reason {
                WakeReason::Bell => ClassSet::ALL,
                WakeReason::Set(set) => ClassId::from_index(set).map_or(ready, ClassSet::only),
            });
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

/// Wakes the futures whose events have come. Returns false if there is no table.
fn look(shared: &Arc<Shared>, looker: Looker) -> bool {
    let is_awake = matches!(looker, Looker::Job(_) | Looker::Flush);
    // A listening lane looks too often to take the executor's lock for this, and jobs look as well.
    let margin = match looker {
        Looker::ListeningLane => None,
        _ if !matches!(*shared.descriptors.lock(), Watching::Open(_)) => return false,
        _ => Some(shared.hold(|state| state.engine.view().delay_margin())),
    };
    let mut removed = Removed::<MOST_EVENTS>::default();
    let is_open = change(shared, None, |table| {
        let mut latest = now(shared);
        if let Some(margin) = margin {
            table.watch.set_margin(margin);
        }
        let classes = match looker {
            Looker::Job(look) => {
                table.watch.handle_look_start(latest, look);
                ClassSet::only(look.class)
            }
            Looker::Flush => table.watch.classes(),
            Looker::ListeningLane => table.watch.listening(),
            Looker::Watcher(ready) => table.watch.classes().intersection(ready),
        };
        for class in classes.iter() {
            latest = table.look(class, is_awake, || now(shared), &mut removed);
        }
        latest
    });
    removed.wake_or_withdraw(shared);
    is_open
}

/// Has `edit` change the table and return the time. Returns false if there is no table.
fn change(
    shared: &Arc<Shared>,
    rest: Option<Rest>,
    edit: impl FnOnce(&mut Descriptors) -> Time,
) -> bool {
    let mut watching = shared.descriptors.lock();
    let Watching::Open(table) = &mut *watching else {
        return false;
    };
    let now = edit(table);
    let mut looks = ArrayVec::<Look, { ClassId::COUNT }>::new();
    while let Some(look) = table.watch.poll_look(now) {
        looks.push(look);
    }
    let listener = table.arm(rest, |id| shared.timer(id));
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

struct LookJob {
    executor: Weak<Shared>,
    look: Look,
}

impl Work for LookJob {
    fn run(self: Arc<Self>, _exit: &mut Exit) -> Option<Arc<dyn Work>> {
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
        change(&shared, None, |table| {
            let now = now(&shared);
            table.watch.handle_look_refusal(now, self.look);
            table.poller.ring();
            now
        });
    }
}
