//! The main loop of a *housekeeper*, which is an ordinary thread that does chores.
//!
//! A housekeeper tells the engine that it is idle only under the executor's lock, and only if no chore
//! waits then. Whoever leaves a chore takes that lock afterwards, so no chore is missed.

use std::sync::Arc;
use std::time::Instant;

use super::current;
use super::shared::{Role, Shared};
use crate::engine::LONG_GAP;
use crate::platform::{CoreId, os, thread};

/// What a housekeeper that has run out of chores does next.
enum Next {
    CheckAgain,
    Wait,
    Exit,
}

/// How an idle housekeeper's wait ends.
#[derive(PartialEq, Eq)]
enum WaitEnd {
    Woken,
    TimedOut,
}

/// `application` has the CPUs that the application's threads may use.
pub(super) fn main(shared: &Arc<Shared>, application: &[CoreId]) {
    os::become_ordinary();
    os::allow(application);
    current::enter(shared, None);
    shared.hold(|state| state.helper_starts());
    limit_housekeepers(shared);
    let me = thread::current();
    let mut has_timed_out = false;
    loop {
        if shared.chores.run_all() {
            has_timed_out = false;
        }
        let next = shared.step(Role::Other, |state, now| {
            if shared.chores.state().any_waiting {
                Next::CheckAgain
            } else if state.engine.handle_housekeeper_idle(now, has_timed_out) {
                state.idle_housekeeper = Some(me.clone());
                Next::Wait
            } else {
                state.helper_exits();
                Next::Exit
            }
        });
        match next {
            Next::CheckAgain => {}
            Next::Wait => has_timed_out = wait(shared, &me) == WaitEnd::TimedOut,
            Next::Exit => return,
        }
    }
}

/// Runs `code`, and keeps the engine from stopping meanwhile. So a housekeeper comes for every chore
/// that `code` leaves, and the calling thread never has to do one.
pub(in crate::runtime) fn while_leaving_chores(shared: &Shared, code: impl FnOnce()) {
    shared.hold(|state| state.threads_leaving_chores += 1);
    code();
    shared.hold(|state| state.threads_leaving_chores -= 1);
    shared.supervisor.ring();
}

/// Does the chores on the calling thread, for an executor that can start no housekeeper.
pub(in crate::runtime) fn do_stranded_chores(shared: &Shared) {
    while_leaving_chores(shared, || {
        shared.chores.run_all();
    });
}

/// Tells the engine how many housekeepers the process has room for. The first is always allowed.
fn limit_housekeepers(shared: &Shared) {
    let threads = shared.hold(|state| state.engine.housekeepers());
    if threads > 1 {
        let most = shared
            .housekeepers_share
            .most(threads, shared.setup.stack_size);
        shared.hold(|state| state.engine.limit_housekeepers(most));
    }
}

/// Parks the idle housekeeper, until a step wakes it or `LONG_GAP` has passed.
fn wait(shared: &Shared, me: &thread::Thread) -> WaitEnd {
    let give_up = Instant::now() + LONG_GAP.duration();
    loop {
        thread::park_timeout(give_up.saturating_duration_since(Instant::now()));
        let is_over = Instant::now() >= give_up;
        let end = shared.hold(|state| {
            // The step that wakes this thread also takes it out of `idle_housekeeper`.
            let idle = state.idle_housekeeper.as_ref();
            if idle.is_none_or(|idle| idle.id() != me.id()) {
                return Some(WaitEnd::Woken);
            }
            if !is_over {
                return None;
            }
            state.idle_housekeeper = None;
            state.engine.handle_housekeeper_timeout();
            Some(WaitEnd::TimedOut)
        });
        if let Some(end) = end {
            return end;
        }
    }
}
