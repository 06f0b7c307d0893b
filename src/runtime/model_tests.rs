//! Checks parking, waking, shutdown and handles under shuttle, which tries thousands of seeded
//! interleavings of the shipped code. A lost wake-up shows as a deadlock, and a lost or repeated job
//! shows in the counts.
//!
//! `RUSTFLAGS="--cfg drowse_model" cargo test --lib --no-default-features model_tests`

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::task::{Poll, Waker};
use std::time::Duration;

use shuttle::rand::Rng;
use shuttle::scheduler::RandomScheduler;
use shuttle::sync::Mutex;
use shuttle::thread;

use crate::platform::Latch;
use crate::platform::backend::{FAILING_STARTS, TICKING};
use crate::{
    Builder, Deadline, Executor, JoinError, Off, Period, Policy, RealTime, Report, Standby, Timing,
};

const INTERLEAVINGS: usize = 4000;
/// A call site's first sixteen jobs go one by one.
const PAST_THE_FIRST_GROUP: usize = 22;
const MILLISECOND: Duration = Duration::from_millis(1);

#[derive(Clone, Copy, PartialEq)]
enum Timers {
    Ring,
    /// Timers never ring, so only an explicit wake can end a wait.
    Silent,
}

/// What makes a waiting job start.
#[derive(Clone, Copy, PartialEq)]
enum Start {
    ByFlush,
    ByTimer,
}

fn pick<T: Copy>(choices: &[T]) -> T {
    choices[shuttle::rand::thread_rng().gen_range(0..choices.len())]
}

/// Runs `scenario` over and over, each time with some combination of settings.
fn check(timers: Timers, scenario: fn(Builder)) {
    let mut config = shuttle::Config::new();
    config.stack_size = 1 << 18;
    let scheduler = RandomScheduler::new_from_seed(7, INTERLEAVINGS);
    shuttle::Runner::new(scheduler, config).run(move || {
        TICKING.set(timers == Timers::Ring);
        FAILING_STARTS.set(0);
        let builder = Executor::builder()
            .policy(pick(&[
                Policy::Shared,
                Policy::Paired,
                Policy::Eager,
                Policy::AlwaysOn,
            ]))
            .off(pick(&[Off::Auto, Off::TearDown, Off::Park]))
            .standby(pick(&[Standby::Park, Standby::Spin]))
            .real_time(pick(&[RealTime::Require, RealTime::Never]))
            // With no break-even time, a processor turns off the moment that it is idle.
            .break_even(pick(&[Duration::ZERO, MILLISECOND]));
        scenario(builder);
    });
}

fn due_in(millis: u32) -> Timing {
    Deadline::within(MILLISECOND * millis).budget(MILLISECOND)
}

#[derive(Clone, Default)]
struct Runs(Arc<AtomicU64>);

impl Runs {
    fn job(&self) -> impl FnMut() + Send + use<> {
        let runs = self.clone();
        move || {
            thread::yield_now();
            runs.0.fetch_add(1, Relaxed);
        }
    }

    fn assert_match(&self, report: &Report) {
        let jobs = report.jobs;
        assert_eq!(jobs.completed, self.0.load(Relaxed));
        assert_eq!(
            jobs.submitted,
            jobs.completed + jobs.rejected + jobs.cancelled
        );
        assert_eq!(Arc::strong_count(&self.0), 1, "a closure was never dropped");
    }
}

/// Two threads that each spawn and join, so that spawns meet lanes at every point of going idle.
fn spawn_and_join(builder: Builder, start: Start) {
    let executor = Arc::new(builder.build().unwrap());
    let producer = |deadlines: [u32; 2]| {
        let executor = Arc::clone(&executor);
        thread::spawn(move || {
            for millis in deadlines {
                let job = executor.spawn(due_in(millis), move || millis).unwrap();
                if start == Start::ByFlush {
                    executor.flush();
                }
                assert_eq!(job.join().unwrap(), millis);
            }
        })
    };
    for producer in [producer([9000, 3000]), producer([5000, 7000])] {
        producer.join().unwrap();
    }
    assert_eq!(
        Arc::into_inner(executor).unwrap().shutdown().jobs.completed,
        4
    );
}

#[test]
fn no_wake_is_lost_while_lanes_park_and_exit() {
    check(Timers::Silent, |builder| {
        spawn_and_join(builder, Start::ByFlush)
    });
}

#[test]
fn no_timer_is_lost_while_lanes_park_and_exit() {
    check(Timers::Ring, |builder| {
        spawn_and_join(builder, Start::ByTimer)
    });
}

