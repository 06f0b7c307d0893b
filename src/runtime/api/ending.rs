//! Waiting for work to end: for a drain, and for a shutdown.
//!
//! Work passes between four places: the engine, handles that have yet to be told, chores and blocking
//! calls. Each can start more in another, so it has ended only once all four are empty together.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::snapshot::gather_lanes;
use crate::engine::{Fate, Phase};
use crate::platform::{os, thread};
use crate::runtime::threads::{Chore, Role, Shared};
use crate::schedule::Span;

/// Once the work that was there has ended, what it has started is followed for this long.
const LONGEST_TAIL: Duration = Duration::from_millis(250);
/// A job that has been blocked for this long may be waiting for a future that only the shutdown ends.
const PATIENCE: Duration = Duration::from_secs(1);
const BETWEEN_SAMPLES: Duration = Duration::from_millis(100);
const BETWEEN_LOOKS: Duration = Duration::from_micros(200);

pub(super) fn flush(shared: &Arc<Shared>) {
    #[cfg(unix)]
    crate::runtime::threads::look_now(shared);
    let until = shared.now();
    shared.repeat(Role::Other, |engine, now| engine.handle_flush(now, until));
}

/// One at a time, after a flush.
pub(super) fn drain(shared: &Shared) {
    shared.calls.wait(shared.calls.latest(), Duration::MAX);
    shared.step(Role::Other, |state, now| state.engine.handle_drain(now));
    settle(shared, 0, || {
        shared.wait_until(Duration::MAX, |engine| engine.is_drained())
    });
}

/// Returns whether the executor has stopped within `timeout`. If not, what waits has been cancelled.
pub(super) fn shut_down(shared: &Arc<Shared>, phase: Phase, timeout: Duration) -> bool {
    let began = Instant::now();
    let left = || timeout.saturating_sub(began.elapsed());
    if phase == Phase::Ending {
        wind_down(shared, 0, left);
    }
    end(shared, phase);
    let has_stopped = shared.wait_until(left(), |engine| engine.is_stopped())
        && shared.calls.wait(shared.calls.latest(), left());
    if !has_stopped {
        end(shared, Phase::Cancelling);
    }
    has_stopped
}

/// For one of the executor's own threads, which cannot wait. A housekeeper does that for it.
pub(super) fn begin_to_shut_down(shared: &Arc<Shared>, phase: Phase) {
    if phase == Phase::Cancelling {
        return end(shared, phase);
    }
    close(shared);
    let theirs = Arc::clone(shared);
    let rest = move || {
        wind_down(&theirs, 1, || Duration::MAX);
        end(&theirs, phase);
    };
    shared.delegate(Chore::call(rest), true);
}

/// Lets what is queued run, with the polls that it wakes, while there is time `left`. `own_chores` is
/// one if the caller is itself a chore.
fn wind_down(shared: &Arc<Shared>, own_chores: u32, left: impl Fn() -> Duration) {
    flush(shared);
    let latest = shared.calls.latest();
    let calls_left = || Some(shared.calls.unfinished());
    wait_patiently(|time| shared.calls.wait(latest, time), calls_left, &left);
    close(shared);
    let is_drained = |time| shared.wait_until(time, |engine| engine.is_drained());
    let jobs_left = || {
        let closures = shared.hold(|state| state.engine.view().closures_to_drain());
        (!is_long_job_computing(shared)).then_some(closures)
    };
    settle(shared, own_chores, || {
        wait_patiently(is_drained, jobs_left, &left) && !left().is_zero()
    });
}

fn close(shared: &Shared) {
    shared.repeat(Role::Canceller, |engine, now| {
        engine.handle_shutdown(now, Phase::Closed)
    });
}

/// Ends the futures, and has the threads exit once they have nothing left to do.
fn end(shared: &Shared, phase: Phase) {
    shared.calls.close();
    if phase == Phase::Cancelling {
        (shared.calls.cancel_all()).for_each(|work| Chore::Discard(work, Fate::Cancelled).run());
    }
    shared.repeat(Role::Canceller, |engine, now| {
        engine.handle_shutdown(now, phase)
    });
}

/// Ends the engine's drain. `wait_for_engine` returns false to give up.
fn settle(shared: &Shared, own_chores: u32, wait_for_engine: impl Fn() -> bool) {
    let mut tail_ends = None;
    while wait_for_engine() {
        shared.wait_for_handles();
        let now = Instant::now();
        let is_over = now >= *tail_ends.get_or_insert(now + LONGEST_TAIL);
        // Under the lock the engine starts nothing, and each of the others can only start a later one.
        let has_ended = shared.hold(|state| {
            let is_quiet = shared.are_handles_told()
                && shared.unfinished_chores() <= own_chores
                && shared.calls.is_idle();
            (is_quiet || is_over) && state.engine.handle_drain_end()
        });
        if has_ended {
            return;
        }
        thread::sleep(BETWEEN_LOOKS);
    }
}

/// Repeats `wait` until it succeeds, and returns whether it has. It gives up once `unfinished` has not
/// fallen for a while. That is `None` if work goes on all the same.
fn wait_patiently(
    wait: impl Fn(Duration) -> bool,
    unfinished: impl Fn() -> Option<usize>,
    left: impl Fn() -> Duration,
) -> bool {
    let (mut fewest, mut since) = (usize::MAX, Instant::now());
    while !wait(BETWEEN_SAMPLES.min(left())) {
        let count = unfinished();
        if count.is_none_or(|count| count < fewest) {
            (fewest, since) = (count.unwrap_or(fewest), Instant::now());
        }
        if since.elapsed() >= PATIENCE || left().is_zero() {
            return false;
        }
    }
    true
}

/// Brief runs do not count, since the polls of some futures never end.
fn is_long_job_computing(shared: &Shared) -> bool {
    let long_ago = shared.now() - Span::from(BETWEEN_SAMPLES);
    let threads = gather_lanes(shared, |view, lane| {
        view.job_of(lane).filter(|(.., start)| *start < long_ago)?;
        Some(view.thread(lane)?.0.os)
    });
    os::HAS_COUNTERS && threads.iter().any(|it| it.is_blocked() == Some(false))
}
