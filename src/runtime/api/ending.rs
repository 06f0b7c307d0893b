//! The rules of draining and shutting down.
//!
//! Work passes between four places: the engine, handles that have yet to be told, chores and blocking
//! calls. Work in each can start more in another, so it has ended only when all four are empty together.
//!
//! # Draining
//!
//! 1. Flush, so that all waiting work starts, and wait for the blocking calls made so far.
//! 2. The engine notes the drain's *own work*: every job, release and poll that has arrived.
//! 3. While any of that is left, every poll that is asked for starts at once, and is waited for too.
//! 4. Then comes the *tail*. Polls, chores and blocking calls are followed until none is left, but for
//!    [`DRAIN_TAIL`] at most, since some futures wake each other for ever.
//!
//! # Shutting down
//!
//! 1. Flush, and wait for the blocking calls made so far. They can still spawn jobs.
//! 2. [`Phase::Closed`]. Every request is refused, so a racing `spawn` is either in a queue already or
//!    gets its closure back. Releases that have arrived are admitted, and later ones are cancelled.
//! 3. Drain, from its second step on. This wait and that of step 1 are given up after [`LONGEST_STALL`]
//!    without progress, since a blocked job may be waiting for a future that only step 4 ends.
//! 4. [`Phase::Ending`]. Futures are cancelled, and further blocking calls are refused.
//! 5. [`Phase::Cancelling`]. Jobs and calls that have not started are cancelled. `shutdown_now` begins
//!    here, `shutdown_timeout` comes here shortly before its limit, and `shutdown` skips this step.
//! 6. Each thread exits when it finds nothing to do. The supervisor is the last, and then the engine
//!    has *stopped*.
//! 7. The caller joins the threads, and so waits for the destructors of their thread-locals.
//!
//! # What must stay true
//!
//! - Housekeepers drop whatever is cancelled. A destructor may then wait for another cancelled job or
//!   future, because a further housekeeper starts when one blocks.
//! - A caller with a time limit runs no user code, and every one of its waits ends at the limit. The
//!   executor then goes through the remaining steps by itself.
//! - A caller with no limit does the chores itself if no housekeeper can be started.
//! - One of the executor's own threads cannot wait, so it leaves steps 3 and 4 to a housekeeper.
//!
//! `engine/jobs/drain.rs` counts the entries that a drain waits for, and `engine/shutdown.rs` carries
//! out each phase.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::snapshot::gather_lanes;
use crate::engine::{ChoreUrgency, DRAIN_TAIL, Fate, Phase};
use crate::platform::{Latch, os, thread};
use crate::runtime::threads::{
    Chore, Role, Shared, Threads, do_stranded_chores, take_helpers, while_leaving_chores,
};
use crate::schedule::Span;

/// How long a shutdown waits for blocked jobs or calls before it cancels the futures.
const LONGEST_STALL: Duration = Duration::from_secs(1);
/// How often a shutdown checks whether the work is making progress.
const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);
/// How often a drain checks whether its tail has ended. No thread tells it so.
const TAIL_CHECK_INTERVAL: Duration = Duration::from_micros(200);
/// A program often exits right after a shutdown. So the last tenth of a timeout is kept for the destructors
/// of what has been cancelled.
const CLEANUP_DIVISOR: u32 = 10;
/// No more than this is kept for them.
const LONGEST_CLEANUP: Duration = Duration::from_millis(50);

/// When a wait must end. `None` stands for never.
#[derive(Clone, Copy)]
struct WaitLimit(Option<Instant>);

impl WaitLimit {
    const NONE: Self = Self(None);

    fn after(timeout: Duration) -> Self {
        Self(Instant::now().checked_add(timeout))
    }

    fn earlier_by(self, time: Duration) -> Self {
        Self(self.0.map(|end| end - time))
    }

    fn is_none(self) -> bool {
        self.0.is_none()
    }

    fn left(self) -> Duration {
        match self.0 {
            Some(end) => end.saturating_duration_since(Instant::now()),
            None => Duration::MAX,
        }
    }

    fn is_reached(self) -> bool {
        self.left().is_zero()
    }
}

/// Who waits for a drain.
#[derive(Clone, Copy)]
enum Caller {
    Application,
    /// A housekeeper waits inside a chore, and must not wait for that chore to end.
    Housekeeper,
}

