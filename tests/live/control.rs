//! Changing a task's period, and draining an executor that cannot be shut down.

use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use drowse::{Period, Refusal, TaskHandle};

use crate::support::*;

#[test]
fn a_new_period_holds_from_the_next_release_on() {
    in_both_modes(|builder| {
        let executor = builder.trace(1000).build().unwrap();
        let task = executor
            .spawn_periodic(ms(10), timing(10_000, 1), || {})
            .unwrap();
        for period in [30, 7] {
            let runs = task.runs();
            eventually("it has run some more", || task.runs() >= runs + 6);
            task.set_period(ms(period)).unwrap();
        }
        let runs = task.runs();
        eventually("it has run some more", || task.runs() >= runs + 6);

        let jobs = executor.shutdown().trace.unwrap().jobs;
        let mut arrivals: Vec<_> = jobs.iter().map(|job| job.arrival).collect();
        arrivals.sort();
        let mut gaps: Vec<_> = arrivals.windows(2).map(|pair| pair[1] - pair[0]).collect();
        gaps.dedup();
        assert_eq!(gaps, [10, 30, 7].map(ms));
    });
}

#[test]
fn a_task_can_change_its_own_period_and_keeps_its_count() {
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        let (send, receive) = mpsc::channel::<TaskHandle>();
        let step = move || {
            receive
                .try_iter()
                .for_each(|own| own.set_period(ms(1)).unwrap())
        };
        // At the first period, these would take five minutes.
        let period = Period::every(ms(1000)).times(300);
        let task = executor
            .spawn_periodic(period, timing(10_000, 1), step)
            .unwrap();
        send.send(task.clone()).unwrap();
        assert!(task.wait_timeout(PATIENCE));
        assert_eq!(
            (executor.shutdown().jobs.submitted, task.panics()),
            (300, 0)
        );
    });
}

#[test]
fn a_paused_task_resumes() {
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        let task = executor.spawn_periodic(ms(5), timing(10_000, 1), || {});
        let task = task.unwrap();
        for resume in [TaskHandle::set_period, TaskHandle::reschedule] {
            task.set_period(Duration::MAX).unwrap();
            thread::sleep(ms(60));
            executor.drain();
            let runs = task.runs();
            assert!(!task.wait_timeout(ms(60)) && task.runs() == runs);
            resume(&task, ms(50)).unwrap();
            eventually("it runs again", || task.runs() >= runs + 2);
        }
    });
}

#[test]
fn a_task_that_is_rescheduled_does_not_wait_for_its_next_release() {
    in_both_modes(|builder| {
        let (executor, (send, arrivals)) = (builder.build().unwrap(), mpsc::channel());
        let step = move || {
            send.send(drowse::job::current().unwrap().arrival())
                .unwrap()
        };
        let task = executor.spawn_periodic(ms(3_600_000), timing(10_000, 1), step);
        let task = task.unwrap();
        arrivals.recv_timeout(PATIENCE).unwrap();
        assert_eq!(
            task.reschedule(Duration::ZERO),
            Err(Refusal::PeriodTooShort)
        );
        let start = Instant::now() + ms(30);
        let grid = Period::every(ms(100)).starting_at(start).times(3);
        task.reschedule(grid).unwrap();
        assert!(task.wait_timeout(PATIENCE));
        assert!(arrivals.iter().eq([0, 100, 200].map(|it| start + ms(it))));
    });
}

#[test]
fn a_period_that_is_too_short_is_refused_and_changes_nothing() {
    let _turn = take_turn();
    let executor = prompt().build().unwrap();
    let start = Instant::now();
    let task = executor
        .spawn_periodic(Period::every(ms(50)).times(4), timing(10_000, 1), || {})
        .unwrap();
    for period in [Duration::ZERO, Duration::from_micros(9)] {
        assert_eq!(task.set_period(period), Err(Refusal::PeriodTooShort));
    }
    assert!(task.wait_timeout(PATIENCE));
    assert!(start.elapsed() >= ms(150));

    // Nor does any period bring an ended task back.
    _ = task.set_period(ms(1));
    thread::sleep(ms(20));
    assert_eq!(executor.shutdown().jobs.submitted, 4);
}

#[cfg(all(target_os = "linux", not(drowse_portable)))]
#[test]
fn draining_an_executor_in_a_static_runs_what_waits_and_leaves_it_working() {
    use std::sync::LazyLock;
    use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

    use drowse::Executor;

    static EXECUTOR: LazyLock<Executor> = LazyLock::new(|| Executor::new().unwrap());
    static RAN: AtomicU32 = AtomicU32::new(0);
    let test = || {
        EXECUTOR.drain();
        let later = EXECUTOR
            .spawn_at(Instant::now() + ms(3_600_000), IN_AN_HOUR, || {})
            .unwrap();
        let task = EXECUTOR
            .spawn_periodic(ms(10), timing(1000, 1), || {})
            .unwrap();
        for round in 1..=3 {
            for _ in 0..10 {
                let job = || {
                    thread::sleep(ms(5));
                    RAN.fetch_add(1, SeqCst)
                };
                EXECUTOR.spawn(IN_AN_HOUR, job).unwrap();
            }
            EXECUTOR.drain();
            assert_eq!(RAN.load(SeqCst), 10 * round);
        }
        assert!(!later.is_finished() && !task.is_finished());
    };
    // Its threads never end, and other tests count threads.
    in_own_process(test);
}

#[test]
fn draining_waits_for_a_job_that_has_overrun() {
    in_both_modes(|builder| {
        let (executor, done) = (builder.build().unwrap(), Flag::default());
        let tell = done.clone();
        let job = move || {
            thread::sleep(ms(200));
            tell.raise();
        };
        executor.spawn(timing(3_600_000, 1), job).unwrap();
        executor.drain();
        assert!(done.is_raised());
    });
}

#[cfg(all(target_os = "linux", not(drowse_portable)))]
#[test]
fn a_job_that_drains_its_own_executor_does_not_wait_for_itself() {
    in_own_process(|| {
        let executor = &*Box::leak(Box::new(prompt().build().unwrap()));
        finish(
            executor
                .spawn(timing(10_000, 100), || executor.drain())
                .unwrap(),
        )
        .unwrap();
    });
}

#[test]
fn after_a_drain_the_handles_know_that_their_jobs_have_ended() {
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        for _ in 0..1000 {
            let job = executor.spawn(timing(10_000, 1), || {}).unwrap();
            executor.drain();
            assert!(job.is_finished());
        }
    });
}
