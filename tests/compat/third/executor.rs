//! The executor does what it did, with or without real-time priority. Nothing here asserts speed.

use std::fs::File;
use std::sync::mpsc;
use std::time::{Duration, Instant};
use std::{future, io, thread};

use drowse::{Deadline, Executor, JobHandle, Period, Refusal, Timing, job, time};

const PATIENCE: Duration = Duration::from_secs(20);
const HOUR: Duration = Duration::from_secs(3600);

/// Jobs with this timing start at once, and have all the time that they need.
pub const PROMPT: Timing = Deadline::within(PATIENCE)
    .budget(ms(500))
    .start_within(Duration::ZERO);

const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// Holds the cores, against the other live tests, until it is dropped.
pub fn take_turn() -> File {
    let file = File::open(env!("CARGO_MANIFEST_PATH")).unwrap();
    file.lock().unwrap();
    file
}

pub fn finish<T>(mut job: JobHandle<T>) -> T {
    assert!(job.wait_timeout(PATIENCE), "the job never ended");
    job.join().unwrap()
}

#[test]
fn a_job_starts_within_its_limit_and_knows_its_times_and_its_stream() {
    let _turn = take_turn();
    let executor = Executor::builder().stream("io").build().unwrap();
    let timing = Deadline::within(HOUR).budget(ms(500)).start_within(ms(1));
    let (sender, receiver) = mpsc::channel();
    let tell = move || sender.send(job::current()).unwrap();
    executor.spawn(timing, tell).unwrap();
    let current = receiver.recv_timeout(PATIENCE).unwrap().unwrap();
    assert_eq!(current.deadline() - current.arrival(), HOUR);
    assert_eq!((current.skipped(), current.stream().name()), (0, "io"));
    assert!(job::current().is_none());
}

#[test]
fn a_blocking_call_runs_on_another_thread_and_is_no_job() {
    let _turn = take_turn();
    let executor = Executor::new().unwrap();
    let stream = executor.stream("default").unwrap();
    let caller = executor.spawn_blocking(|| thread::current().id()).unwrap();
    assert_ne!(finish(caller), thread::current().id());
    assert_eq!(finish(stream.spawn_blocking(|| 7).unwrap()), 7);
    assert_eq!(executor.shutdown().jobs.submitted, 0);
}

#[test]
fn a_rescheduled_task_follows_its_new_grid() {
    let _turn = take_turn();
    let executor = Executor::new().unwrap();
    let in_an_hour = Period::every(HOUR).starting_at(Instant::now() + HOUR);
    let task = executor.spawn_periodic(in_an_hour, PROMPT, || ()).unwrap();
    let too_short = task.reschedule(Duration::from_micros(1));
    assert_eq!(too_short, Err(Refusal::PeriodTooShort));
    assert_eq!(task.reschedule(Period::every(ms(5)).times(3)), Ok(()));
    assert!(task.wait_timeout(PATIENCE));
    assert_eq!(task.runs(), 3);
}

#[test]
fn a_timeout_gives_a_result_that_is_there_and_otherwise_elapses() {
    let _turn = take_turn();
    let executor = Executor::new().unwrap();
    let outcomes = executor.spawn_future(PROMPT, async {
        let ready = time::timeout(Duration::ZERO, async { 7 }).await;
        let never = time::timeout(ms(5), future::pending::<()>()).await;
        (ready, never)
    });
    let (ready, never) = finish(outcomes.unwrap());
    assert_eq!(ready, Ok(7));
    let error = io::Error::from(never.unwrap_err());
    assert_eq!(error.kind(), io::ErrorKind::TimedOut);
}

#[test]
fn the_ticks_of_an_interval_lie_on_its_grid() {
    let _turn = take_turn();
    let executor = Executor::new().unwrap();
    let gap = executor.spawn_future(PROMPT, async {
        let mut interval = time::interval(ms(5));
        let first = interval.tick().await;
        interval.tick().await - first
    });
    let gap = finish(gap.unwrap());
    assert!(gap >= ms(5));
    assert_eq!(gap.as_nanos() % ms(5).as_nanos(), 0);
}
