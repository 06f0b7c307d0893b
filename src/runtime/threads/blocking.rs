//! The life of a thread for blocking calls.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::calls::Next;
use super::helpers::start_helper;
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
    if shared.calls.push(id, work, shared.setup.max_queued)? {
        let main = |shared: &Arc<Shared>| serve(shared, LONG_GAP.duration());
        start_helper(shared, "drowse-blocking", main, |shared, _| {
            serve(shared, Duration::ZERO);
        });
    }
    Ok(id)
}

/// Runs calls, until there has been none for as long as it may `linger`.
fn serve(shared: &Shared, linger: Duration) {
    let mut give_up = Instant::now() + linger;
    loop {
        let left = give_up.saturating_duration_since(Instant::now());
        match shared.calls.next(!left.is_zero()) {
            Next::Run(id, work) => {
                run(shared, work);
                shared.calls.handle_end(id);
                give_up = Instant::now() + linger;
            }
            Next::Wait => thread::park_timeout(left),
            Next::Exit => return,
        }
    }
}

fn run(shared: &Shared, work: Arc<dyn Work>) {
    // A child process starts with the signal mask of the thread that starts it.
    os::set_blocked_signals(shared.application_mask.get());
    let left = work.run(&mut Exit::default());
    os::block_signals();
    if let Some(waker) = left.as_ref().and_then(|work| work.publish(None)) {
        contain(|| waker.wake());
    }
    contain(|| drop(left));
}
