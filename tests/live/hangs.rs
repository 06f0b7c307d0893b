//! A wait that could never end returns, or panics with the reason.

use std::future::pending;
use std::sync::mpsc;
use std::thread;
use std::time::Instant;

use drowse::time::{sleep, timeout};
use drowse::{Deadline, Executor, JobHandle, JoinError, TaskHandle};
use futures::executor::block_on;

use crate::support::*;

#[test]
fn a_sleep_ends_in_a_block_on_inside_a_future() {
    in_both_modes(|builder| {
        let learned = Deadline::within(ms(10_000)).learned_budget();
        for timing in [timing(10_000, 1), timing(200_000, 100_000), learned] {
            let executor = builder.clone().build().unwrap();
            let handle = executor.spawn_future(timing, async {
                let start = Instant::now();
                block_on(async {
                    sleep(ms(20)).await;
                    timeout(ms(30), sleep(PATIENCE * 9)).await.unwrap_err();
                });
                sleep(ms(10)).await;
                start.elapsed()
            });
            assert!(finish(handle.unwrap()).unwrap() >= ms(60));
            assert_balanced(&executor.shutdown());
        }
    });
}

#[test]
fn dropping_the_executor_lets_such_a_sleep_end() {
    in_both_modes(|builder| {
        let (executor, begun) = (builder.build().unwrap(), Flag::default());
        let tell = begun.clone();
        let handle = executor.spawn_future(timing(10_000, 1), async move {
            tell.raise();
            block_on(sleep(ms(100)));
        });
        begun.wait();
        let report = executor.shutdown_timeout(PATIENCE);
        assert!(report.unfinished.is_empty() && handle.unwrap().is_finished());
    });
}

#[test]
fn a_task_that_cancels_itself_and_waits_goes_on_to_its_end() {
    /// As an owner that stops its task when it is dropped would.
    struct Stops(Option<TaskHandle>);
    impl Drop for Stops {
        fn drop(&mut self) {
            self.0.iter().for_each(TaskHandle::wait);
        }
    }
    in_both_modes(|builder| {
        let (executor, mut stops) = (builder.build().unwrap(), Stops(None));
        let (send, receive) = mpsc::channel::<TaskHandle>();
        let step = move || {
            let own = receive.recv_timeout(PATIENCE).unwrap();
            own.cancel();
            own.wait();
            assert!(!own.wait_timeout(PATIENCE * 9));
            drop(std::mem::replace(&mut stops, Stops(Some(own))));
        };
        let task = executor.spawn_periodic(ms(10), timing(10_000, 1), step);
        let task = task.unwrap();
        send.send(task.clone()).unwrap();
        assert!(task.wait_timeout(PATIENCE));
        assert_eq!((task.runs(), task.panics()), (1, 0));
        assert_balanced(&executor.shutdown());
    });
}

#[test]
fn a_job_that_waits_for_its_own_end_panics_with_the_reason() {
    type Own = mpsc::Receiver<JobHandle<()>>;
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        for kind in ["closure", "future", "blocking call"] {
            let ((send, receive), (tell, hear)) = (mpsc::channel(), mpsc::channel());
            let wait = move |own: Own| {
                let mut own = own.recv_timeout(PATIENCE).unwrap();
                let waited =
                    std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| match kind {
                        "future" => drop::<Result<(), JoinError>>(block_on(&mut own)),
                        _ => own.wait(),
                    }));
                let reason = waited.unwrap_err().downcast::<&str>().unwrap();
                tell.send(*reason).unwrap();
            };
            let timing = timing(10_000, 1);
            let handle = match kind {
                "closure" => executor.spawn(timing, move || wait(receive)).unwrap(),
                "future" => (executor.spawn_future(timing, async move { wait(receive) })).unwrap(),
                _ => executor.spawn_blocking(move || wait(receive)).unwrap(),
            };
            send.send(handle).unwrap();
            assert!(hear.recv_timeout(PATIENCE).unwrap().contains("its own end"));
        }
    });
}

#[test]
fn a_shutdown_ends_the_future_that_a_job_or_a_blocking_call_waits_for() {
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        let never = || executor.spawn_future(timing(10_000, 1), pending::<()>());
        let (first, second) = (never().unwrap(), never().unwrap());
        let job = executor.spawn(timing(10_000, 1), || first.join()).unwrap();
        let call = executor.spawn_blocking(|| second.join()).unwrap();
        assert!(executor.shutdown_timeout(PATIENCE).unfinished.is_empty());
        for handle in [job, call] {
            assert!(handle.is_finished());
            assert!(matches!(handle.join(), Ok(Err(JoinError::Cancelled))));
        }
    });
}

#[test]
fn every_shutdown_ends_a_future_whose_destructor_cancels_a_child_and_waits_for_it() {
    struct Guard(JobHandle<()>);
    impl Drop for Guard {
        fn drop(&mut self) {
            self.0.cancel();
            self.0.wait();
        }
    }
    let shutdowns = [
        Executor::shutdown,
        Executor::shutdown_now,
        |executor: Executor| executor.shutdown_timeout(PATIENCE * 9),
    ];
    in_both_modes(|builder| {
        for shut_down in shutdowns {
            let executor = builder.clone().build().unwrap();
            let stream = executor.stream("default").unwrap();
            let parent = async move {
                let _guard = Guard(stream.spawn_future(timing(10_000, 1), pending()).unwrap());
                pending::<()>().await;
            };
            let parent = executor.spawn_future(timing(10_000, 1), parent).unwrap();
            executor.drain();
            let ending = thread::spawn(move || shut_down(executor));
            eventually("it returns", || ending.is_finished());
            assert_balanced(&ending.join().unwrap());
            assert!(parent.is_finished());
        }
    });
}
