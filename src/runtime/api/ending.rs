//! Waiting for work to end: for a drain, and for a shutdown.
//!
//! Work passes between four places: the engine, handles that have yet to be told, chores and blocking
//! calls. Each can start more in another, so it has ended only once all four are empty together.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::engine::{Ending, Fate};
use crate::platform::thread;
use crate::runtime::threads::{Chore, Role, Shared};

/// Once the work that was there has ended, what it has started is followed for this long.
const LONGEST_TAIL: Duration = Duration::from_millis(250);
/// A job that has been blocked for this long may be waiting for a future that only the shutdown ends.
const PATIENCE: Duration = Duration::from_secs(1);
const BETWEEN_LOOKS: Duration = Duration::from_micros(200);

pub(super) fn flush(shared: &Arc<Shared>) {
    #[cfg(unix)]
    crate::runtime::threads::look_now(shared);
    let until = shared.now();
    shared.repeat(Role::Other, |engine, now| engine.handle_flush(now, until));
}

/// One at a time, after a flush.
pub(super) fn drain(shared: &Arc<Shared>) {
    shared.calls.wait(shared.calls.latest(), Duration::MAX);
    settle(shared, 0, || {
        shared.wait_until(Duration::MAX, |engine| engine.is_drained())
    });
}

/// Lets what is queued run, with the polls that it wakes, for at most `timeout`. `own_chores` is one if
/// the caller is itself a chore.
pub(super) fn wind_down(shared: &Arc<Shared>, timeout: Duration, own_chores: u32) {
    let began = Instant::now();
    let left = || timeout.saturating_sub(began.elapsed());
    flush(shared);
    let (latest, mut unfinished) = (shared.calls.latest(), shared.calls.unfinished());
    while !shared.calls.wait(latest, PATIENCE.min(left())) && !left().is_zero() {
        if std::mem::replace(&mut unfinished, shared.calls.unfinished()) <= unfinished {
            break;
        }
    }
    settle(shared, own_chores, || {
        shared.wait_until(PATIENCE.min(left()), |engine| engine.is_drained()) && !left().is_zero()
    });
}

/// Ends the futures, and has the threads exit once they have nothing left to do.
pub(super) fn shut_down(shared: &Shared, ending: Ending) {
    shared.calls.close();
    if ending == Ending::Cancel {
        (shared.calls.cancel_all()).for_each(|work| Chore::Discard(work, Fate::Cancelled).run());
    }
    shared.repeat(Role::Canceller, |engine, now| {
        engine.handle_shutdown(now, ending)
    });
}

/// `wait_for_engine` returns false to give up.
fn settle(shared: &Shared, own_chores: u32, mut wait_for_engine: impl FnMut() -> bool) {
    shared.step(Role::Other, |state, now| state.engine.handle_drain(now));
    let mut give_up = None;
    while wait_for_engine() {
        shared.wait_for_handles();
        // Under the lock the engine starts nothing, and each of the others can only start a later one.
        let is_settled = shared.hold(|state| {
            state.engine.is_drained()
                && shared.are_handles_told()
                && shared.unfinished_chores() <= own_chores
                && shared.calls.is_idle()
        });
        if is_settled || Instant::now() >= *give_up.get_or_insert(Instant::now() + LONGEST_TAIL) {
            break;
        }
        thread::sleep(BETWEEN_LOOKS);
    }
}