#[test]
fn a_job_admitted_without_a_step_is_found_with_no_help_from_its_spawner() {
    fn scenario(builder: Builder) {
        let executor = builder.build().unwrap();
        let tiny = Deadline::within(MILLISECOND * 9000).budget(Duration::from_micros(1));
        let jobs = [(); PAST_THE_FIRST_GROUP].map(|()| {
            (0..pick(&[0, 0, 6])).for_each(|_| thread::yield_now());
            executor.spawn(tiny, thread::yield_now).unwrap()
        });
        jobs.into_iter().for_each(|job| job.join().unwrap());
        assert_eq!(
            executor.shutdown().jobs.completed,
            PAST_THE_FIRST_GROUP as u64
        );
    }
    check(Timers::Silent, |builder| {
        scenario(builder.policy(Policy::Eager));
    });
    check(Timers::Ring, scenario);
}

#[test]
fn a_failed_thread_start_loses_no_job() {
    check(Timers::Ring, |builder| {
        FAILING_STARTS.set(pick(&[1, 3]));
        spawn_and_join(builder, Start::ByTimer);
    });
}

#[test]
fn a_spawn_racing_a_shutdown_runs_or_is_counted() {
    fn scenario(builder: Builder) {
        let executor = builder.build().unwrap();
        let stream = executor.stream("default").unwrap();
        let runs = Runs::default();
        let jobs = [(3, runs.job()), (900, runs.job()), (2, runs.job())];
        let producer = thread::spawn(move || {
            let handles = jobs.map(|(millis, job)| stream.spawn(due_in(millis), job).ok());
            handles
                .into_iter()
                .flatten()
                .filter_map(|job| job.join().err())
                .count()
        });
        thread::yield_now();
        let drains = pick(&[true, false]);
        let report = if drains {
            executor.shutdown()
        } else {
            executor.shutdown_now()
        };
        assert_eq!(producer.join().unwrap() as u64, report.jobs.cancelled);
        assert!(!drains || report.jobs.cancelled == 0);
        runs.assert_match(&report);
    }
    check(Timers::Silent, scenario);
    check(Timers::Ring, scenario);
}

#[test]
fn a_cancel_racing_the_start_has_one_winner() {
    check(Timers::Ring, |builder| {
        let executor = builder.build().unwrap();
        let runs = Runs::default();
        let job = executor.spawn(due_in(4), runs.job()).unwrap();
        let task = executor
            .spawn_periodic(MILLISECOND * 5, due_in(20), runs.job())
            .unwrap();
        (0..pick(&[0, 5, 20])).for_each(|_| thread::yield_now());
        let cancelled = job.cancel();
        task.cancel();
        assert_eq!(matches!(job.join(), Err(JoinError::Cancelled)), cancelled);
        task.wait();
        runs.assert_match(&executor.shutdown());
    });
}

#[test]
fn a_batch_can_be_closed_counted_and_cancelled_from_at_any_point() {
    check(Timers::Ring, |builder| {
        let executor = builder.build().unwrap();
        let runs = Runs::default();
        let tiny = Deadline::within(MILLISECOND * 900).budget(Duration::from_micros(1));
        let mut jobs =
            [(); PAST_THE_FIRST_GROUP].map(|()| executor.spawn(tiny, runs.job()).unwrap());
        executor.flush();
        jobs[pick(&[0, 15, 17])].wait();
        let cancelled = jobs[20].cancel();
        executor.spawn(due_in(500), runs.job()).unwrap();
        let [first, ..] = jobs;
        first.join().unwrap();
        assert!(executor.report().jobs.completed > 0);
        let report = executor.shutdown();
        assert_eq!(report.jobs.cancelled, u64::from(cancelled));
        runs.assert_match(&report);
    });
}

#[test]
fn releases_known_ahead_all_come_up() {
    check(Timers::Ring, |builder| {
        let executor = builder.build().unwrap();
        let runs = Runs::default();
        let tasks = [(5, 20), (7, 7)].map(|(period, deadline)| {
            let period = Period::every(MILLISECOND * period).times(3);
            executor
                .spawn_periodic(period, due_in(deadline), runs.job())
                .unwrap()
        });
        for task in &tasks {
            task.wait();
        }
        let report = executor.shutdown();
        assert_eq!(report.jobs.submitted, 6);
        runs.assert_match(&report);
    });
}

#[test]
fn an_executor_dropped_by_its_own_job_winds_down() {
    // The checker itself fails the run if a thread is left waiting.
    check(Timers::Silent, |builder| {
        let executor = builder.build().unwrap();
        let stream = executor.stream("default").unwrap();
        let later = stream.spawn(due_in(900), || 1).unwrap();
        let executor = Arc::new(executor);
        let theirs = Arc::clone(&executor);
        let is_alone = Arc::new(Latch::default());
        let hear = Arc::clone(&is_alone);
        let dropper = stream.spawn(due_in(2), move || {
            hear.wait(Duration::MAX);
            drop(theirs);
        });
        let dropper = dropper.unwrap();
        executor.flush();
        drop(executor);
        is_alone.open();
        dropper.join().unwrap();
        assert_eq!(later.join().unwrap(), 1);
    });
}

