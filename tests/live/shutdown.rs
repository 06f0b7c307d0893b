//! The three shutdowns, dropping, and what races with them.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use drowse::{Executor, JoinError, Refusal, Stream};

use crate::support::*;

/// Field case: dropping with a job due in an hour.
#[test]
fn dropping_runs_what_is_queued_now() {
    let _turn = take_turn();
    let executor = Executor::new().unwrap();
    let job = executor.spawn(IN_AN_HOUR, || 9).unwrap();
    let not_yet = executor
        .spawn_at(Instant::now() + PATIENCE * 9, IN_AN_HOUR, || 0)
        .unwrap();
    let task = executor.spawn_periodic(ms(5), IN_AN_HOUR, || {}).unwrap();
    drop(executor);
    assert!(job.is_finished() && task.is_finished() && task.runs() > 0);
    assert_eq!(job.join().unwrap(), 9);
    assert!(matches!(not_yet.join(), Err(JoinError::Cancelled)));
}

/// Field case: shutdown with a stuck job.
#[test]
fn a_shutdown_with_a_timeout_returns_and_names_the_stuck_job() {
    in_both_modes(|builder| {
        let executor = builder.stream("io").processors(1).build().unwrap();
        let mut events = executor.events();
        let gate = occupy(&executor);
        let behind = executor.spawn(IN_AN_HOUR, || {}).unwrap();
        let report = executor.shutdown_timeout(ms(30));
        assert_balanced(&report);
        let stuck: Vec<_> = report
            .unfinished
            .iter()
            .map(|it| (it.job.get(), &*it.stream))
            .collect();
        assert_eq!(stuck, [(0, "io")]);
        assert!(matches!(behind.join(), Err(JoinError::Cancelled)));
        gate.raise();
        assert_eq!(
            events.next(),
            None,
            "the executor stops once the job lets go"
        );
    });
}

#[test]
fn shutdown_now_cancels_what_waits_and_waits_for_what_runs() {
    in_both_modes(|builder| {
        let executor = builder.processors(1).build().unwrap();
        let gate = occupy(&executor);
        let waiting = executor.spawn(IN_AN_HOUR, || {}).unwrap();
        let opener = thread::spawn(move || {
            assert!(matches!(waiting.join(), Err(JoinError::Cancelled)));
            gate.raise();
        });
        let report = executor.shutdown_now();
        opener.join().unwrap();
        assert_eq!((report.jobs.completed, report.jobs.cancelled), (1, 1));
    });
}

/// Field case: the executor is dropped inside one of its jobs.
#[test]
fn a_job_can_drop_its_own_executor() {
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        let (stream, mut events) = (executor.stream("default").unwrap(), executor.events());
        let other = stream.spawn(IN_AN_HOUR, || 1).unwrap();
        stream
            .spawn(timing(10_000, 5000), move || drop(executor))
            .unwrap()
            .join()
            .unwrap();
        assert_eq!((other.join().unwrap(), events.next()), (1, None));
        assert_eq!(
            stream.spawn(IN_AN_HOUR, || {}).unwrap_err().reason(),
            Refusal::ShuttingDown
        );
    });
}

/// Field case: a destructor spawns during shutdown.
#[test]
fn a_destructor_that_spawns_during_shutdown_is_refused() {
    struct Respawn(Stream, mpsc::Sender<Option<Refusal>>);
    impl Drop for Respawn {
        fn drop(&mut self) {
            let refusal = self
                .0
                .spawn(IN_AN_HOUR, || {})
                .err()
                .map(|error| error.reason());
            self.1.send(refusal).unwrap();
        }
    }
    in_both_modes(|builder| {
        let executor = builder.build().unwrap();
        let (sender, receiver) = mpsc::channel();
        let job = || {
            let respawn = Respawn(executor.stream("default").unwrap(), sender.clone());
            move || {
                let _captured = &respawn;
            }
        };
        executor
            .spawn_at(Instant::now() + PATIENCE * 9, IN_AN_HOUR, job())
            .unwrap();
        executor.spawn_periodic(ms(5), IN_AN_HOUR, job()).unwrap();
        assert_balanced(&executor.shutdown());
        assert_eq!(
            receiver.try_iter().collect::<Vec<_>>(),
            [Some(Refusal::ShuttingDown); 2]
        );
    });
}

#[test]
fn every_job_accepted_while_racing_teardown_and_shutdown_runs_once() {
    in_both_modes(|builder| {
        for round in 0..15 {
            // With no break-even time, the worker exits whenever it finds the queue empty.
            let executor = builder.clone().break_even(Duration::ZERO).build().unwrap();
            let ran = Arc::new(AtomicU64::new(0));
            let producers = [0, 60].map(|pause| {
                let (stream, ran) = (executor.stream("default").unwrap(), Arc::clone(&ran));
                thread::spawn(move || {
                    let spawn = |_: &u32| {
                        thread::sleep(Duration::from_micros(pause));
                        let ran = Arc::clone(&ran);
                        stream
                            .spawn(timing(60_000, 1), move || ran.fetch_add(1, SeqCst))
                            .is_ok()
                    };
                    (0..2000).take_while(spawn).count() as u64
                })
            });
            thread::sleep(ms(round));
            let report = if round % 2 == 0 {
                executor.shutdown()
            } else {
                executor.shutdown_now()
            };
            let accepted: u64 = producers.into_iter().map(|it| it.join().unwrap()).sum();
            assert_balanced(&report);
            assert_eq!(ran.load(SeqCst), report.jobs.completed);
            assert_eq!(accepted, report.jobs.completed + report.jobs.cancelled);
            assert_eq!(Arc::strong_count(&ran), 1);
        }
    });
}
