//! What the executor does for a future between its polls.

use std::sync::Arc;
use std::time::Instant;

use super::chores::Chore;
use super::current::belongs_to;
use super::shared::{Role, Shared};
use crate::engine::{TaskId, Wake};
use crate::runtime::job::{Scheduler, Waits};
use crate::schedule::Time;

impl Scheduler for Shared {
    fn wake(&self, future: TaskId, wake: Option<Wake>) {
        if self.is_inherited() {
            return;
        }
        let is_inside = belongs_to(self);
        self.step(Role::Other, |state, now| {
            let since = now;
            let wake = wake.unwrap_or(Wake { since, is_inside });
            state.engine.handle_wake(now, future, wake);
        });
    }

    fn remind(&self, waits: &Arc<Waits>, at: Option<Instant>) {
        let at = at.map(|at| self.time_of(at));
        (self.reminders).set(waits, at, |first| set_reminder(self, first));
    }
}

/// For the supervisor, before each of its steps.
pub(super) fn pass_on_reminders(shared: &Shared) {
    let now = shared.now();
    let is_due = shared.hold(|state| {
        let next = state.supervisor_timer.handle_awake(now);
        next.inspect(|at| shared.set_supervisor_timer(*at));
        state.supervisor_timer.is_reminder_due(now)
    });
    if is_due {
        for waits in (shared.reminders).take_due(now, |first| set_reminder(shared, first)) {
            shared.delegate(Chore::call(move || waits.handle_reminder()), true);
        }
    }
}

fn set_reminder(shared: &Shared, at: Time) {
    shared.hold(|state| {
        let next = state.supervisor_timer.set_for_reminder(at);
        next.inspect(|at| shared.set_supervisor_timer(*at));
    });
}
