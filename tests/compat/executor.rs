//! The executor does what it did, with or without real-time priority. Nothing here asserts speed.

use std::fs::File;
use std::future::Future;
use std::pin::Pin;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::task::{Context, Poll, Waker};
use std::thread;
use std::time::{Duration, Instant};

use drowse::{
    BuildError, Builder, Deadline, EventKind, Executor, JoinError, Mode, Off, Period, Policy,
    RealTime, Refusal, SettingsError, Standby, Timing,
};

const PATIENCE: Duration = Duration::from_secs(20);
const GENEROUS: Timing = Deadline::within(PATIENCE).budget(ms(500));
/// A job that never starts unless it is flushed.
const IN_AN_HOUR: Timing = Deadline::within(ms(3_600_000)).budget(ms(500));

const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// Holds the cores, against the other live tests, until it is dropped.
fn take_turn() -> File {
    let file = File::open(env!("CARGO_MANIFEST_PATH")).unwrap();
    file.lock().unwrap();
    file
}

/// With a margin beyond their deadlines, jobs start at once.
fn prompt() -> Builder {
    Executor::builder().margin(Duration::from_secs(600))
}

#[test]
fn a_flushed_job_gives_its_result() {
    let _turn = take_turn();
    let executor = Executor::new().unwrap();
    assert!(executor.started_at() <= Instant::now());
    assert_eq!(executor.stream("default").unwrap().name(), "default");
    let mut job = executor.spawn(IN_AN_HOUR, || 6 * 7).unwrap();
    assert_eq!(job.id().get(), 0);
    // On a single core, no job is delayed.
    if executor.report().policy == Policy::Shared {
        assert!(!job.wait_timeout(ms(1)) && !job.is_finished());
        assert_eq!(job.on_time(), None);
    }

    executor.flush();
    assert!(job.wait_timeout(PATIENCE));
    job.wait();
    assert_eq!((job.on_time(), job.miss_cause()), (Some(true), None));
    let polled = Pin::new(&mut job).poll(&mut Context::from_waker(Waker::noop()));
    assert!(matches!(polled, Poll::Ready(Ok(42))));
    assert_eq!(executor.report().jobs.completed, 1);
    assert_eq!(executor.shutdown().jobs.completed, 1);
}

#[test]
fn every_setting_is_taken() {
    let _turn = take_turn();
    let core = Executor::new().unwrap().shutdown().processors[0]
        .core
        .unwrap();
    let threads = Arc::new(AtomicUsize::new(0));
    let counted = Arc::clone(&threads);
    let executor = Builder::default()
        .stream("control")
        .stream(String::from("telemetry"))
        .policy(Policy::Eager)
        .processors(1)
        .cores([core])
        .break_even(ms(2))
        .lambda(0.5)
        .margin(ms(3))
        .standby(Standby::Spin)
        .off(Off::TearDown)
        .real_time(RealTime::Never)
        .base_priority(5)
        .power(2.0, 1.0)
        .max_queued(10)
        .trace(10)
        .stack_size(1 << 20)
        .on_thread_start(move || drop(counted.fetch_add(1, SeqCst)))
        .build()
        .unwrap();
    assert!(executor.stream("default").is_none());
    let telemetry = executor.stream("telemetry").unwrap();
    assert_eq!(
        telemetry
            .spawn(GENEROUS, || "sent")
            .unwrap()
            .join()
            .unwrap(),
        "sent"
    );
    let report = executor.shutdown();

    assert!(threads.load(SeqCst) > 0);
    assert_eq!(
        (report.mode, report.policy),
        (Mode::BestEffort, Policy::Eager)
    );
    assert_eq!(
        (report.break_even_ns, report.margin_ns),
        (2_000_000, 3_000_000)
    );
    assert_eq!(
        (report.energy.busy_watts, report.energy.standby_watts),
        (2.0, 1.0)
    );
    assert_eq!(
        (report.processors.len(), report.processors[0].core),
        (1, Some(core))
    );
    assert_eq!(report.trace.unwrap().jobs[0].stream, 1);
    let refused = telemetry.spawn(GENEROUS, || ()).unwrap_err();
    assert_eq!(refused.reason(), Refusal::ShuttingDown);
}

#[test]
fn bad_settings_give_the_same_errors() {
    let _turn = take_turn();
    let error = |builder: Builder| builder.build().unwrap_err();
    let new = Executor::builder;
    assert!(matches!(
        error(new().policy(Policy::Lazy)),
        BuildError::Settings(SettingsError::SimulationOnly(Policy::Lazy))
    ));
    assert!(
        matches!(error(new().stream("a").stream("a")), BuildError::DuplicateStream(name) if name == "a")
    );
    assert!(matches!(
        error(new().base_priority(99)),
        BuildError::BasePriority(99)
    ));
    assert!(matches!(
        error(new().cores([1_000_000])),
        BuildError::CoreNotAllowed {
            core: 1_000_000,
            ..
        }
    ));
    match new().real_time(RealTime::Require).off(Off::Park).build() {
        Ok(executor) => assert_eq!(executor.shutdown().mode, Mode::RealTime),
        Err(error) => assert!(matches!(error, BuildError::RealTimeDenied)),
    }
}