/// The threads that an executor starts when it is built.
pub(super) struct FirstThreads {
    pub supervisor: thread::JoinHandle<Threads>,
    /// The thread that passes events to `tracing`.
    pub bridge: Option<thread::JoinHandle<()>>,
}

pub(super) fn flush(shared: &Arc<Shared>) {
    #[cfg(unix)]
    crate::runtime::threads::look_now(shared);
    let until = shared.now();
    shared.repeat(Role::Other, |engine, now| engine.handle_flush(now, until));
}

/// A whole drain, except for the flush, which the caller has done. There can be only one at a time.
pub(super) fn drain(shared: &Shared) {
    shared
        .blocking_calls
        .wait(shared.blocking_calls.latest(), Duration::MAX);
    shared.step(Role::Other, |state, now| state.engine.handle_drain(now));
    finish_drain(shared, Caller::Application, || {
        shared.wait_until(Duration::MAX, |engine| engine.is_drained());
        shared.wait_for_handles();
        true
    });
}

/// A whole shutdown, for a thread that is not the executor's own. `phase` is `Ending` if queued work is
/// to run, and `Cancelling` if not.
pub(super) fn shut_down(
    shared: &Arc<Shared>,
    threads: FirstThreads,
    phase: Phase,
    timeout: Duration,
) {
    let limit = WaitLimit::after(timeout);
    let cleanup = (timeout / CLEANUP_DIVISOR).min(LONGEST_CLEANUP);
    let limit_of_work = limit.earlier_by(cleanup);
    if phase == Phase::Ending {
        run_queued_work(shared, Caller::Application, limit_of_work);
    }
    enter(shared, phase);
    if !wait_for_stop(shared, limit_of_work) {
        enter(shared, Phase::Cancelling);
        if !wait_for_stop(shared, limit) {
            return;
        }
    }
    // A panic in the supervisor would be the executor's own, and the panic hook has shown it.
    let mut others = threads.supervisor.join().unwrap_or_default();
    others.extend(take_helpers(shared));
    others.extend(threads.bridge);
    join_threads(others, limit);
}

/// Like `shut_down`, for one of the executor's own threads. It returns at once.
pub(super) fn begin_to_shut_down(shared: &Arc<Shared>, phase: Phase) {
    if phase == Phase::Cancelling {
        enter(shared, phase);
        return;
    }
    enter(shared, Phase::Closed);
    let executor = Arc::clone(shared);
    let rest = move || {
        run_queued_work(&executor, Caller::Housekeeper, WaitLimit::NONE);
        enter(&executor, phase);
    };
    shared.delegate(Chore::call(rest), ChoreUrgency::Urgent);
}

/// Steps 1 to 3 of a shutdown.
fn run_queued_work(shared: &Arc<Shared>, caller: Caller, limit: WaitLimit) {
    flush(shared);
    let latest_call = shared.blocking_calls.latest();
    let have_calls_ended = |time| shared.blocking_calls.wait(latest_call, time);
    let calls_left = || Progress::Left(shared.blocking_calls.unfinished());
    wait_while_progressing(have_calls_ended, calls_left, limit);

    enter(shared, Phase::Closed);
    let is_drained = |time| shared.wait_until(time, |engine| engine.is_drained());
    finish_drain(shared, caller, || {
        wait_while_progressing(is_drained, || progress_of_jobs(shared), limit)
            && !limit.is_reached()
    });
}

/// Moves the shutdown on to `phase`, and leaves what that cancels to the housekeepers.
fn enter(shared: &Shared, phase: Phase) {
    while_leaving_chores(shared, || {
        if phase >= Phase::Ending {
            shared.blocking_calls.close();
        }
        if phase == Phase::Cancelling {
            for call in shared.blocking_calls.cancel_all() {
                shared.delegate(Chore::Discard(call, Fate::Cancelled), ChoreUrgency::Normal);
            }
        }
        shared.repeat(Role::Other, |engine, now| {
            engine.handle_shutdown(now, phase)
        });
    });
}

