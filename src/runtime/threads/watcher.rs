//! Watching descriptors: the jobs that look at them, and the thread that waits while they are armed.
//!
//! No event is missed. An operation that would block enters a waiter under the table's lock, unless a
//! look has seen an event since the operation began, and then it is tried again. A later event is found
//! by the look that is planned, or wakes the watcher. Every wait and look ends by seeing to one of
//! the two, and a look that is refused falls to the watcher.

use std::sync::{Arc, Weak};
use std::task::Waker;
use std::time::Instant;
use std::{io, mem};

use super::current::current_job;
use super::descriptors::{Descriptor, Descriptors, Listener, MOST_EVENTS, Waiter, Watching, Woken};
use super::helpers::start_helper;
use super::shared::{Role, Shared};
use crate::engine::{Due, Label, Look, Origin, Request, Wake, Watch};
use crate::platform::{Direction, PollerWait, os};
use crate::report::MissCause;
use crate::runtime::job::{Exit, JoinError, Waits, Work};
use crate::schedule::{ProcessorId, Span, StreamId, Time};

const LOOK_BUDGET: Span = Span::from_micros(100 + 3 * MOST_EVENTS as i64);

/// An operation that would block.
pub(in crate::runtime) struct Blocked {
    pub descriptor: Descriptor,
    pub direction: Direction,
    /// Tells it from the descriptor's others.
    pub operation: usize,
    pub tried_at: Instant,
}

/// Has `waker` woken by the next event. Returns false if the operation must first be tried again.
pub(in crate::runtime) fn wait_for_event(
    shared: &Arc<Shared>,
    blocked: &Blocked,
    waits: Arc<Waits>,
    waker: &Waker,
) -> io::Result<bool> {
    let waiter = Waiter {
        operation: blocked.operation,
        relay: waits.add_relay(waker),
        waits,
        since: shared.time_of(blocked.tried_at),
        budget: current_job().map_or(Span::ZERO, |job| job.budget),
    };
    let (mut waiter, mut gone) = (Some(waiter), Vec::new());
    let is_waiting = change(shared, |table| {
        let waiter = waiter.take().expect("this is the only call");
        table.add_waiter(blocked.descriptor, blocked.direction, waiter, &mut gone)
    });
    withdraw(gone.into_iter().chain(waiter));
    is_waiting.unwrap_or_else(|| open(shared).map(|()| false))
}

pub(in crate::runtime) fn cancel_wait(shared: &Shared, token: usize, operation: usize) {
    let gone = match &mut *shared.descriptors.lock() {
        Watching::Open(table) => table.take_waiters(token, operation),
        _ => return,
    };
    withdraw(gone);
}

/// The descriptor must still be open.
pub(in crate::runtime) fn stop_watching(shared: &Arc<Shared>, token: usize) {
    withdraw(change(shared, |table| table.remove(token)).unwrap_or_default());
}

/// Hears of a write or a read that the peer may have been waiting for.
pub(in crate::runtime) fn note_prompt(shared: &Arc<Shared>, descriptor: Descriptor) {
    let note = || change(shared, |table| table.handle_prompt(now(shared), descriptor));
    // If it cannot be opened, the first wait says why.
    if note().is_none() && open(shared).is_ok() {
        note();
    }
}

/// Asks at once for the polls whose events have come.
pub(in crate::runtime) fn look_now(shared: &Arc<Shared>) {
    look(shared, true, |_| {});
}

/// For a lane that is about to wait or exit. It listens for answers if it waits on its alarm.
#[inline]
pub(super) fn before_rest(shared: &Arc<Shared>, id: ProcessorId, is_on_alarm: bool) {
    let is_news = match shared.listener.get() {
        Listener::Nobody => false,
        Listener::Watcher => is_on_alarm,
        Listener::Lane(listener) => listener == id && !is_on_alarm,
    };
    if is_news {
        change_with(shared, Some((id, is_on_alarm)), |_| {});
    }
}

/// For a lane whose wait is over, which may be for an answer.
#[inline]
pub(super) fn after_rest(shared: &Arc<Shared>, id: ProcessorId) {
    if shared.listener.get() == Listener::Lane(id) {
        look(shared, false, |_| {});
    }
}

/// For an executor that has stopped.
pub(super) fn close(shared: &Shared) {
    let mut watching = shared.descriptors.lock();
    let table = match mem::take(&mut *watching) {
        Watching::Open(table) => Some(table),
        _ => None,
    };
    table.iter().for_each(|table| table.ring());
    *watching = Watching::Closed(table);
}

/// By the clock that operations are timed with.
fn now(shared: &Shared) -> Time {
    shared.time_of(Instant::now())
}

