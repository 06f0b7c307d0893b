//! What only this crate's own tests can see.

use std::fs::File;
use std::thread;
use std::time::{Duration, Instant};

use crate::engine::allocations::forbidden_calls;
use crate::{Deadline, Executor, Period, RealTime, sleep, unpinned};

const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// Every hold of the lock is counted, whichever thread takes it and why.
#[test]
fn nobody_calls_the_allocator_under_the_lock() {
    // The live tests take turns on the cores by this lock.
    let turn = File::open(env!("CARGO_MANIFEST_PATH")).unwrap();
    turn.lock().unwrap();
    for real_time in [RealTime::Prefer, RealTime::Never] {
        let builder = Executor::builder().stream("a").stream("b").trace(1000);
        let executor = builder.real_time(real_time).build().unwrap();
        let _events = [executor.events(), executor.events()];
        use_every_path(&executor);
        let report = match real_time {
            RealTime::Prefer => executor.shutdown(),
            _ => executor.shutdown_now(),
        };
        let jobs = report.jobs;
        assert!(
            jobs.completed > 20_000 && jobs.cancelled > 0 && jobs.rejected > 0,
            "{jobs:?}"
        );
        assert!(jobs.overran > 0 && jobs.panicked > 0, "{jobs:?}");
    }
    assert_eq!(forbidden_calls(), 0);
}

fn use_every_path(executor: &Executor) {
    let mut random = fastrand::Rng::with_seed(3);
    let other = executor.stream("b").unwrap();
    let mut due = |budget| Deadline::within(ms(random.u64(20_000..60_000))).budget(budget);
    let soon = Instant::now() + ms(30);
    let mut jobs = Vec::new();
    for _ in 0..10_000 {
        jobs.extend(executor.spawn(due(Duration::from_micros(1)), || {}));
        jobs.extend(other.spawn(due(Duration::from_micros(100)), || {}));
        jobs.extend(other.spawn_at(soon, due(Duration::ZERO), || {}));
    }
    for job in jobs.iter().step_by(7) {
        job.cancel();
    }
    let mut tasks = Vec::new();
    for n in 0..300 {
        let name = format!("task {n}").leak();
        let period = Period::every(ms(5)).times(n % 5);
        tasks.extend(executor.spawn_periodic(period, due(ms(1)).named(name), || {}));
        let timing = Deadline::within(ms(20)).learned_budget();
        jobs.extend(other.spawn_future(timing, sleep(ms(n % 40))));
        jobs.extend(executor.spawn(Deadline::within(ms(1)).budget(ms(2)), || {}));
    }
    tasks.iter().step_by(3).for_each(|task| task.cancel());
    tasks[1].set_period(ms(2)).unwrap();
    for _ in 0..40 {
        jobs.extend(executor.spawn(due(Duration::ZERO), || thread::sleep(ms(20))));
    }
    jobs.extend(executor.spawn(due(ms(50)), || std::panic::resume_unwind(Box::new(0))));
    jobs.extend(executor.spawn(due(ms(50)), || unpinned(|| {})));
    thread::sleep(ms(50));
    executor.report();
    executor.drain();
    for _ in 0..1000 {
        jobs.extend(executor.spawn(due(ms(1)), || {}));
        jobs.extend(executor.spawn_at(soon + ms(99_000), due(ms(1)), || {}));
        jobs.extend(executor.spawn_future(due(ms(1)), std::future::pending()));
    }
}