#[test]
fn a_refusal_gives_its_reason_and_the_closure() {
    let _turn = take_turn();
    let executor = Executor::builder().max_queued(1).build().unwrap();
    let mut events = executor.events();
    assert_eq!(events.try_next(), None);

    let refused = executor
        .spawn(Deadline::within(ms(1)).budget(ms(50)), || 5)
        .unwrap_err();
    let reason = refused.reason();
    assert!(matches!(reason, Refusal::DeadlineTooClose { short_by, .. } if short_by >= ms(49)));
    assert_eq!(refused.into_inner()(), 5);
    let event = events.next_timeout(PATIENCE).unwrap();
    assert_eq!(
        (&*event.stream, event.kind),
        ("default", EventKind::Refused(reason))
    );

    let task = |period, timing| {
        executor
            .spawn_periodic(period, timing, || ())
            .unwrap_err()
            .reason()
    };
    assert_eq!(
        task(Duration::from_micros(1), GENEROUS),
        Refusal::PeriodTooShort
    );
    let fixed = Deadline::at(Instant::now() + PATIENCE).budget(ms(1));
    assert_eq!(task(ms(10), fixed), Refusal::FixedDeadline);

    let later = Instant::now() + ms(3_600_000);
    let waiting = executor.spawn_at(later, GENEROUS, || ()).unwrap();
    let full = executor.spawn(IN_AN_HOUR, || ()).unwrap_err().reason();
    assert!(matches!(full, Refusal::QueueFull { limit: 1, .. }));
    assert!(waiting.cancel());
    assert!(matches!(waiting.join(), Err(JoinError::Cancelled)));
    assert_eq!(events.lost(), 0);
}

#[test]
fn a_late_job_is_told_of() {
    let _turn = take_turn();
    let executor = prompt().build().unwrap();
    let events = executor.events();
    let timing = Deadline::within(ms(100)).budget(ms(1));
    let mut job = executor.spawn(timing, || thread::sleep(ms(200))).unwrap();
    assert!(job.wait_timeout(PATIENCE));
    assert_eq!(job.on_time(), Some(false));
    assert_eq!(executor.shutdown().jobs.missed, 1);

    let mut missed = events.filter_map(|event| match event.kind {
        EventKind::Missed { late_by, cause, .. } => {
            Some((event.job, late_by >= ms(100), Some(cause)))
        }
        _ => None,
    });
    assert_eq!(missed.next(), Some((job.id(), true, job.miss_cause())));
    assert_eq!(missed.next(), None);
}

#[test]
fn a_panic_comes_back_with_its_payload() {
    let _turn = take_turn();
    let executor = prompt().build().unwrap();
    let job = executor.spawn(GENEROUS, || {
        std::panic::resume_unwind(Box::new("on purpose"))
    });
    let Err::<(), _>(JoinError::Panicked(panic)) = job.unwrap().join() else {
        panic!("the job did not panic");
    };
    assert_eq!(panic.message(), "on purpose");
    assert_eq!(panic.into_payload().downcast_ref(), Some(&"on purpose"));
}

#[test]
fn a_job_for_later_does_not_start_before_its_time() {
    let _turn = take_turn();
    let executor = prompt().build().unwrap();
    let start = Instant::now() + ms(20);
    let job = executor.spawn_at(start, GENEROUS, Instant::now).unwrap();
    assert!(job.join().unwrap() >= start);

    let stream = executor.stream("default").unwrap();
    let never = stream
        .spawn_at(start + ms(3_600_000), GENEROUS, || ())
        .unwrap();
    assert_eq!(executor.shutdown_now().jobs.cancelled, 1);
    assert!(matches!(never.join(), Err(JoinError::Cancelled)));
}

#[test]
fn a_task_runs_so_many_times_or_until_cancelled() {
    let _turn = take_turn();
    let executor = prompt().build().unwrap();
    let period = Period::every(ms(5)).starting_at(Instant::now()).times(3);
    let thrice = executor.spawn_periodic(period, GENEROUS, || ()).unwrap();
    assert!(thrice.wait_timeout(PATIENCE) && thrice.is_finished());
    assert_eq!((thrice.runs(), thrice.misses(), thrice.panics()), (3, 0, 0));
    assert_eq!(thrice.last_panic(), None);

    let stream = executor.stream("default").unwrap();
    let endless = stream.spawn_periodic(ms(1000), GENEROUS, || ()).unwrap();
    assert!(endless.id() > thrice.id() && !endless.is_finished());
    endless.clone().cancel();
    assert!(endless.wait_timeout(PATIENCE));
    endless.wait();
}

#[test]
fn a_shutdown_that_stops_waiting_names_what_still_runs() {
    let _turn = take_turn();
    let executor = prompt().build().unwrap();
    let ((started, has_started), (release, is_released)) = (mpsc::channel(), mpsc::channel());
    let job = executor.spawn(GENEROUS, move || {
        started.send(()).unwrap();
        is_released.recv_timeout(PATIENCE)
    });
    let job = job.unwrap();
    has_started.recv_timeout(PATIENCE).unwrap();
    let unfinished = executor.shutdown_timeout(ms(10)).unfinished;
    assert_eq!(
        (unfinished[0].job, &unfinished[0].stream[..]),
        (job.id(), "default")
    );
    release.send(()).unwrap();
    assert_eq!(job.join().unwrap(), Ok(()));
}