fn withdraw(waiters: impl IntoIterator<Item = Waiter>) {
    for waiter in waiters {
        (waiter.relay).inspect(|number| waiter.waits.remove_relay(*number));
    }
}

/// Makes the table and starts the watcher, unless another thread just has.
fn open(shared: &Arc<Shared>) -> io::Result<()> {
    let mut watching = shared.descriptors.lock();
    match mem::take(&mut *watching) {
        Watching::NotYet => {}
        Watching::Failed(error) => return Err(error),
        Watching::Closed(table) => {
            *watching = Watching::Closed(table);
            return Err(io::Error::other("the executor has stopped"));
        }
        open @ Watching::Open(_) => {
            *watching = open;
            return Ok(());
        }
    }
    let mut totals = Vec::with_capacity(shared.setup.cores.len());
    let status = shared.hold(|state| state.engine.view().status(&mut totals));
    let margin = status.policy.delays().then_some(status.margin);
    let (table, wait) = Descriptors::new(Watch::new(now(shared), shared.setup.break_even, margin))?;
    *watching = Watching::Open(Box::new(table));
    drop(watching);
    start_helper(shared, "drowse-watch", |shared| main(shared, wait), fail);
    Ok(())
}

/// With no watcher, every waiter tries again: one is told why, and the next starts anew.
fn fail(shared: &Arc<Shared>, error: io::Error) {
    let why = format!("no thread could be started to watch descriptors: {error}");
    let failed = Watching::Failed(io::Error::new(error.kind(), why));
    let Watching::Open(table) = mem::replace(&mut *shared.descriptors.lock(), failed) else {
        return;
    };
    let (since, is_inside) = (now(shared), true);
    for waiter in table.into_waiters() {
        (waiter.waits).handle_event(waiter.relay, Wake { since, is_inside });
    }
}

/// The watcher outranks the lanes, since an event's deadline counts from when it wakes. It runs no user
/// code, and wakes at most a few times for each poll that waits.
fn main(shared: &Arc<Shared>, mut wait: PollerWait) {
    if !(shared.setup.ladder).is_some_and(|it| os::become_real_time(it.top())) {
        os::become_responsive();
    }
    while look(shared, false, |_| {}) {
        wait.wait();
    }
    let _table = mem::replace(&mut *shared.descriptors.lock(), Watching::Closed(None));
}

/// Returns false if there is no table.
fn look(shared: &Arc<Shared>, is_awake: bool, first: impl FnOnce(&mut Descriptors)) -> bool {
    let mut woken = Woken::default();
    let looked = change(shared, |table| {
        first(table);
        table.look(|| now(shared), is_awake, &mut woken);
    });
    woken.wake_all();
    looked.is_some()
}

fn change<R>(shared: &Arc<Shared>, change: impl FnOnce(&mut Descriptors) -> R) -> Option<R> {
    change_with(shared, None, change)
}

fn change_with<R>(
    shared: &Arc<Shared>,
    offer: Option<(ProcessorId, bool)>,
    change: impl FnOnce(&mut Descriptors) -> R,
) -> Option<R> {
    let mut watching = shared.descriptors.lock();
    let Watching::Open(table) = &mut *watching else {
        return None;
    };
    let result = change(table);
    let look = table.poll_look(now(shared));
    (shared.listener).set(table.arm(offer, |id| shared.timer(id)));
    drop(watching);
    look.inspect(|look| plan(shared, *look));
    Some(result)
}

fn plan(shared: &Arc<Shared>, look: Look) {
    let request = Request {
        id: shared.next_id(),
        origin: Origin {
            label: Label::Look,
            stream: StreamId(0),
            learned: false,
        },
        start: (!look.is_urgent).then_some(look.start),
        due: Due::At(look.deadline),
        budget: LOOK_BUDGET,
        start_within: match look.is_urgent {
            true => Span::ZERO,
            false => Span::HORIZON,
        },
        producer: 0,
    };
    let job = Arc::new(LookJob(Arc::downgrade(shared), look));
    let verdict = shared.step(Role::Other, |state, now| {
        state.engine.handle_spawn(now, &request, job)
    });
    if let Err((reason, job)) = verdict {
        job.discard(JoinError::Refused(reason));
    }
}

struct LookJob(Weak<Shared>, Look);

impl Work for LookJob {
    fn run(self: Arc<Self>, _exit: &mut Exit) -> Option<Arc<dyn Work>> {
        let begin = |table: &mut Descriptors| table.handle_turn_of(self.1, false);
        look(&self.0.upgrade()?, true, begin);
        None
    }

    fn publish(&self, _missed: Option<MissCause>) -> Option<Waker> {
        None
    }

    fn discard(&self, _why: JoinError) {
        if let Some(shared) = self.0.upgrade() {
            change(&shared, |table| table.handle_turn_of(self.1, true));
        }
    }
}
