//! The threads for blocking calls: how the pool grows, and each thread's main loop.
//!
//! A housekeeper starts these threads. So they are ordinary and unpinned even if a job made the call, and
//! starting them costs that job no time. The pool takes only its share of the threads that the process may
//! still start (`thread_share.rs`). Beyond that, calls wait in the queue.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::blocking_queue::{AfterFailedStart, Growth, Next};
use super::chores::Chore;
use super::futures::as_blocking_call;
use super::helpers::try_start_helper;
use super::shared::Shared;
use crate::engine::{ChoreUrgency, LONG_GAP, Refusal};
use crate::platform::{os, thread};
use crate::runtime::job::{RunOutcome, Work, contain};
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
        let executor = Arc::clone(shared);
        shared.delegate(Chore::call(move || grow(&executor)), ChoreUrgency::Urgent);
    }
}

/// Starts threads until every call has one, or no more can be had.
fn grow(shared: &Arc<Shared>) {
    while let Some(threads) = shared.blocking_calls.poll_growth() {
        let allowed = shared.blocking_share.most(threads, shared.setup.stack_size);
        if threads >= allowed {
            shared.hold(|state| state.thread_stats.blocking_threads_held_to = Some(threads));
            let growth = shared.blocking_calls.handle_limit_reached();
            grow_if_needed(growth, shared);
            return;
        }
        shared.blocking_calls.add_thread();
        let main = |shared: &Arc<Shared>| serve(shared, LONG_GAP.duration());
        if try_start_helper(shared, "drowse-blocking", main).is_ok() {
            continue;
        }
        if shared.blocking_calls.handle_failed_start() == AfterFailedStart::CallerServes {
            // The pool has no thread and can get none, so this housekeeper stands in for one.
            serve(shared, Duration::ZERO);
        }
        return;
    }
}

/// Runs calls, and returns once it has been idle for `keep_alive`.
fn serve(shared: &Arc<Shared>, keep_alive: Duration) {
    let mut give_up = Instant::now() + keep_alive;
    loop {
        let left = give_up.saturating_duration_since(Instant::now());
        let may_wait = !left.is_zero();
        match shared.blocking_calls.next(may_wait) {
            Next::Run(id, work) => {
                run(shared, work);
                let growth = shared.blocking_calls.handle_end(id);
                grow_if_needed(growth, shared);
                give_up = Instant::now() + keep_alive;
            }
            Next::Wait => thread::park_timeout(left),
            Next::Exit => break,
        }
    }
    // A shutdown may be waiting for the last call to end.
    if shared.blocking_calls.have_ended() {
        shared.supervisor.ring();
    }
}

fn run(shared: &Shared, work: Arc<dyn Work>) {
    // A child process starts with the signal mask of the thread that starts it.
    let own_mask = os::blocked_signals();
    os::set_blocked_signals(shared.application_mask.get());
    let cell = as_blocking_call(|| work.run(&mut RunOutcome::default()));
    os::set_blocked_signals(own_mask);
    if let Some(waker) = cell.as_ref().and_then(|cell| cell.publish(None)) {
        contain(|| waker.wake());
    }
    contain(|| drop(cell));
}
