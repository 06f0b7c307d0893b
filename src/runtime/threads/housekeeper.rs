//! The life of a housekeeper's thread.

use std::sync::Arc;
use std::time::Instant;

use super::current;
use super::shared::{Role, Shared};
use crate::engine::LONG_GAP;
use crate::platform::{CoreId, os, thread};

/// What a housekeeper that has found no chore does next.
enum Next {
    Look,
    Wait,
    Exit,
}

pub(super) fn main(shared: &Arc<Shared>, application: &[CoreId]) {
    os::become_ordinary();
    os::allow(application);
    current::enter(shared, None);
    shared.hold(|state| state.helper_starts());
    let (me, mut has_waited) = (thread::current(), false);
    loop {
        has_waited &= !shared.chores.run_all();
        let next = shared.step(Role::Other, |state, now| {
            if shared.chores.state().any_waiting {
                Next::Look
            } else if state.engine.handle_housekeeper_idle(now, has_waited) {
                state.idle_housekeeper = Some(me.clone());
                Next::Wait
            } else {
                state.helper_exits();
                Next::Exit
            }
        });
        match next {
            Next::Look => {}
            Next::Wait => has_waited = wait(shared, &me),
            Next::Exit => return,
        }
    }
}

/// Returns whether it waited in vain.
fn wait(shared: &Shared, me: &thread::Thread) -> bool {
    let give_up = Instant::now() + LONG_GAP.duration();
    loop {
        thread::park_timeout(give_up.saturating_duration_since(Instant::now()));
        let is_over = Instant::now() >= give_up;
        let in_vain = shared.hold(|state| {
            let idle = &mut state.idle_housekeeper;
            if idle.as_ref().is_none_or(|it| it.id() != me.id()) {
                return Some(false);
            }
            idle.take_if(|_| is_over)?;
            state.engine.handle_housekeeper_timeout();
            Some(true)
        });
        if let Some(in_vain) = in_vain {
            return in_vain;
        }
    }
}
