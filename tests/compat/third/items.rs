//! The exact types of functions and fields, the variants, and the traits.

use std::error::Error;
use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::time::{Duration, Instant};

use drowse::job::{self, Current};
use drowse::time::{self, Elapsed, Interval};
use drowse::{
    Deadline, Executor, JobHandle, Period, Refusal, Report, SpawnError, Stream, TaskHandle, Timing,
};

fn functions() {
    let _: fn(Timing, Duration) -> Timing = Timing::start_within;

    let _: fn() -> Option<Current> = job::current;
    let _: fn(&Current) -> Instant = Current::arrival;
    let _: fn(&Current) -> Instant = Current::deadline;
    let _: fn(&Current) -> u64 = Current::skipped;
    let _: fn(&Current) -> Stream = Current::stream;

    // `Sleep` is one type under two paths.
    let _: fn(Duration) -> drowse::Sleep = time::sleep;
    let _: fn(Instant) -> time::Sleep = time::sleep_until;
    let _: fn(time::Sleep) -> drowse::Sleep = |sleep| sleep;
    let _: fn(Duration) -> Interval = time::interval;
}

const _: Timing = Deadline::within(Duration::ZERO)
    .learned_budget()
    .start_within(Duration::ZERO);

/// Generic, so that no bound can be added.
fn blocking<F: FnOnce() -> T + Send + 'static, T: Send + 'static>() {
    type Spawned<F, T> = Result<JobHandle<T>, SpawnError<F>>;
    let _: fn(&Executor, F) -> Spawned<F, T> = Executor::spawn_blocking::<F, T>;
    let _: fn(&Stream, F) -> Spawned<F, T> = Stream::spawn_blocking::<F, T>;
}

fn rescheduling<P: Into<Period>>() {
    let _: fn(&TaskHandle, P) -> Result<(), Refusal> = TaskHandle::reschedule;
}

/// The future need be neither `Send` nor `'static`.
fn any_timeout<F: IntoFuture>(future: F) -> impl Future<Output = Result<F::Output, Elapsed>> {
    time::timeout::<F>(Duration::ZERO, future)
}

fn timeout_to_spawn<F: Future + Send + 'static>(future: F) -> impl Future + Send + 'static {
    time::timeout(Duration::ZERO, future)
}

fn tick(interval: &mut Interval) -> impl Future<Output = Instant> + Send {
    interval.tick()
}

fn fields(report: Report) {
    let _: f64 = report.margin_share;
}

const _: Refusal = Refusal::Forked;

fn traits() {
    fn portable<T: Debug + Send + Sync + Unpin + 'static>() {}
    fn unwind_safe<T: UnwindSafe + RefUnwindSafe>() {}
    fn cloned<T: Clone>() {}
    fn error<T: Error + Copy + Eq>() {}
    portable::<Current>();
    cloned::<Current>();
    portable::<Interval>();
    unwind_safe::<Interval>();
    portable::<Elapsed>();
    unwind_safe::<Elapsed>();
    error::<Elapsed>();
    let _: fn(Elapsed) -> std::io::Error = std::io::Error::from;
}