/// Steps 3 and 4 of a drain. `wait_for_engine` waits until the engine is drained, or returns false to
/// give up.
fn finish_drain(shared: &Shared, caller: Caller, wait_for_engine: impl Fn() -> bool) {
    let own_chores = match caller {
        Caller::Application => 0,
        Caller::Housekeeper => 1,
    };
    let mut tail = None;
    while wait_for_engine() {
        let tail = tail.get_or_insert_with(|| WaitLimit::after(DRAIN_TAIL.duration()));
        let is_tail_over = tail.is_reached();
        // The order of these checks matters. Under the lock the engine starts nothing. Telling a handle can
        // leave a chore, and a chore can make a blocking call, so work only moves to a place checked later.
        let has_ended = shared.step(Role::Other, |state, now| {
            let is_quiet = shared.are_handles_told()
                && shared.unfinished_chores() <= own_chores
                && shared.blocking_calls.is_idle();
            (is_quiet || is_tail_over) && state.engine.handle_drain_end(now)
        });
        if has_ended {
            return;
        }
        thread::sleep(TAIL_CHECK_INTERVAL);
    }
}

/// How the work that is waited for is getting on.
enum Progress {
    /// This many jobs or calls are left. That is progress if it is fewer than ever before.
    Left(usize),
    /// A long job is computing, which is progress though no job ends.
    Computing,
}

/// Repeats `wait` until it succeeds, and returns whether it has. It gives up at the limit, and after
/// `LONGEST_STALL` without progress.
fn wait_while_progressing(
    wait: impl Fn(Duration) -> bool,
    progress: impl Fn() -> Progress,
    limit: WaitLimit,
) -> bool {
    let mut fewest_left = usize::MAX;
    let mut give_up = WaitLimit::after(LONGEST_STALL);
    while !wait(PROGRESS_INTERVAL.min(limit.left())) {
        match progress() {
            Progress::Left(left) if left >= fewest_left => {}
            Progress::Left(left) => {
                fewest_left = left;
                give_up = WaitLimit::after(LONGEST_STALL);
            }
            Progress::Computing => give_up = WaitLimit::after(LONGEST_STALL),
        }
        if give_up.is_reached() || limit.is_reached() {
            return false;
        }
    }
    true
}

/// Polls and brief runs do not count as progress, since some futures are polled for ever.
fn progress_of_jobs(shared: &Shared) -> Progress {
    let long_ago = shared.now() - Span::from(PROGRESS_INTERVAL);
    let in_long_jobs = gather_lanes(shared, |view, lane| {
        view.job_of(lane).filter(|(.., start)| *start < long_ago)?;
        let (thread, _) = view.thread(lane)?;
        Some(thread.os)
    });
    let mut are_blocked = in_long_jobs.iter().map(|thread| thread.is_blocked());
    if os::HAS_COUNTERS && are_blocked.any(|is_blocked| is_blocked == Some(false)) {
        return Progress::Computing;
    }
    Progress::Left(shared.hold(|state| state.engine.view().closures_to_drain()))
}

/// Step 6 of a shutdown. Returns whether the engine has stopped.
fn wait_for_stop(shared: &Shared, limit: WaitLimit) -> bool {
    if !limit.is_none() {
        return shared.wait_until(limit.left(), |engine| engine.is_stopped());
    }
    loop {
        shared.wait_until(Duration::MAX, |engine| {
            engine.is_stopped() || (engine.are_chores_stranded() && shared.unfinished_chores() > 0)
        });
        if shared.hold(|state| state.engine.is_stopped()) {
            return true;
        }
        do_stranded_chores(shared);
    }
}

/// Step 7 of a shutdown. The threads that have not ended by the limit are detached.
fn join_threads(mut threads: Threads, limit: WaitLimit) {
    // The caller can be a lane that is dropping its thread-locals.
    threads.retain(|other| other.thread().id() != thread::current().id());
    if threads.is_empty() {
        return;
    }
    let join_all = move || {
        for thread in threads {
            _ = thread.join();
        }
    };
    if limit.is_none() {
        join_all();
        return;
    }
    // A join takes no timeout, so a further thread does the joining. Polling `is_finished` would not do,
    // because a thread counts as finished before it drops its thread-locals.
    let joined = Arc::new(Latch::default());
    let their_latch = Arc::clone(&joined);
    let builder = thread::Builder::new().name("drowse-join".into());
    let joiner = builder.spawn(move || {
        os::block_signals();
        join_all();
        their_latch.open();
    });
    if let Ok(joiner) = joiner
        && joined.wait(limit.left())
    {
        _ = joiner.join();
    }
}
