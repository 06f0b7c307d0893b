//! What the executor does for a future between its polls: it passes wakes to the engine, and keeps reminders.
//!
//! A poll that the executor's own work wakes is not delayed, because that work has been delayed once already.
//! A blocking call can run for any length of time, so its wakes count as those of an outside thread.

use std::cell::Cell;
use std::sync::Arc;
use std::time::Instant;

use super::chores::Chore;
use super::current::belongs_to;
use super::shared::{Role, Shared};
use crate::engine::{ChoreUrgency, TaskId, Wake};
use crate::platform::thread_local;
use crate::runtime::job::{FutureState, Scheduler};
use crate::schedule::Time;

thread_local! {
    static IS_IN_BLOCKING_CALL: Cell<bool> = const { Cell::new(false) };
}

/// Runs `call` as a blocking call, so that the polls which it wakes can be delayed. It must not unwind.
pub(super) fn as_blocking_call<R>(call: impl FnOnce() -> R) -> R {
    IS_IN_BLOCKING_CALL.with(|flag| flag.set(true));
    let result = call();
    IS_IN_BLOCKING_CALL.with(|flag| flag.set(false));
    result
}

impl Scheduler for Shared {
    fn wake(&self, future: TaskId) {
        if self.is_in_forked_child() {
            return;
        }
        let is_in_call = IS_IN_BLOCKING_CALL.try_with(Cell::get).unwrap_or(false);
        let is_undelayed = belongs_to(self) && !is_in_call;
        self.step(Role::Other, |state, now| {
            let wake = Wake {
                since: now,
                is_undelayed,
            };
            state.engine.handle_wake(now, future, wake);
        });
    }

    fn remind(&self, future_state: &Arc<FutureState>, at: Option<Instant>) {
        let at = at.map(|at| self.time_of(at));
        self.reminders
            .set(future_state, at, |first| set_first_reminder(self, first));
    }
}

/// Hands the reminders that are due to a housekeeper. The supervisor calls this before each step.
pub(super) fn pass_on_reminders(shared: &Shared) {
    let now = shared.now();
    let is_due = shared.hold(|state| {
        if let Some(next) = state.supervisor_timer.handle_awake(now) {
            shared.set_supervisor_timer(next);
        }
        state.supervisor_timer.is_reminder_due(now)
    });
    if !is_due {
        return;
    }
    let set_timer = |first| set_first_reminder(shared, first);
    for future_state in shared.reminders.take_due(now, set_timer) {
        shared.delegate(
            Chore::call(move || future_state.handle_reminder()),
            ChoreUrgency::Urgent,
        );
    }
}

fn set_first_reminder(shared: &Shared, at: Time) {
    shared.hold(|state| {
        if let Some(next) = state.supervisor_timer.set_for_reminder(at) {
            shared.set_supervisor_timer(next);
        }
    });
}
