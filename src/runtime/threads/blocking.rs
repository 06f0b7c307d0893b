//! The threads for blocking calls: how the pool grows, and each thread's main loop.
//!
//! A housekeeper starts them, so that they are ordinary and unpinned whoever asks, and cost a job no
//! time. The pool takes only its share of the threads that the process may still start. Further calls
//! wait for it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::calls::{Growth, Next};
use super::chores::{Chore, ChoreUrgency};
use super::futures::waking_from_outside;
use super::helpers::try_start_helper;
use super::shared::Shared;
use crate::engine::{LONG_GAP, Refusal};
use crate::platform::{os, thread};
use crate::runtime::job::{Exit, Work, contain};
use crate::schedule::JobId;

pub(in crate::runtime) fn spawn_blocking(
    shared: &Arc<Shared>,
    work: Arc<dyn Work>,
) -> Result<JobId, Refusal> {
    let id = shared.next_id();
    let growth = shared
        .blocking_calls
        .push(id, work, shared.setup.max_queued)?;
    grow_if_needed(growth, shared);
    Ok(id)
}

fn grow_if_needed(growth: Growth, shared: &Arc<Shared>) {
    if growth == Growth::Needed {
        let theirs = Arc::clone(shared);
        shared.delegate(Chore::call(move || grow(&theirs)), ChoreUrgency::Urgent);
    }
}

/// Starts threads until every call has one, or no more can be had.
fn grow(shared: &Arc<Shared>) {
    while let Some(threads) = shared.blocking_calls.poll_growth() {
        let allowed = shared.blocking_share.most(threads, shared.setup.stack_size);
        if threads >= allowed {
            shared.hold(|state| state.thread_stats.blocking_threads_held_to = Some(threads));
            return grow_if_needed(shared.blocking_calls.handle_no_growth(), shared);
        }
        shared.blocking_calls.add_thread();
        let main = |shared: &Arc<Shared>| serve(shared, LONG_GAP.duration());
        if try_start_helper(shared, "drowse-blocking", main).is_ok() {
            continue;
        }
        if !shared.blocking_calls.handle_failed_start() {
            // The pool has no thread and can get none, so this housekeeper stands in for one.
            serve(shared, Duration::ZERO);
        }
        return;
    }
}

/// Runs calls, until there has been none for as long as the thread may `linger`.
fn serve(shared: &Arc<Shared>, linger: Duration) {
    let mut give_up = Instant::now() + linger;
    loop {
        let left = give_up.saturating_duration_since(Instant::now());
        match shared.blocking_calls.next(!left.is_zero()) {
            Next::Run(id, work) => {
                run(shared, work);
                grow_if_needed(shared.blocking_calls.handle_end(id), shared);
                give_up = Instant::now() + linger;
            }
            Next::Wait => thread::park_timeout(left),
            Next::Exit => break,
        }
    }
    // A shutdown may have been waiting for just this.
    if shared.blocking_calls.have_ended() {
        shared.supervisor.ring();
    }
}

fn run(shared: &Shared, work: Arc<dyn Work>) {
    // A child process starts with the signal mask of the thread that starts it.
    let own_mask = os::blocked_signals();
    os::set_blocked_signals(shared.application_mask.get());
    let left = waking_from_outside(|| work.run(&mut Exit::default()));
    os::set_blocked_signals(own_mask);
    if let Some(waker) = left.as_ref().and_then(|work| work.publish(None)) {
        contain(|| waker.wake());
    }
    contain(|| drop(left));
}