/// A count that one thread raises, and a future waits for.
#[derive(Clone, Default)]
struct Signal(Arc<Mutex<SignalState>>);

#[derive(Default)]
struct SignalState {
    count: u32,
    waker: Option<Waker>,
}

impl Signal {
    fn raise(&self) {
        let mut state = self.0.lock().unwrap();
        state.count += 1;
        let waker = state.waker.clone();
        drop(state);
        waker.into_iter().for_each(Waker::wake);
    }

    fn raise_twice_elsewhere(&self) -> thread::JoinHandle<()> {
        let signal = self.clone();
        thread::spawn(move || (0..2).for_each(|_| signal.raise()))
    }

    /// The future holds `runs` until it is dropped.
    fn reaches(&self, count: u32, runs: &Runs) -> impl Future<Output = u32> + use<> {
        let signal = self.clone();
        let mut note_poll = runs.job();
        std::future::poll_fn(move |context| {
            let mut state = signal.0.lock().unwrap();
            let seen = state.count;
            let _previous = state.waker.replace(context.waker().clone());
            drop(state);
            // This yields, so a wake can come after the count is read and before the poll is over.
            note_poll();
            if seen >= count {
                Poll::Ready(seen)
            } else {
                Poll::Pending
            }
        })
    }
}

#[test]
fn a_wake_racing_a_poll_is_never_lost() {
    fn scenario(builder: Builder) {
        let executor = builder.build().unwrap();
        let signal = Signal::default();
        let runs = Runs::default();
        let future = executor.spawn_future(due_in(9), signal.reaches(2, &runs));
        let raiser = signal.raise_twice_elsewhere();
        assert_eq!(future.unwrap().join().unwrap(), 2);
        raiser.join().unwrap();
        runs.assert_match(&executor.shutdown());
    }
    check(Timers::Silent, |builder| {
        scenario(builder.policy(Policy::Eager));
    });
    check(Timers::Ring, scenario);
}

#[test]
fn a_future_that_is_woken_and_cancelled_at_once_ends_one_way() {
    check(Timers::Ring, |builder| {
        let executor = builder.build().unwrap();
        let signal = Signal::default();
        let runs = Runs::default();
        let future = executor.spawn_future(due_in(9), signal.reaches(2, &runs));
        let future = future.unwrap();
        let raiser = signal.raise_twice_elsewhere();
        (0..pick(&[0, 10, 40, 100])).for_each(|_| thread::yield_now());
        let cancelled = future.cancel();
        assert_eq!(
            matches!(future.join(), Err(JoinError::Cancelled)),
            cancelled
        );
        raiser.join().unwrap();
        runs.assert_match(&executor.shutdown());
    });
}

#[test]
fn a_shutdown_racing_wakes_ends_every_future() {
    check(Timers::Ring, |builder| {
        let executor = builder.build().unwrap();
        let signal = Signal::default();
        let runs = Runs::default();
        let futures =
            [2, 3].map(|count| executor.spawn_future(due_in(9), signal.reaches(count, &runs)));
        let raiser = signal.raise_twice_elsewhere();
        (0..pick(&[0, 10, 40])).for_each(|_| thread::yield_now());
        let report = if pick(&[true, false]) {
            executor.shutdown()
        } else {
            executor.shutdown_now()
        };
        let [may_end, never_ends] = futures.map(Result::unwrap);
        assert!(may_end.is_finished() && never_ends.is_finished());
        assert!(matches!(never_ends.join(), Err(JoinError::Cancelled)));
        raiser.join().unwrap();
        runs.assert_match(&report);
    });
}

#[test]
fn an_awaited_handle_is_woken_by_a_housekeeper() {
    check(Timers::Silent, |builder| {
        let executor = builder.policy(Policy::Eager).build().unwrap();
        let jobs = [1, 2].map(|n| executor.spawn(due_in(9), move || n).unwrap());
        assert_eq!(
            jobs.map(|job| shuttle::future::block_on(job).unwrap()),
            [1, 2]
        );
        executor.shutdown();
    });
}

#[test]
fn a_drain_sees_every_earlier_job_end() {
    check(Timers::Silent, |builder| {
        let executor = builder.build().unwrap();
        let runs = Runs::default();
        for millis in [900, 5] {
            executor.spawn(due_in(millis), runs.job()).unwrap();
        }
        executor.drain();
        assert_eq!(runs.0.load(Relaxed), 2);
        runs.assert_match(&executor.shutdown());
    });
}
